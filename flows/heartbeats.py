"""Telling a run that has gone silent from one that is at work."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from prefect.client.orchestration import SyncPrefectClient
from prefect.settings import get_current_settings

HEARTBEAT = "prefect.flow-run.heartbeat"
RETAKES = 3  # times that a crashed run is taken up again
_BEATS_MISSED = 3


def longest_silence() -> timedelta | None:
    """Return how long a live run can go without a heartbeat; None if they are switched off."""
    seconds = get_current_settings().flows.heartbeat_frequency
    return timedelta(seconds=_BEATS_MISSED * seconds + 10) if seconds else None


def latest_event(
    client: SyncPrefectClient, names: Sequence[str], resource: str, since: datetime
) -> dict[str, Any] | None:
    """Return a resource's latest event of one of these names, if there is one since then."""
    wanted = {
        "event": {"name": list(names)},
        "resource": {"id": [resource]},
        "occurred": {"since": since.isoformat()},
    }
    response = client.request("POST", "/events/filter", json={"filter": wanted, "limit": 1})
    return next(iter(response.json()["events"]), None)
