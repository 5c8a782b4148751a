"""What `tieout.edit` returns."""

import html
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from tieout.errors import InputError
from tieout.output.summary import Summary

_MOST_NOTES = 5


@dataclass(frozen=True, repr=False)
class Result:
    """What `tieout run` would publish. A table is None unless the job asks for it."""

    data: pd.DataFrame
    changes: pd.DataFrame
    summary: dict[str, Any]
    unresolved: pd.DataFrame
    totals: pd.DataFrame | None = None
    estimates: pd.DataFrame | None = None
    review: pd.DataFrame | None = None
    linkage: pd.DataFrame | None = None
    outliers: pd.DataFrame | None = None
    weights: pd.DataFrame | None = None
    winsorised: pd.DataFrame | None = None
    imputations: pd.DataFrame | None = None
    _report: Callable[[], str] | None = field(default=None, compare=False)
    flagged: pd.DataFrame | None = None

    def write_report(self, path: str | os.PathLike[str]) -> Path:
        """Write the report as one HTML page, which shows confidential values; return its path."""
        if self._report is None:
            raise InputError("write_report: this result does not come from tieout.edit.")
        try:
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
                file.write(self._report().encode())
        except OSError as error:
            raise InputError(f"{path}: the report cannot be written: {error.strerror}.") from None
        return Path(path)

    def _lines(self) -> list[str]:
        summary = Summary.model_validate(self.summary)
        notes = [note for note in summary.notes if note not in summary.warnings]
        passing = (
            "1 record passes" if (n := summary.records.published) == 1 else f"{n:,} records pass"
        )
        lines = [f"{passing} every rule; {summary.records.passed_before}."]
        lines += summary.lines_on_changes()
        lines += [f"Warning: {text}" for text in summary.warnings]
        lines += [f"Note: {text}" for text in notes[:_MOST_NOTES]]
        if len(notes) > _MOST_NOTES:
            lines.append(f"There are {len(notes):,} notes in summary['notes'].")
        tables = [name for name, value in vars(self).items() if isinstance(value, pd.DataFrame)]
        return [*lines, f"See .{', .'.join(tables)}, .summary and .write_report(path)."]

    def __repr__(self) -> str:
        return "\n  ".join(["tieout.Result", *self._lines()])

    def _repr_html_(self) -> str:
        first, *others = map(html.escape, self._lines())
        return f"<p><b>{first}</b></p><ul>{''.join(f'<li>{line}</li>' for line in others)}</ul>"
