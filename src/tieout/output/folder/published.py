"""A published folder, of this release or an earlier one, as its own files describe it."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tieout.data.kinds import Kind
from tieout.data.record_rules import RecordRules
from tieout.data.view import ColumnType
from tieout.output.folder.files import read_json
from tieout.output.folder.names import KEPT
from tieout.output.folder.run import WORK
from tieout.output.summary import Summary
from tieout.rules.language.parser import CONSTANTS, parse_printed
from tieout.rules.routing import Routing, find_routing
from tieout.rules.rule import Role, Rule
from tieout.rules.tolerance import Tolerance

ROWS = 200_000  # validated at once: each expectation has a fixed cost, so row groups are bundled


def parts_of(data: Path) -> list[range]:
    """Return the rows of a Parquet file in parts of whole row groups."""
    metadata, ends = pq.read_metadata(data), [0]
    for end in accumulate(metadata.row_group(at).num_rows for at in range(metadata.num_row_groups)):
        if ends[-1] + ROWS <= end < metadata.num_rows:
            ends.append(end)
    return [range(start, end) for start, end in pairwise([*ends, metadata.num_rows])]


def _rows(path: Path, rows: range, columns: Collection[str]) -> pa.Table:
    with pq.ParquetFile(path) as file:
        sizes = (file.metadata.row_group(at).num_rows for at in range(file.num_row_groups))
        spans = list(pairwise([0, *accumulate(sizes)]))
        groups = [at for at, (lo, hi) in enumerate(spans) if lo < rows.stop and hi > rows.start]
        table = file.read_row_groups(groups, [n for n in file.schema_arrow.names if n in columns])
        return table.slice(rows.start - spans[groups[0]][0], len(rows)) if groups else table


def read_part(files: Sequence[Path], rows: range, columns: Collection[str]) -> pd.DataFrame:
    """Return the same rows of some files side by side, with the types of `pandas.read_parquet`."""
    frame = pd.DataFrame(index=range(len(rows)))
    for path in files:
        table = _rows(path, rows, set(columns) - set(frame))
        frame = pd.concat([frame, table.to_pandas().reset_index(drop=True)], axis=1)
    return frame


def relative_to_folder(path: Path, folder: Path) -> str:
    """Return a path as seen from an output folder, so that both can be moved together."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.absolute().as_posix()


@dataclass(frozen=True)
class Published:
    """An output folder with its summary."""

    folder: Path
    summary: Summary

    @classmethod
    def at(cls, folder: Path) -> Published | None:
        """Return what a folder has published, or None if it holds no summary of tieout's."""
        with contextlib.suppress(OSError, ValueError):
            summary = Summary.read(folder)
            if summary.run.id and summary.gate and summary.gate.passed:
                return cls(folder, summary)
        return None

    @property
    def first_release(self) -> bool:
        """Is it the first release's? That had no routing, a bare T, and the typed view as data."""
        return self.summary.routing is None

    @property
    def period(self) -> str | None:
        """The period that the run was given. The first release has it in the run's name only."""
        run = self.summary.run
        return run.period if run.has("period") else run.name.partition(", ")[2] or None

    @property
    def live_folder(self) -> Path:
        """The folder in which it was published. That is another if it is a kept release."""
        return self.folder.resolve().parents[1] if (self.folder / KEPT).is_file() else self.folder

    @property
    def journal(self) -> Path:
        """The folder of the journal of the run that published it."""
        return self.live_folder / WORK / "runs" / self.summary.run.id

    @property
    def job_file(self) -> Path | None:
        """The run's job file, if it is still there."""
        places = [self.live_folder / job] if (job := self.summary.run.job) else []
        with contextlib.suppress(OSError, ValueError, KeyError):
            places.append(Path(read_json(self.journal / "start.json")["job"]))
        return next((path.resolve() for path in places if path.is_file()), None)

    @property
    def tolerance(self) -> Tolerance:
        settings = self.summary.settings
        each = dict.fromkeys(("equalities", "inequalities"), settings["tolerance"])
        return Tolerance(**settings.get("tolerances", each))

    def rules(self) -> tuple[list[Rule], Routing]:
        """Return the hard and soft rules, and the routing."""
        columns = CONSTANTS if self.first_release else ()
        rules = [
            Rule(one.name, parse_printed(one.rule, columns), "summary.json", Role(one.role))
            for one in self.summary.rules
            if one.role != Role.CHECK_ONLY
        ]
        if self.first_release:
            return rules, Routing()
        hard = [rule for rule in rules if rule.role == Role.HARD]
        return rules, find_routing(hard).with_data(self.summary.routing or {})

    def record_rules(self) -> RecordRules:
        """Return what each record must meet, for a folder whose saved suite cannot be run."""
        (rules, routing), schema = self.rules(), pq.read_schema(self.folder / "data.parquet")

        def as_stored(name: str) -> Kind:
            stored = schema.field(name).type if name in schema.names else pa.float64()
            numeric = pa.types.is_integer(stored) or pa.types.is_floating(stored)
            return Kind.NUMBER if numeric else Kind.LOGICAL if stored == pa.bool_() else Kind.TEXT

        types = {
            name: ColumnType(Kind(one.kind or as_stored(name)), date_format=one.format)
            for name, one in self.summary.variables.items()
        }
        hard = [rule for rule in rules if rule.role == Role.HARD]
        return RecordRules(hard, types, self.tolerance, routing)
