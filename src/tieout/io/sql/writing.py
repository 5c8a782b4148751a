"""Replacing one job's and period's rows in a table."""

import json
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import sqlalchemy as sa

from tieout.errors import InputError, confidential, confidential_list
from tieout.io.exports import VERSION_KEY
from tieout.io.sql.connecting import table_name
from tieout.version import FORMAT_VERSION

JOB, PERIOD, RUN = "tieout_job", "tieout_period", "tieout_run"
_BATCH = 10_000


def _sql_type(kind: pa.DataType) -> sa.types.TypeEngine[Any]:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_decimal(kind):
        return sa.Numeric(kind.precision, kind.scale)
    if pa.types.is_timestamp(kind):
        return sa.DateTime(timezone=kind.tz is not None)
    simple = {
        pa.types.is_boolean: sa.Boolean,
        pa.types.is_integer: sa.BigInteger,
        pa.types.is_floating: sa.Double,
        pa.types.is_date: sa.Date,
        pa.types.is_time: sa.Time,
        pa.types.is_binary: sa.LargeBinary,
    }
    return next((made() for test, made in simple.items() if test(kind)), sa.UnicodeText())


def existing_table(connection: sa.Connection, name: str) -> sa.Table | None:
    """Return a table if it is there, after refusing one that is not laid out for tieout."""
    stem, schema = table_name(name)
    if not sa.inspect(connection).has_table(stem, schema):
        return None
    table = sa.Table(
        stem, sa.MetaData(), schema=schema, autoload_with=connection, resolve_fks=False
    )
    if not {JOB, PERIOD, RUN, VERSION_KEY} <= set(table.columns.keys()):
        raise InputError(
            f"write_to: the table {name} exists, and tieout did not make it. Name a new table, or "
            f"add the columns {JOB}, {PERIOD}, {RUN} and {VERSION_KEY}."
        )
    return table


def _create(
    connection: sa.Connection, name: str, schema: pa.Schema, amounts: Collection[str]
) -> None:
    """Create a table. Whole amounts get a float column: the next period may hold a fraction."""
    columns: list[sa.Column[Any]] = []
    for field in schema:
        whole_amount = field.name in amounts and pa.types.is_integer(field.type)
        kind = sa.Double() if whole_amount else _sql_type(field.type)
        columns.append(sa.Column(field.name, kind))
    columns += [sa.Column(key, sa.String(200)) for key in (JOB, PERIOD, RUN)]
    stem, within = table_name(name)
    version = sa.Column(VERSION_KEY, sa.Integer)
    sa.Table(stem, sa.MetaData(), *columns, version, schema=within).create(connection)


def _cells(cells: pa.Array, column: sa.Column[Any], table: str) -> list[Any]:
    """Return the values for a column, unless its type would round or refuse them."""
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    kind, given = column.type, _sql_type(cells.type)
    if cells.null_count == len(cells) or isinstance(kind, sa.types.NullType):
        return list(cells.to_pylist())
    if isinstance(kind, sa.String):
        spell: Any = partial(json.dumps, default=str) if pa.types.is_nested(cells.type) else str
        return [None if cell is None else spell(cell) for cell in cells.to_pylist()]
    numbers = (sa.Integer, sa.Float, sa.Numeric)
    try:
        if isinstance(kind, sa.Integer) and isinstance(given, numbers):
            return list(pc.cast(cells, pa.int64()).to_pylist())
        if isinstance(kind, sa.Float) and isinstance(given, sa.Integer):
            return list(pc.cast(cells, pa.float64()).to_pylist())
        to_exact = isinstance(given, numbers) and not isinstance(kind, sa.Float)
        if to_exact and isinstance(kind, sa.Numeric) and kind.scale is not None:
            exact = pc.cast(cells, pa.string()).cast(pa.decimal256(76, kind.scale))
            return list(exact.to_pylist())
        if isinstance(kind, numbers if isinstance(given, numbers) else type(given)):
            return list(cells.to_pylist())
    except pa.ArrowInvalid:
        pass
    raise InputError(
        f"write_to: the column '{confidential(column.name)}' of {table} is {kind}, which cannot "
        "hold this run's values exactly. Alter its type."
    )


def replace_rows(
    connection: sa.Connection,
    name: str,
    path: Path,
    marks: Mapping[str, str],
    amounts: Collection[str],
) -> None:
    """Put a Parquet file's rows in place of those with the same job and period in `marks`."""
    with pq.ParquetFile(path) as file:
        schema = file.schema_arrow
        if taken := set(schema.names) & {*marks, VERSION_KEY}:
            raise InputError(f"write_to: the data have a column {min(taken)}. Leave it out.")
        if existing_table(connection, name) is None:
            _create(connection, name, schema, amounts)
        table = existing_table(connection, name)
        assert table is not None
        if lacking := [n for n in schema.names if n not in table.columns]:
            raise InputError(
                f"write_to: the table {name} has no column {confidential_list(lacking)}. Add it, "
                "or shorten a name that is too long for the database."
            )
        connection.execute(table.delete().where(*(table.c[k] == marks[k] for k in (JOB, PERIOD))))
        fixed = {**marks, VERSION_KEY: FORMAT_VERSION}
        for batch in file.iter_batches(_BATCH):
            columns = [_cells(batch[n], table.c[n], name) for n in schema.names]
            records = zip(*columns, strict=True)
            rows = [dict(zip(schema.names, record, strict=True)) | fixed for record in records]
            connection.execute(table.insert(), rows)
