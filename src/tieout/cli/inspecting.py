"""The commands that start no run."""

import json
import os
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from tieout.cli.printing import print_table
from tieout.errors import InputError
from tieout.job.loading import load_job
from tieout.job.model import Job
from tieout.job.tables import database_sources, with_snapshots
from tieout.output.folder import journal


@contextmanager
def _with_secret_sources(job: Job) -> Iterator[Job]:
    """Yield the job, with its databases' rows fetched first if a Secret block needs Prefect."""
    sources = database_sources(job)
    if not any(source.connection and source.connection.secret for _, source in sources.values()):
        yield job
        return
    from tieout.flows.session import connected
    from tieout.job.origins import fetch
    from tieout.tasks.databases import address

    with tempfile.TemporaryDirectory(prefix="tieout-") as folder:
        files = {key: Path(folder, f"{key}.parquet") for key in sources}
        with connected(spare_core=False):
            for key, (role, source) in sources.items():
                fetch(job, source, role, files[key], address)
        yield with_snapshots(job, files)


def check(arguments: Namespace) -> None:
    """Print what the rules imply and how the data fare under them."""
    job = load_job(arguments.job, arguments.period)
    from tieout.cli.compiling import announce_compiling
    from tieout.cli.diagnosis import print_diagnosis

    if job.schedule:
        from tieout.flows.timetable import check_cron

        check_cron(arguments.job, job.schedule)
    announce_compiling()
    with _with_secret_sources(job) as job:
        print_diagnosis(job)


def compare(arguments: Namespace) -> None:
    """Print the ranking of the imputation methods."""
    job = load_job(arguments.job, arguments.period)
    from tieout.cli.compiling import announce_compiling
    from tieout.engine.comparison import MEASURES, compare_methods

    announce_compiling()
    methods, repeats, records = arguments.methods, arguments.repeats, arguments.records
    with _with_secret_sources(job) as job:
        result = compare_methods(job, methods, repeats, records, partial(print, file=sys.stderr))
    print(
        f"Blanked {result.cells:,} cells that the rules do not force, in each of "
        f"{repeats} rounds, {result.pattern}."
    )
    print("Lower is better. Bias and spread are in percent of a variable's standard deviation.")
    rows = [
        (rank, one.method, *(f"{figure:.3f}" for figure in one.figures), f"{one.own_share:.0%}")
        for rank, one in enumerate(result.ranking, 1)
    ]
    print_table(["rank", "method", *MEASURES, "cells by the method"], rows)
    for method, cause in result.skipped.items():
        print(f"Not ranked: {method}: {cause}.")


def init(arguments: Namespace) -> None:
    """Write a first job file."""
    if (out := arguments.out).exists():
        raise InputError(f"{out} exists already. Name another file with --out.")
    from tieout.cli.first_job import first_job

    def relative(path: Path) -> str:
        try:
            return os.path.relpath(path, out.parent).replace(os.sep, "/")
        except ValueError:  # on another drive
            return path.absolute().as_posix()

    if (register := arguments.register) and not register.exists():
        raise InputError(f"--register: {register} does not exist.")
    text = first_job(arguments.data, relative(arguments.data), register and relative(register))
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, encoding="utf-8")
    print(f"Wrote {out}. Take the # off the rules that hold, then: tieout check {out}")


def explain(arguments: Namespace) -> None:
    """Print what happened to one record."""
    from tieout.output.checks import explanation

    print(explanation.explain(arguments.out, arguments.id))


def prune(arguments: Namespace) -> None:
    """Remove the checkpoints that recent runs did not use."""
    for folder in journal.output_folders(arguments.out):
        count, size = journal.prune(folder, max(arguments.keep, 0))
        print(f"{folder}: removed {count:,} checkpoints, {size / 1e6:,.1f} MB.")


def schema(arguments: Namespace) -> None:
    """Print the JSON Schema of job files."""
    print(json.dumps(Job.model_json_schema(), indent=1))
