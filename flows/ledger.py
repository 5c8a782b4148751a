"""What `tieout serve` remembers of a job over a restart: its alerts, and the periods it awaits."""

from __future__ import annotations

from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from tieout.output.folder.files import write_json
from tieout.version import FORMAT_VERSION


class Ledger(BaseModel):
    """One job's. It lies beside Prefect's database, whose runs it refers to."""

    format_version: int = FORMAT_VERSION
    out: str
    since: datetime  # runs that ended earlier are not reported
    counted_to: datetime  # the scheduled times up to here have been entered
    awaited: dict[str, datetime] = {}  # per period: when it first fell due
    latest: str = ""  # the last period that was entered
    reported: list[str] = []  # the ids of runs' final states
    outbox: dict[str, tuple[str, str]] = {}  # subjects and bodies not yet delivered

    @classmethod
    def read(cls, path: Path, out: Path) -> tuple[Ledger, bool]:
        """Return the ledger for an output folder, and whether a damaged one had to be replaced."""
        now = datetime.now(UTC)
        fresh = cls(out=str(out), since=now, counted_to=now)
        try:
            found = cls.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return fresh, False
        except ValidationError:
            return fresh, True
        return found if found.out == fresh.out else fresh, False

    def write(self, path: Path) -> None:
        """Replace the file in one step."""
        write_json(path, self.model_dump(mode="json"))
