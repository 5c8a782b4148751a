"""When a schedule falls due, by the parser that Prefect's own scheduler uses."""

import asyncio
from datetime import UTC, datetime
from pathlib import Path

from prefect.server.schemas.schedules import CronSchedule

from tieout.errors import InputError
from tieout.job.loading import read_job_keys
from tieout.job.sections import Schedule


def due_times(
    schedule: Schedule, start: datetime, end: datetime | None, most: int
) -> list[datetime]:
    """Return the first scheduled times from `start` on, up to `end`."""
    cron = CronSchedule(cron=schedule.cron, timezone=schedule.timezone)
    times = asyncio.run(cron.get_dates(most, start, end))
    return [datetime.fromtimestamp(time.timestamp(), UTC) for time in times]


def check_cron(job: Path, schedule: Schedule) -> datetime:
    """Return the next scheduled time, or refuse an expression that has none."""
    try:
        return due_times(schedule, datetime.now(UTC), None, 1)[0]
    except (ValueError, IndexError):
        line = getattr(read_job_keys(job), "lines", {}).get("schedule")
        raise InputError(
            f"{job}{f', line {line}' if line else ''}: schedule.cron: Prefect cannot read "
            f"'{schedule.cron}', or it never falls due. Write minute, hour, day, month and "
            "weekday, as in '0 6 5 * *'. The last day of a month is L."
        ) from None
