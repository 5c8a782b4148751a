"""The commands that run the flow: run, backfill and demo."""

import importlib
import logging
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

from tieout.cli.process import lasting_objects, reuse_freed_memory
from tieout.errors import InputError, RunError, TieoutError
from tieout.job.loading import load_job
from tieout.job.placeholders import periods_between, require_period
from tieout.job.rulebook import read_rulebook
from tieout.job.tables import delivered_files
from tieout.output.folder.journal import journals, read_run
from tieout.output.summary import Summary
from tieout.text import require_file
from tieout.wording import counted


def _check(job: Path, period: str | None) -> None:
    """Refuse a faulty job, its rules or a missing file, before Prefect starts."""
    settings = load_job(job, period)
    require_period(settings)
    for path in delivered_files(settings):
        require_file(path, or_folder=True)
    read_rulebook(settings, [])


def _show_progress() -> None:
    """Print tieout's progress only. Prefect's own log, with its tracebacks, goes to its UI."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    progress = logging.getLogger("tieout.progress")
    progress.handlers, progress.propagate = [logging.StreamHandler()], False
    progress.setLevel(logging.INFO)


def _one_run(job: Path, out: Path, period: str | None, **options: Any) -> None:
    from tieout.flows.editing import run_job
    from tieout.flows.session import await_records

    state = run_job(job.absolute(), out.absolute(), period, **options, return_state=True)
    folder, flow_run_id = out / (period or ""), state.state_details.flow_run_id
    recent = map(read_run, journals(folder)[:-6:-1])
    record = next((run for run in recent if run.start["flow_run"] == str(flow_run_id)), None)
    await_records(flow_run_id, len(record.tasks) if record else 0)
    if not state.is_completed():
        error = state.result(raise_on_failure=False)
        if record and record.failure:  # the journal has what Prefect may not be told
            kind = InputError if record.failure["bad_input"] else RunError
            raise kind(record.failure["message"])
        raise error if isinstance(error, TieoutError) else RunError(str(state.message))
    _print_summary(folder)


def _print_summary(folder: Path) -> None:
    summary = Summary.read(folder)
    published, before = counted(summary.records.published, "record"), summary.records.passed_before
    print(
        f"Published {published}; all pass every rule ({before}).",
        *summary.lines_on_changes(),
        sep="\n",
    )
    for note in (note for note in summary.notes if note not in summary.warnings):
        print(f"Note: {note}")
    if reused := [stage.name for stage in summary.stages if stage.reused]:
        print(f"Reused from checkpoints: {', '.join(reused)}.")
    print(f"Data:   {folder / 'data.parquet'}\nReport: {folder / 'report.html'}")
    for warning in summary.warnings:
        print(f"WARNING: {warning}")


def _run_periods(job: Path, out: Path, periods: list[Any], **options: Any) -> None:
    for period in periods:
        _check(job, period)
    _run_each(job, out, periods, **options)


def _run_each(job: Path, out: Path, periods: Iterable[Any], **options: Any) -> None:
    _show_progress()
    reuse_freed_memory()
    with ExitStack() as stack:
        with lasting_objects():
            from tieout.cli.compiling import compiling
            from tieout.flows.session import connected

            finish_compiling = stack.enter_context(compiling())
            print("Starting Prefect", file=sys.stderr)
            stack.enter_context(connected(spare_core=finish_compiling is None))
            importlib.import_module("tieout.flows.editing")  # while the solver compiles
        if finish_compiling:
            finish_compiling()
        for period in periods:
            _one_run(job, out, period, **options)


def run(arguments: Namespace) -> None:
    """Run a job once."""
    options = {"from_stage": arguments.from_stage, "dask": arguments.dask}
    _run_periods(arguments.job, arguments.out, [arguments.period], **options)


def _stale_periods(job: Path, out: Path, among: list[str] | None) -> Iterator[str]:
    """Yield the stale periods. Each is judged after those before it have been redone."""
    from tieout.output.folder.series import Staleness, published_periods

    load_job(job)
    if not (outputs := published_periods(out)):
        raise InputError(f"{out}: no period is published here. Name the folder given to --out.")
    for output in outputs:
        period = output.folder.name
        if (among is None or period in among) and (cause := Staleness(job).cause(output)):
            print(f"{period}: {cause}.")
            _check(job, period)
            yield period


def backfill(arguments: Namespace) -> None:
    """Run past periods in order, and stop at a failure: the next may use it as history."""
    job, out, first = arguments.job, arguments.out, arguments.first
    length = load_job(job).declared_length
    periods = periods_between(first, arguments.last or first, length) if first else None
    if not arguments.stale:
        if periods is None:
            raise InputError("backfill: give the first and the last period, or --stale.")
        _run_periods(job, out, periods)
    elif earliest := next(stale := _stale_periods(job, out, periods), None):
        _run_each(job, out, chain([earliest], stale))
    else:
        print("No period is stale.")


def demo(arguments: Namespace) -> None:
    """Simulate a register job and run it."""
    from tieout.cli.demo_data import write_demo

    job = write_demo(arguments.out / "input", arguments.units)
    print(f"Simulated a register and two surveys; the job is {job}.")
    _run_periods(job, arguments.out, [None])
