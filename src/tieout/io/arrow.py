"""Between Arrow tables and frames, without losing a value or a type."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tieout.errors import InputError

ARROW = (".feather", ".arrow", ".ipc")
PARQUET = (".parquet", ".pq")
UNNAMED_INDEX = "__index_level_"  # an unnamed index that pandas saved is not a column of the data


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


def _without_views(kind: pa.DataType) -> pa.DataType:
    """Replace Polars' string views and unsigned category numbers, since pandas takes neither."""
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        return pa.dictionary(pa.int32(), pa.large_string(), kind.ordered)
    return pa.large_string() if pa.types.is_string_view(kind) else kind


def to_frame(table: pa.Table | pa.RecordBatch) -> pd.DataFrame:
    """Return an Arrow table as a frame whose types keep every value."""
    kept = [i for i, name in enumerate(table.schema.names) if not name.startswith(UNNAMED_INDEX)]
    table = table.select(kept)
    plain = pa.schema([field.with_type(_without_views(field.type)) for field in table.schema])
    table = table if plain == table.schema else table.cast(plain)
    return table.to_pandas(types_mapper=_exact_type, ignore_metadata=True)


def as_frame(given: Any) -> pd.DataFrame | None:
    """Return a pandas or Polars frame, an Arrow table or the like as a frame; else None."""
    if isinstance(given, pd.DataFrame):
        return given
    if hasattr(given, "collect_schema") and hasattr(given, "collect"):  # a lazy Polars frame
        given = given.collect()
    if hasattr(given, "__arrow_c_stream__") and not hasattr(given, "dtype"):  # and not a column
        return None if isinstance(given, pa.ChunkedArray) else to_frame(pa.table(given))
    return None


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    """Return a frame as an Arrow table, without pandas' metadata."""
    return pa.Table.from_pandas(frame, preserve_index=False, nthreads=1).replace_schema_metadata()


def concatenated(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Stack the parts of a typed file. Arrow keeps categories that differ between them."""
    return to_frame(pa.concat_tables(map(to_arrow, parts), promote_options="permissive"))


@contextmanager
def readable(path: Path, *faults: type[Exception]) -> Iterator[None]:
    """Turn a library's complaint about a file into a refusal."""
    try:
        yield
    except (pa.ArrowInvalid, pa.ArrowTypeError, UnicodeError, PermissionError, *faults) as error:
        raise InputError(
            f"{path}: the file is empty, damaged, closed to you or not what its extension says.",
            f"({error})",
        ) from None


QUICK = {"compression": "lz4", "write_statistics": False}  # for files that every stage reads


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame as Parquet, for a checkpoint."""
    pq.write_table(to_arrow(frame), path, **QUICK)


def read_frame(path: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Read a Parquet file, or those of `columns` that it has."""
    with pq.ParquetFile(path) as file:
        names = None if columns is None else [n for n in file.schema_arrow.names if n in columns]
        return to_frame(file.read(names, use_threads=False))
