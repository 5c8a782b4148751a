"""Running a flow's tasks: one by one, or fanned out over threads or a Dask cluster."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import is_dataclass
from typing import Any, TypeVar, cast

from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.states import State
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from tieout.engine.batch import Batch
from tieout.errors import InputError, RunError
from tieout.job.sections import Execution
from tieout.output.folder.run import Run
from tieout.stage_names import STAGE_NAMES
from tieout.tasks.children import child_environment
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


def _things(value: Any) -> Iterator[Any]:
    """Yield the checkpoints and chunks that a task's arguments or its result are made of."""
    if isinstance(value, list | tuple | Batch):
        for item in (*value.chunks, value.series) if isinstance(value, Batch) else value:
            yield from _things(item)
    elif is_dataclass(value) or isinstance(value, dict):
        yield value


class Dispatcher:
    """Runs a flow's tasks with the job's retries, and shows their progress and dependencies."""

    def __init__(self, run: Run, runner: TaskRunner[Any]) -> None:
        self.run, self.published, self._runner, self._percent = run, False, runner, 0.0
        self._bar: Any = create_progress_artifact(0.0, f"{run.key}-progress", "Starting")
        # Arguments are sealed, so Prefect must be told which task made them. Each thing is kept
        # with its task's state, so that no other takes its id.
        self._makers: dict[int, tuple[Any, State[Any]]] = {}
        self._last: list[State[Any]] = []  # which a task that takes no result follows

    def announce(self, stage: str | None, title: str) -> None:
        """Show what the run is doing; without a stage, that it has ended."""
        if stage in STAGE_NAMES:
            self._percent = 100 * STAGE_NAMES.index(stage) / len(STAGE_NAMES)
        update_progress_artifact(self._bar, self._percent if stage else 100.0, title)
        if stage:
            progress.info(title)

    def follow(self, things: Sequence[Any], result: Any) -> None:
        """Let the tasks that take `things` depend on the one that gave `result`."""
        self._makers |= {id(thing): (thing, self._makers[id(result)][1]) for thing in things}

    def _upstream(self, arguments: Any) -> list[Any]:
        known = (self._makers[id(one)][1] for one in _things(arguments) if id(one) in self._makers)
        return list({id(state): state for state in known}.values())

    def _result(self, state: State[Any]) -> Any:
        try:
            result = state.result()
        except TimeoutError:
            raise RunError(
                f"A task passed its limit of {self.run.job.execution.stage_minutes:g} minutes. "
                "Raise `execution: {stage_minutes}`."
            ) from None
        self._makers |= {id(thing): (thing, state) for thing in _things(result)}
        return result

    def one(
        self,
        task: Callable[..., Result],
        stage: str,
        title: str,
        *arguments: Any,
        limited: bool = True,
    ) -> Result:
        """Run one task and return its result."""
        self.announce(stage, title)
        call: Any = for_run(task, self.run, title, limited=limited)
        upstream = self._upstream(arguments) or self._last
        state = call(self.run, stage, Sealed(arguments), wait_for=upstream, return_state=True)
        self._last = [state]
        return cast(Result, self._result(state))

    def each(
        self, task: Callable[..., Result], stage: str, title: str, parts: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """Run a task once for each of `parts`, in parallel, and return the results in order."""
        if len(parts) < 2:
            return [self.one(task, stage, title, *part) for part in parts]
        self.announce(stage, f"{title}, in {len(parts)} parts")
        try:
            futures = [
                self._runner.submit(
                    for_run(task, self.run, title, f", part {number} of {len(parts)}"),
                    {"run": self.run, "stage": stage, "arguments": Sealed(arguments)},
                    wait_for=self._upstream(arguments),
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
        return [self._result(future.state) for future in futures]


@contextmanager
def dispatcher(run: Run) -> Iterator[Dispatcher]:
    """Start the job's threads or Dask cluster for the length of a run."""
    settings = run.job.execution
    workers = child_environment() if settings.dask == "local" else nullcontext()
    with workers, _runner(settings) as runner:
        tasks = Dispatcher(run, runner)
        yield tasks
    tasks.announce(None, "Published" if tasks.published else "Ended without publishing")
