"""The task that reads from databases, and the addresses that Prefect keeps for them."""

from pathlib import Path
from typing import Any

from prefect.blocks.system import Secret

from tieout.engine.folder import database_tables
from tieout.errors import InputError
from tieout.job.sources import Connection
from tieout.output.folder import snapshots
from tieout.output.folder.run import Run


def address(connection: Connection) -> str:
    """Return a database's address. It is looked up inside each task, and so is passed to none."""
    if connection.secret is None:
        return connection.from_environment()
    try:
        block: Any = Secret.load(connection.secret)
    except ValueError:
        raise InputError(
            f"connection: Prefect has no Secret block '{connection.secret}'. Save one under Blocks "
            "in its UI."
        ) from None
    return str(block.get())


def take_snapshots(run: Run) -> dict[str, Path]:
    """Check the tables to be written, and copy the rows to be read. It is never reused."""
    database_tables.check(run, address)
    return snapshots.take(run, address)
