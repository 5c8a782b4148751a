"""What the records show of the variables and the classes, gathered part by part."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tieout.data.kinds import QUANTITIES, Kind
from tieout.io.cells import columns as c
from tieout.job.rulebook import Rulebook
from tieout.rules.evaluation.confront import evaluate
from tieout.rules.lists import Listed
from tieout.rules.routing import Routing
from tieout.rules.syntax import Node, hidden
from tieout.rules.usage import Usage

_MANY_LEVELS = 200
_MOST_DECIMALS = 4  # beyond which values count as computed, not as written down
_MOST_DIGITS = 13  # that a float holds with room to spare for sums


def _as_cell(level: Any, like: pd.Series) -> Any:
    """Return a category that no record has as a value of the column's type, or None."""
    if isinstance(like.dtype, pd.CategoricalDtype):
        like = like.cat.categories.to_series()
        if listed := [cell for cell in like.tolist() if c.label(cell) == c.label(level)]:
            return listed[0]
    text = str(level).upper() if isinstance(level, bool) else c.label(level)
    if c.is_logical(like):
        return {"true": True, "false": False}.get(text.lower())
    try:
        if like.dtype == object and not all(isinstance(cell, str) for cell in like):
            cell = pa.scalar(text).cast(pa.array(like).type).as_py()  # such as Python's dates
        else:
            cell = pd.Series([text], dtype=object).astype(like.dtype).tolist()[0]
    except (ValueError, TypeError, OverflowError, NotImplementedError):
        return None
    return cell if c.label(cell) == text else None


def _decimals(values: np.ndarray) -> float:
    """Return how many decimals it takes to write some values, apart from a float's noise."""
    if (values == np.rint(values)).all():
        return 0
    for decimals in range(1, _MOST_DECIMALS + 1):
        values = values[np.abs(values - values.round(decimals)) > 1e-14 * np.abs(values)]
        if not len(values):
            return decimals
    return np.inf


@dataclass
class Profile:
    """Nothing in it depends on the order of the records, or on how they were cut into parts."""

    classes: dict[tuple[str, ...], set[str]]  # per factor
    seen: dict[str, set[Any]] = field(default_factory=dict)  # categories, in history too
    written: dict[str, dict[str, Any]] = field(default_factory=dict)  # per label: a delivered cell
    examples: dict[str, pd.Series] = field(default_factory=dict)  # of each category's column type
    decimals: dict[str, float] = field(default_factory=dict)  # of the quantities with a value
    largest: dict[str, float] = field(default_factory=dict)  # in magnitude
    negative: set[str] = field(default_factory=set)

    def add(self, delivered: pd.DataFrame, view: pd.DataFrame, kinds: Mapping[str, Kind]) -> None:
        """Take in some records; `kinds` are those of the variables."""
        for name, kind in kinds.items():
            if kind not in QUANTITIES:
                self._add_categories(delivered[name], view, name)
                continue
            values = c.floats(view[name])
            if len(values := values[~np.isnan(values)]):
                self.decimals[name] = max(self.decimals.get(name, 0), _decimals(values))
                self.largest[name] = max(self.largest.get(name, 0), np.abs(values).max())
                self.negative.update([name] if values.min() < 0 else [])
        for names, labels in self.classes.items():
            labels.update(pd.unique(c.class_labels(view, names)))

    def add_history(self, rows: pd.DataFrame, kinds: Mapping[str, Kind]) -> None:
        """Take in other periods' categories and signs, and the decimals that no record shows."""
        for name, kind in kinds.items():
            if kind not in QUANTITIES:
                self.seen[name].update(rows[name].dropna().unique().tolist())
            elif len(values := c.floats(rows[name].dropna())):
                self.negative.update([name] if values.min() < 0 else [])
                if name not in self.decimals:
                    self.decimals[name], self.largest[name] = _decimals(values), abs(values).max()

    def step(self, name: str, kind: Kind) -> float:
        """Return what a variable's last digit is worth, or 0 if it has no last digit.

        A variable that nobody reports is written as finely as any other.
        """
        if kind not in QUANTITIES or (kind == Kind.DATE and name not in self.decimals):
            return 1.0
        decimals = self.decimals.get(name, max(self.decimals.values(), default=0))
        step = 10.0**-decimals
        return step if not decimals or self.largest.get(name, 0) < step * 10**_MOST_DIGITS else 0.0

    def add_terms(self, view: pd.DataFrame, terms: Mapping[str, Node], routing: Routing) -> None:
        """Take in the texts that functions of fixed columns give in some records."""
        for name, term in terms.items():
            if (values := evaluate(view, term, routing)).dtype == object:
                self.seen.setdefault(name, set()).update(map(c.label, set(values) - {None}))

    def add_assigned(self, view: pd.DataFrame, rules: Rulebook) -> None:
        """Take in the categories that the corrections can give to some records."""
        for part in (part for correction in rules.corrections for part in correction.walk()):
            for name, value in (assignment.operands for assignment in part.assignments):
                if name.value in self.seen and value.kind != "logical":
                    cells = pd.Series(evaluate(view, value, rules.routing))
                    self.seen[name.value].update(cells.dropna().unique().tolist())

    def _add_categories(self, column: pd.Series, view: pd.DataFrame, name: str) -> None:
        for copy in {name, hidden("override", name)}.intersection(view):
            self.seen.setdefault(name, set()).update(view[copy].dropna().unique().tolist())
        rows = np.flatnonzero(~column.duplicated() & view[name].notna())
        written = self.written.setdefault(name, {})
        for label, cell in zip(
            c.labels(view[name].iloc[rows]), column.iloc[rows].tolist(), strict=True
        ):
            spellings = written.get(label, cell), cell
            written[label] = min(spellings, key=lambda one: (len(str(one)), str(one)))
        if len(rows) or name not in self.examples:
            self.examples[name] = column.iloc[rows[:1]]

    def add_spellings(self, name: str, spelled: Iterable[tuple[Any, Any]]) -> None:
        """Take in how another table writes some levels, if both have them as text."""
        if isinstance(self.examples[name].dtype, pd.StringDtype):
            texts = {c.label(level): cell for level, cell in spelled if isinstance(cell, str)}
            self.written[name] = texts | self.written[name]

    def levels(self, name: str, kind: Kind, uses: dict[str, Usage], is_id: bool) -> tuple[Any, ...]:
        """Return the categories seen or named, in the column and in those it is equated with."""
        if kind == Kind.LOGICAL:
            return (False, True)
        related = [name]
        for member in related:
            related += [p for p in uses.get(member, Usage()).partners if p not in related]
        named = [value for member in related for value in uses.get(member, Usage()).values]
        named += [False, True] if any(isinstance(value, bool) for value in named) else []
        spans = [span for member in related for span in uses.get(member, Usage()).spans]
        spell: Any = float if kind == Kind.NUMERIC_CODE else c.label
        seen = {spell(value) for member in related for value in self.seen.get(member, ())}
        if is_id and len(related) == 1:
            matching = set(filter(Listed(tuple(named), tuple(spans)).__contains__, seen))
            return (*sorted(matching), *sorted(seen - matching)[:1])
        present = Listed(tuple(seen))
        named += [span.low for span in spans if not any(x in Listed((), (span,)) for x in seen)]
        levels = sorted(seen | {spell(value) for value in named if value not in present})
        if len(levels) > _MANY_LEVELS:  # codes outside a long list go last: it is then one interval
            longest = max(
                (uses[member].values for member in sorted(related) if member in uses),
                key=len,
                default=[],
            )
            valid = Listed(tuple(longest))
            levels.sort(key=lambda level: level not in valid)
        return tuple(levels)

    def spellings(self, name: str, levels: tuple[Any, ...]) -> tuple[Any, ...] | None:
        """Return each category as the delivered column writes it; None if its type cannot."""
        written, like = self.written[name], self.examples[name]
        plain = isinstance(like.dtype, pd.StringDtype)
        cells = tuple(
            written[label]
            if (label := c.label(level)) in written
            else label
            if plain and isinstance(level, str)
            else _as_cell(level, like)
            for level in levels
        )
        return None if any(cell is None for cell in cells) else cells
