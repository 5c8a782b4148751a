"""Running a flow's tasks: one by one, or fanned out over threads or a Dask cluster."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

from prefect import Task
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from tieout.errors import InputError, RunError
from tieout.flows.children import child_environment
from tieout.job.sections import Execution
from tieout.pipeline.stages import STAGE_NAMES
from tieout.storage.run import Run
from tieout.tasks.guard import Sealed, for_run

Result = TypeVar("Result")
progress = logging.getLogger("tieout.progress")


def _runner(settings: Execution) -> TaskRunner[Any]:
    workers = settings.workers or min(os.cpu_count() or 1, 8)
    if not settings.dask:
        return ThreadPoolTaskRunner(max_workers=workers)
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise InputError(
            'execution: Dask is not installed. Install tieout with its extra: pip install ".[dask]"'
        ) from None
    if settings.dask != "local":
        return DaskTaskRunner(address=settings.dask)
    cluster = {
        "n_workers": workers,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.CRITICAL,
    }
    return DaskTaskRunner(cluster_kwargs=cluster)


@dataclass
class Dispatcher:
    """Runs a flow's tasks with the job's retries, and shows the progress."""

    run: Run
    runner: TaskRunner[Any]
    bar: Any  # the id of the progress artifact

    def _announce(self, stage: str, title: str) -> None:
        progress.info(title)
        update_progress_artifact(self.bar, 100 * STAGE_NAMES.index(stage) / len(STAGE_NAMES), title)

    def one(self, task: Task[..., Result], stage: str, title: str, *arguments: Any) -> Result:
        """Run one task and return its result."""
        self._announce(stage, title)
        return for_run(task, self.run, title)(self.run, stage, Sealed(arguments))

    def each(
        self, task: Task[..., Result], stage: str, title: str, parts: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """Run a task once for each of `parts`, in parallel, and return the results in order."""
        if len(parts) == 1:
            return [self.one(task, stage, title, *parts[0])]
        self._announce(stage, f"{title}, in {len(parts)} parts")
        try:
            futures = [
                self.runner.submit(
                    for_run(task, self.run, title, f", part {number} of {len(parts)}"),
                    {"run": self.run, "stage": stage, "arguments": Sealed(arguments)},
                )
                for number, arguments in enumerate(parts, 1)
            ]
        except OSError:
            raise RunError(
                "execution: the Dask scheduler does not answer. Check its address."
            ) from None
        told = time.monotonic()
        for done, future in enumerate(futures, 1):
            future.wait()  # for all, even after a failure, so that none outlives the folder's lock
            if time.monotonic() - told > 5 and done < len(futures):
                told = time.monotonic()
                progress.info(f"  {done} of {len(futures)} parts")
        return [future.result() for future in futures]


@contextmanager
def dispatcher(run: Run) -> Iterator[Dispatcher]:
    """Start the job's threads or Dask cluster for the length of a run."""
    bar: Any = create_progress_artifact(0.0, key=f"{run.key}-progress", description="Starting")
    settings = run.job.execution
    workers = child_environment() if settings.dask == "local" else nullcontext()
    with workers, _runner(settings) as runner:
        yield Dispatcher(run, runner, bar)
    update_progress_artifact(bar, 100.0, "Published")
