"""One transaction on a database. No error from here shows any part of its address."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy import exc

from tieout.errors import InputError, PassingFault, TieoutError

_EXTRAS = ("postgresql", "mysql", "mssql", "oracle")  # the backends with an extra of their name
_DRIVERS = {  # where the address names none
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "oracle": "oracle+oracledb",
}
_REFUSED = {
    "refuses the user or the password": r"password|authenticat|access denied|login failed|"
    r"pg_hba|role .* does not exist",
    "has no database of that name": r"database .* does not exist|unknown database",
    "cannot be opened as a database": r"unable to open|not a database",
}
_PASSING = r"database is locked|deadlock|could not serialize|terminating connection"


def _engine(address: str, what: str, writing: bool) -> sa.Engine:
    try:
        url = sa.make_url(address.strip())
        url = url.set(drivername=_DRIVERS.get(url.drivername, url.drivername))
        backend = url.get_backend_name()
        if backend == "postgresql" and "connect_timeout" not in url.query:
            url = url.update_query_dict({"connect_timeout": "30"})
        engine = sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True)
    except ImportError:
        extra = f'In the clone, `pip install ".[{backend}]"` adds one'
        advice = extra if backend in _EXTRAS else "Install one"
        raise InputError(f"{what}: the driver for {backend} is not installed. {advice}.") from None
    except (exc.ArgumentError, ValueError):
        raise InputError(
            f"{what}: the connection is not an address such as "
            "postgresql://USER:PASSWORD@HOST/NAME or sqlite:////folder/file.db."
        ) from None
    if backend == "sqlite":
        if not writing and not Path(url.database or "").is_file():  # SQLite would create it
            raise InputError(f"{what}: the SQLite file does not exist. Give its whole path.")
        # Python's driver begins no transaction before CREATE TABLE.
        sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    return engine


def _refusal(error: Exception, what: str, url: sa.URL, connected: bool) -> TieoutError:
    said = str(getattr(error, "orig", None) or error)
    for cause, pattern in _REFUSED.items():
        if re.search(pattern, said, re.IGNORECASE) and (not connected or "opened" in cause):
            return InputError(f"{what}: the database {cause}. Correct the connection.")
    if not connected:
        return PassingFault(f"{what}: the database does not answer.")
    if getattr(error, "connection_invalidated", False) or re.search(_PASSING, said):
        return PassingFault(f"{what}: the connection was lost, or the database is busy.")
    parts = [url.password, url.username, url.host, url.database]
    for part in sorted(filter(None, parts), key=len, reverse=True):
        said = re.sub(rf"(?<!\w){re.escape(part)}(?!\w)", "...", said)
    # What the database says may quote a cell.
    return InputError(f"{what}: the database refuses the statement.", f"({said.splitlines()[0]})")


@contextmanager
def transaction(address: str, what: str, writing: bool = False) -> Iterator[sa.Connection]:
    """Commit only if `writing` and all went well. Messages begin with `what`."""
    engine, connected = _engine(address, what, writing), False
    try:
        with engine.connect() as connection:
            connected = True
            if engine.dialect.name == "postgresql" and not writing:
                connection.execution_options(postgresql_readonly=True)
            with connection.begin() as begun:
                if engine.dialect.name == "sqlite" and not writing:
                    connection.exec_driver_sql("PRAGMA query_only = ON")
                yield connection
                if not writing:
                    begun.rollback()
    except exc.SQLAlchemyError as error:
        raise _refusal(error, what, engine.url, connected) from None


def table_name(name: str) -> tuple[str, str | None]:
    """Return the table and the schema of a name such as survey.returns."""
    schema, _, table = name.rpartition(".")
    return table, schema or None
