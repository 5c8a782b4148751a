"""Formats whose columns come with types: Parquet, Feather, SAS, SPSS and Stata."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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
_INDEX = "__index_level_"  # an unnamed index that pandas saved is not a column of the data

MissingRanges = dict[str, list[tuple[Any, Any]]]  # per column; a text code is both ends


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
    kept = [i for i, name in enumerate(table.schema.names) if not name.startswith(_INDEX)]
    return table.select(kept).to_pandas(types_mapper=_exact_type, ignore_metadata=True)


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    """Return a frame as an Arrow table, without pandas' metadata."""
    return pa.Table.from_pandas(frame, preserve_index=False, nthreads=1).replace_schema_metadata()


def concatenated(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Stack the parts of a typed file. Arrow keeps categories that differ between them."""
    return to_frame(pa.concat_tables(map(to_arrow, parts), promote_options="permissive"))


@contextmanager
def _readable(path: Path, *faults: type[Exception]) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowInvalid, UnicodeError, PermissionError, *faults) as error:
        raise InputError(
            f"{path}: the file is empty, damaged, closed to you or not what its extension says.",
            f"({error})",
        ) from None


def parquet_names(path: Path) -> list[str]:
    """Return the names of a Parquet file's columns."""
    with _readable(path, OSError):
        return [name for name in pq.read_schema(path).names if not name.startswith(_INDEX)]


def read_parquet_columns(path: Path, names: Sequence[str]) -> pd.DataFrame:
    """Read all rows of some columns of a Parquet file."""
    with _readable(path, OSError), pq.ParquetFile(path) as file:
        return to_frame(file.read(list(names)).select(list(names)))


def read_parquet_parts(path: Path, rows: int) -> Iterator[pd.DataFrame]:
    """Yield a Parquet file in parts of at most `rows` records."""
    with _readable(path, OSError), pq.ParquetFile(path) as file:
        yield from map(to_frame, file.iter_batches(rows))


def read_typed(path: Path, encoding: str | None) -> tuple[pd.DataFrame, MissingRanges]:
    """Read a whole file of one of these formats, with the missing codes that it declares."""
    suffix = path.suffix.lower()
    if suffix not in STATISTICAL:
        with _readable(path, OSError):
            table = feather.read_table(path) if suffix in ARROW else pq.read_table(path)
            return to_frame(table), {}
    import pyreadstat

    options: dict[str, Any] = {"encoding": encoding} if encoding and suffix != ".por" else {}
    if STATISTICAL[suffix] == "read_sav":
        options["user_missing"] = True
    with _readable(path, pyreadstat.ReadstatError, pyreadstat.PyreadstatError):
        frame, meta = getattr(pyreadstat, STATISTICAL[suffix])(str(path), **options)
    # These formats store a missing text as an empty one, and whole numbers as floats.
    frame = frame.replace("", None)
    for name, column in frame.items():
        numbers = pd.api.types.infer_dtype(column) in ("floating", "integer")
        if numbers and ((column.dropna() % 1 == 0) & (column.dropna().abs() < 2**53)).all():
            frame[name] = column.astype("Int64")
    declared = meta.missing_ranges.items()
    return frame, {name: [(one["lo"], one["hi"]) for one in ranges] for name, ranges in declared}
