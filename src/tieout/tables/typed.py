"""Formats whose columns come with types: Parquet, Feather, SAS, SPSS and Stata."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

from tieout.errors import InputError

STATISTICAL = {
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
}
ARROW = (".feather", ".arrow", ".ipc")
PARQUET = (".parquet", ".pq")


def _exact_type(kind: pa.DataType) -> Any:
    """Choose pandas types that give the Arrow type back, whether or not a part has gaps."""
    if pa.types.is_integer(kind):
        return pd.api.types.pandas_dtype(str(kind).replace("uint", "UInt").replace("int", "Int"))
    if pa.types.is_boolean(kind):
        return pd.BooleanDtype()
    usual = (pa.types.is_floating, pa.types.is_string, pa.types.is_large_string)
    if any(test(kind) for test in (*usual, pa.types.is_dictionary, pa.types.is_null)):
        return None
    return pd.ArrowDtype(kind)


def to_frame(table: pa.Table | pa.RecordBatch) -> pd.DataFrame:
    """Return an Arrow table as a frame whose types keep every value."""
    # An unnamed index that pandas saved is not a column of the data.
    kept = [i for i, name in enumerate(table.schema.names) if not name.startswith("__index_level_")]
    return table.select(kept).to_pandas(types_mapper=_exact_type, ignore_metadata=True)


@contextmanager
def _readable(path: Path, *faults: type[Exception]) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowInvalid, UnicodeError, PermissionError, *faults) as error:
        raise InputError(
            f"{path}: the file is empty, damaged, closed to you or not what its extension says.",
            f"({error})",
        ) from None


def read_parquet_parts(path: Path, rows: int) -> Iterator[pd.DataFrame]:
    """Yield a Parquet file in parts of at most `rows` records."""
    with _readable(path, OSError), pq.ParquetFile(path) as file:
        if not file.metadata.num_rows:
            yield to_frame(file.schema_arrow.empty_table())
        for batch in file.iter_batches(rows):
            yield to_frame(batch)


def read_typed(path: Path, encoding: str | None) -> pd.DataFrame:
    """Read a whole file of one of these formats."""
    suffix = path.suffix.lower()
    if suffix not in STATISTICAL:
        with _readable(path, OSError):
            return to_frame(feather.read_table(path) if suffix in ARROW else pq.read_table(path))
    import pyreadstat

    options = {"encoding": encoding} if encoding and suffix != ".por" else {}
    with _readable(path, pyreadstat.ReadstatError, pyreadstat.PyreadstatError):
        frame, _ = getattr(pyreadstat, STATISTICAL[suffix])(str(path), **options)
    # These formats store a missing text as an empty one, and whole numbers as floats.
    frame = frame.replace("", None)
    for name, column in frame.items():
        numbers = pd.api.types.infer_dtype(column) in ("floating", "integer")
        if numbers and ((column.dropna() % 1 == 0) & (column.dropna().abs() < 2**53)).all():
            frame[name] = column.astype("Int64")
    return frame
