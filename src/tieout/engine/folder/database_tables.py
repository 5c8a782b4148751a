"""The output in a database's tables, which change together with the folder or not at all."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from tieout.job.origins import Addresses
from tieout.output.folder.files import Stored
from tieout.output.folder.names import job_name
from tieout.output.folder.run import Run


def check(run: Run, address: Addresses) -> None:
    """Refuse, before any work, a connection that fails or a table that is someone else's."""
    from tieout.io.sql import connecting, writing

    if wanted := run.job.write_to:
        with connecting.transaction(address(wanted.connection), "write_to", True) as connection:
            for name in wanted.tables.values():
                writing.existing_table(connection, name)


@contextmanager
def written(
    run: Run, files: Mapping[str, Stored], amounts: Collection[str], address: Addresses
) -> Iterator[None]:
    """Write the tables in one transaction, and commit it once the block has published the files."""
    if not (wanted := run.job.write_to):
        yield
        return
    from tieout.io.sql import connecting, writing

    marks = {
        writing.JOB: job_name(run.job_file, run.job.name),
        writing.PERIOD: run.job.run_period or "",
        writing.RUN: run.id,
    }
    with connecting.transaction(address(wanted.connection), "write_to", True) as connection:
        for key, name in wanted.tables.items():
            writing.replace_rows(connection, name, files[f"{key}.parquet"].path, marks, amounts)
        yield
