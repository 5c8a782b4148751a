"""Parquet files, folders of them, and Feather files."""

from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

from tieout.errors import InputError
from tieout.io.arrow import ARROW, UNNAMED_INDEX, readable, to_frame
from tieout.io.cells.notation import Notation
from tieout.io.layout.grid import Cells, Grid
from tieout.io.table import loose

Fetch = Callable[[str], Cells]


def _series(table: pa.Table) -> pd.Series:
    return to_frame(table).iloc[:, 0]


def _file(path: Path) -> tuple[pa.Schema, int, Fetch]:
    if path.suffix.lower() in ARROW:
        table = feather.read_table(path)
        return table.schema, len(table), lambda name: _series(table.select([name]))

    def fetch(name: str) -> Cells:
        with pq.ParquetFile(path) as file:
            return _series(file.read([name]).select([name]))

    return pq.read_schema(path), pq.read_metadata(path).num_rows, fetch


def _folder(path: Path) -> tuple[pa.Schema, int, Fetch]:
    """Open a folder of Parquet parts. A name such as region=01 gives a column, typed as text."""
    from pyarrow import dataset

    if (path / "_delta_log").exists() or any(path.glob("metadata/*.metadata.json")):
        raise InputError(
            f"{path}: a Delta or Iceberg table keeps its old files too. Export it as Parquet."
        )
    if texts := [*path.glob("*.csv"), *path.glob("*.xlsx")]:
        raise InputError(
            f"{path}: a folder is read as the parts of one Parquet table, but this one holds "
            f"{min(texts).name}. Name a single file, or save the parts as Parquet."
        )
    probe = dataset.dataset(path, format="parquet", partitioning="hive")
    stored = [fragment.physical_schema for fragment in probe.get_fragments()]
    if not stored:
        raise InputError(f"{path}: the folder holds no Parquet file.")
    schema = pa.unify_schemas(stored, promote_options="permissive")
    keys = [pa.field(name, pa.string()) for name in probe.schema.names if name not in schema.names]
    whole = pa.schema([*schema, *keys])
    parts = dataset.partitioning(pa.schema(keys), flavor="hive") if keys else None
    data = dataset.dataset(path, whole, format="parquet", partitioning=parts)

    def fetch(name: str) -> Cells:
        table = data.to_table([name])
        return _series(table) if name in schema.names else table[0].combine_chunks().fill_null("")

    return whole, data.count_rows(), fetch


def read_columnar(path: Path, source: str, ids: Collection[str]) -> Grid:
    """Return a grid that fetches each column when it is asked for. Messages call it `source`."""
    with readable(path, OSError):
        schema, rows, fetch = _folder(path) if path.is_dir() else _file(path)
    # Pandas stores an index that counts evenly by its ends alone.
    counted = {
        str(index["name"]): np.arange(index["start"], index["stop"], index["step"])
        for index in (schema.pandas_metadata or {}).get("index_columns", [])
        if isinstance(index, dict) and index["name"] and index["name"] not in schema.names
        if not ids or loose(index["name"]) in map(loose, ids)
    }
    counted = {name: values for name, values in counted.items() if len(values) == rows}
    names = [*counted, *(name for name in schema.names if not name.startswith(UNNAMED_INDEX))]

    def column(at: int) -> Cells:
        if at < len(counted):
            return pd.Series(counted[names[at]], dtype="Int64")
        with readable(path, OSError):
            return fetch(names[at])

    notations, numbers = [Notation()] * len(names), np.arange(rows) + 1
    return Grid(names, lambda at: [column(at)], notations, f"{source}, row", numbers, streamed=True)
