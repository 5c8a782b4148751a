"""What every task shares: the journal, the retry policy, and errors that show Prefect no data."""

import contextlib
import functools
import logging
import time
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.states import Completed
from threadpoolctl import threadpool_limits

from tieout.engine.folder.checkpoints import Checkpoint
from tieout.errors import InputError, PassingFault, RunError, TieoutError, concealed
from tieout.job.model import Job
from tieout.job.rulebook import names_in_job
from tieout.output.folder.run import Run

Result = TypeVar("Result")
_succeeded: dict[str, bool] = {}  # by task run, until Prefect has logged its end


class Sealed:
    """A task's arguments, which Prefect and Dask would otherwise take apart and rebuild."""

    def __init__(self, values: tuple[Any, ...]) -> None:
        self.values = values


def public_error(error: Exception, job: Job) -> tuple[TieoutError, str]:
    """Return an error that Prefect may store, and the full message for the run's own journal."""
    if isinstance(error, TieoutError):
        kind = next((k for k in (InputError, PassingFault) if isinstance(error, k)), RunError)
        public = concealed(error.marked, names_in_job(job))
        hint = " `tieout status` shows the details." if public != str(error) else ""
        return kind(public + hint), str(error)
    if isinstance(error, OSError | MemoryError) and not isinstance(error, TimeoutError):
        where = f" ({error.filename})" if isinstance(error, OSError) and error.filename else ""
        cause = f"{getattr(error, 'strerror', None) or type(error).__name__}{where}"
        stopped = "A system fault stopped the task"
        return PassingFault(f"{stopped}: {cause}."), f"{stopped}: {error or cause}."
    # Any other message may quote a cell.
    name = type(error).__name__
    message = f"An unexpected {name}; the run's journal in .tieout/runs has its traceback."
    return RunError(message), message


def _worth_logging(record: logging.LogRecord) -> bool:
    """Leave out what Prefect says of every one of our tasks: how limits work, and that it ended."""
    if str(record.msg).startswith("Timeout of"):
        context = TaskRunContext.get()
        return not (context and isinstance(context.parameters.get("arguments"), Sealed))
    ended = str(record.msg).startswith("Finished in state")
    return not (ended and _succeeded.pop(getattr(record, "task_run_id", ""), False))


def _unforeseen(record: logging.LogRecord) -> bool:
    """Leave out the traceback of an error of ours, whose message the run's last state gives."""
    return not (record.exc_info and isinstance(record.exc_info[1], TieoutError))


logging.getLogger("prefect.task_runs").addFilter(_worth_logging)
logging.getLogger("prefect.flow_runs").addFilter(_unforeseen)


def _worth_retrying(task: Any, task_run: Any, state: Any) -> bool:
    return isinstance(state.result(raise_on_failure=False), PassingFault)


@functools.cache
def _single_threaded_blas() -> None:
    """Tasks already use every core, and BLAS rounds differently with more threads."""
    threadpool_limits(1)


@functools.cache
def stage_task(work: Callable[..., Result]) -> Task[..., Result]:
    """Make a task of a function. If it returns a Checkpoint, that is alone or first in a tuple."""

    def guarded(run: Run, stage: str, arguments: Sealed) -> Any:
        _single_threaded_blas()
        context, start = TaskRunContext.get(), time.perf_counter()
        assert context
        entry = f"{stage}-{context.task_run.id}"
        facts = {"stage": stage, "task": context.task_run.name}
        try:
            run.record(entry, state="started", **facts)
            result = work(run, *arguments.values)
            first = result[0] if isinstance(result, tuple) else result
            reused = isinstance(first, Checkpoint) and first.reused
            name = first.folder.name if isinstance(first, Checkpoint) else None
            state, seconds = "reused" if reused else "computed", time.perf_counter() - start
            run.record(entry, state=state, seconds=seconds, checkpoint=name, **facts)
            _succeeded[str(context.task_run.id)] = True
            return Completed(name="Reused", data=result) if reused else result
        except Exception as error:
            safe, message = public_error(error, run.job)
            details = {
                "message": message,
                "bad_input": isinstance(safe, InputError),
                "traceback": traceback.format_exc(),
            }
        with contextlib.suppress(OSError):  # a full disk must not hide the fault itself
            run.record(
                entry, state="failed", seconds=time.perf_counter() - start, **facts, **details
            )
        raise safe  # outside the handler, so that the original is not chained to it

    guarded.__qualname__ = guarded.__name__ = work.__name__
    guarded.__module__, guarded.__doc__ = work.__module__, work.__doc__
    return Task(
        guarded, cache_policy=NO_CACHE, persist_result=False, retry_condition_fn=_worth_retrying
    )


def for_run(
    work: Callable[..., Result], run: Run, title: str, part: str = "", limited: bool = True
) -> Task[..., Result]:
    """Return a function as a task with its name, and with the job's retries and time limit."""
    settings = run.job.execution
    return stage_task(work).with_options(
        name=title,
        task_run_name=title + part,
        retries=settings.retries,
        retry_delay_seconds=[
            settings.retry_seconds * 2**attempt for attempt in range(settings.retries)
        ]
        or 0,
        timeout_seconds=60 * settings.stage_minutes if limited else None,
    )
