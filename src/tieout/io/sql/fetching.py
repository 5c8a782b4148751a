"""The rows of a table or a query, as a Parquet file."""

import datetime
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import sqlalchemy as sa

from tieout.errors import InputError, confidential
from tieout.io.formats.spool import Spool
from tieout.io.sql.connecting import table_name
from tieout.periods import PLACEHOLDER

_BATCH = 20_000
_NATIVE = {int, float, bool, str, bytes, Decimal, datetime.date, datetime.datetime, datetime.time}
_NATIVE |= {datetime.timedelta}
_TOKEN = re.compile(
    rf"""'{PLACEHOLDER}'|(?<!\w){PLACEHOLDER}(?!\w)|(--[^\n]*)|'[^']*'|"[^"]*"|(?s:.)"""
)


def statement(table: str | None, query: str | None, periods: Mapping[str, str], what: str) -> Any:
    """Return what to execute. `{period}` and the other placeholders become bound parameters."""
    if query is None:
        name, schema = table_name(table or "")
        return sa.select(sa.text("*")).select_from(sa.table(name, schema=schema))
    parts, bound = [], list[Any]()
    for token in _TOKEN.finditer(query.strip().rstrip(";")):
        if placeholder := token[1] or token[2]:
            # Without a type, the database takes that of the column which it is compared with.
            bound.append(sa.bindparam(f"p{len(bound)}", periods[placeholder], sa.types.NullType()))
            parts.append(f" :{bound[-1].key} ")
        elif not token[3]:
            parts.append(token[0].replace(":", r"\:"))
    if pasted := re.search(PLACEHOLDER, text := "".join(parts)):
        raise InputError(
            f"{what}: {pasted[0]} is a bound value, and cannot be part of a name or of a longer "
            f"text. Join texts in SQL, as in {pasted[0]} || '-01'."
        )
    return sa.text(text).bindparams(*bound)


def _text(cell: object) -> str | None:
    if cell is None or isinstance(cell, str):
        return cell
    return json.dumps(cell, default=str) if isinstance(cell, dict | list) else str(cell)


def _array(cells: Sequence[Any]) -> pa.Array:
    """Return cells as an array; as text if they are of several types, as SQLite allows."""
    kinds = set(map(type, cells)) - {type(None)}
    try:
        if kinds <= _NATIVE and (len(kinds) <= 1 or kinds == {int, float}):
            return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    return pa.array(map(_text, cells), pa.string())


def _common_type(spool: Spool, name: str) -> pa.DataType:
    pieces = (spool.piece(name, number) for number in range(spool.count(name)))
    facts = [(piece.type, _whole(piece)) for piece in pieces if piece.type != pa.null()]
    if not facts:
        return pa.float64()  # as an empty column of a text file is
    if all(whole for _, whole in facts):
        return pa.int64()
    try:
        schemas = [pa.schema([(name, kind)]) for kind, _ in facts]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return pa.string()


def _whole(piece: pa.ChunkedArray) -> bool:
    """Are these decimals without a fraction? Some databases have no other integers."""
    kind = piece.type
    return bool(pa.types.is_decimal(kind) and kind.scale == 0 and kind.precision <= 18)


def fetch(connection: sa.Connection, selection: Any, target: Path | IO[bytes], what: str) -> None:
    """Write the rows as Parquet, a batch at a time. All batches decide a column's type."""
    result = connection.execute(selection, execution_options={"yield_per": _BATCH})
    if not result.returns_rows:
        raise InputError(f"{what}: the query must be a SELECT.")
    names, spool = list(result.keys()), Spool(target.parent if isinstance(target, Path) else None)
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{what}: two columns are named '{confidential(twice[0])}'. Rename one.")
    for rows in result.partitions(_BATCH):
        for name, cells in zip(names, zip(*rows, strict=True), strict=True):
            spool.add(name, _array(cells))
    schema = pa.schema([(name, _common_type(spool, name)) for name in names])
    with pq.ParquetWriter(target, schema) as writer:
        for number in range(spool.count(names[0])):
            pieces = [_cast(spool.piece(field.name, number), field, what) for field in schema]
            writer.write_table(pa.table(pieces, schema=schema))


def _cast(piece: pa.ChunkedArray, field: pa.Field, what: str) -> pa.ChunkedArray:
    try:
        return pc.cast(piece, field.type)
    except pa.ArrowException:
        cause = f"no one type keeps all values of '{confidential(field.name)}'"
        raise InputError(f"{what}: {cause}. Cast it in a query.") from None
