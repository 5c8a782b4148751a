"""The periods in an output folder: which came last, and which rest on input that has changed."""

from dataclasses import dataclass, field
from pathlib import Path

from tieout.errors import TieoutError
from tieout.job.loading import load_job
from tieout.job.periods import input_files, is_per_period, period_length
from tieout.output.folder.files import file_digest
from tieout.output.folder.published import Published
from tieout.output.summary import Summary


def published_periods(out: Path) -> list[Published]:
    """Return the periods that are published in a folder, oldest first."""
    outputs = map(Published.at, sorted(path.parent for path in out.glob("*/summary.json")))
    return [one for one in outputs if one and one.period == one.folder.name]


def last_period(folder: Path, period: str | None) -> Summary | None:
    """Return the summary of the latest period before this one, or else of the folder itself."""
    if period is None:
        output = Published.at(folder)
        return output.summary if output else None
    for other in sorted(folder.parent.glob("*/summary.json"), reverse=True):
        label = other.parent.name
        earlier = label < period and period_length(label) == period_length(period)
        if earlier and (output := Published.at(other.parent)) and output.period == label:
            return output.summary
    return None


@dataclass
class Staleness:
    """Tells why outputs are stale. It remembers its answers, so it is for one moment only."""

    job: Path | None = None  # in place of the job file that each folder names
    _known: dict[Path, str | None] = field(default_factory=dict)

    def cause(self, output: Published) -> str | None:
        """Return what has changed since; '' if nothing has, and None if the job cannot be read."""
        key = output.folder.resolve()
        if key not in self._known:
            self._known[key] = ""  # in case two folders name each other
            self._known[key] = self._cause(output)
        return self._known[key]

    def _cause(self, output: Published) -> str | None:
        if (job := self.job or output.job_file) is None:
            return None
        try:
            files = input_files(load_job(job, output.period))
            patterns = input_files(load_job(job)) if output.period else files
        except TieoutError:
            return None
        for path, pattern in zip(files, patterns, strict=True):
            # A file that all periods share, such as the rules, has moved on with the later ones.
            if not path.exists() or (output.period and not is_per_period(pattern)):
                continue
            source = Published.at(path.parent)
            name = f"{path.parent.name}/{path.name}" if source else path.name
            if file_digest(path) not in output.summary.inputs.values():
                return f"{name} has changed"
            if source and source.period and self.cause(source):
                return f"{name} is stale"
        return ""
