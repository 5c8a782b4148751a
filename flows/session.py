"""Connecting the command line to Prefect: the configured server if there is one, else its own."""

import importlib
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from uuid import UUID

from tieout.errors import RunError
from tieout.flows.server import local_server
from tieout.tasks.children import child_environment


def _require_access(url: str) -> None:
    """Refuse a server that is down or rejects the password, which its health check would not."""
    import httpx
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        try:
            client.read_flows(limit=1)
        except httpx.HTTPStatusError as error:
            if error.response.status_code in (401, 403):
                raise RunError(
                    f"The Prefect server at {url} refuses the password. Set "
                    "PREFECT_API_AUTH_STRING to its user:password."
                ) from None
        except (httpx.HTTPError, ValueError):
            pass
        else:
            return
    raise RunError(
        f"No Prefect server answers at {url}. Start it, or correct or unset PREFECT_API_URL, "
        "which ends in /api."
    )


@contextmanager
def connected(port: int = 0, spare_core: bool = True) -> Iterator[str]:
    """Yield the API's address. Given a port, always start a server there.

    With a `spare_core`, the flow is imported while the server starts.
    """
    from prefect.settings import get_current_settings, temporary_settings

    settings = get_current_settings()
    if settings.api.url and not port:
        _require_access(settings.api.url)
        yield settings.api.url
        return
    import_flow = partial(importlib.import_module, "tieout.flows.editing")
    with (
        local_server(settings.home, port, import_flow if spare_core else lambda: None) as url,
        temporary_settings({"api.url": url}),
        # For served runs and for Dask workers.
        child_environment(PREFECT_API_URL=url, PREFECT_HOME=str(settings.home.absolute())),
    ):
        _require_access(url)
        try:
            yield url
        except KeyboardInterrupt:
            _send_records(seconds=2)  # while there is a server to take them
            raise


def _send_records(seconds: float) -> None:
    """Send Prefect's queued events and logs. It has no public way to do so before exit."""
    from prefect.events.worker import EventsWorker

    EventsWorker.drain_all(timeout=seconds)
    for handler in logging.getLogger("prefect.flow_runs").handlers:
        handler.flush()


def await_records(flow_run_id: UUID | None, tasks: int) -> None:
    """Wait until the server has the task records: they are events, which an early stop loses."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId, TaskRunFilter

    _send_records(seconds=10)
    run = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run_id] if flow_run_id else []))
    final_states = ["COMPLETED", "FAILED", "CRASHED"]
    ended = TaskRunFilter.model_validate({"state": {"type": {"any_": final_states}}})
    deadline = time.monotonic() + 10 + tasks / 10
    with get_client(sync_client=True) as client:
        while tasks and time.monotonic() < deadline:
            if client.read_task_runs(
                flow_run_filter=run, task_run_filter=ended, offset=tasks - 1, limit=1
            ):
                return
            time.sleep(0.1)
