"""What the rules take from the data: special codes, dates, counts and nested routes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tieout.data.kinds import QUANTITIES, Kind
from tieout.data.view import ColumnType
from tieout.io.cells.dates import OPEN_END
from tieout.job.code_lists import count_rule
from tieout.job.input import JobInput
from tieout.job.rulebook import Rulebook
from tieout.notes import About, Note
from tieout.rules.evaluation.confront import evaluate, not_applicable
from tieout.rules.rule import Rule
from tieout.rules.special_codes import special_codes
from tieout.rules.syntax import Node, column, column_behind, joined, literal


def _unless_open(rule: Rule, open_ended: set[str]) -> Rule:
    """An open end lies after every date, but at no distance from it. So no sum applies to it."""
    names = [name for name in rule.summed if column_behind(name) in open_ended]
    if not names:
        return rule
    ended = [Node("<", (column(name), literal(OPEN_END))) for name in names]
    return replace(rule, tree=Node("if", (joined("&", ended), rule.tree)))


def with_types(
    job: JobInput,
    rules: Rulebook,
    types: Mapping[str, ColumnType],
    variables: Sequence[str],
    notes: list[Note],
) -> Rulebook:
    """Return the rules knowing which columns hold codes, dates and counts."""
    guessed, special = special_codes(rules.hard), {}
    for name in (name for name, type_ in types.items() if type_.kind == Kind.NUMBER):
        declared = job.column(name).special
        if codes := guessed.get(name) if declared is None else declared:
            special[name] = tuple(sorted(set(codes)))
        if codes and declared is None:
            listed = ", ".join(f"{code:.0f}" for code in codes)
            notes.append(Note.of(About.SPECIAL_CODES, names=[name], codes=listed))
    dates = [name for name, type_ in types.items() if type_.kind == Kind.DATE]
    counts = [
        count_rule(name, special.get(name, ()))
        for name in variables
        if job.column(name).kind == "count" and name not in job.fixed_columns
    ]
    dates += [name for name in rules.previous if column_behind(name) in dates]
    special |= {n: special[column_behind(n)] for n in rules.previous if column_behind(n) in special}
    routing = replace(rules.routing, special=special, dates=frozenset(dates))
    categories = [name for name in variables if types[name].kind not in QUANTITIES]
    tolerance = rules.tolerance.with_codes(categories + dates)
    open_ended = {name for name, type_ in types.items() if type_.has_open_end}
    guarded = (_unless_open(rule, open_ended) for rule in rules.all)
    return replace(rules, all=(*guarded, *counts), routing=routing, tolerance=tolerance)


@dataclass
class NestedRoutes:
    """Finds out whether a question is skipped with its filter, where no rule says so."""

    rules: Rulebook
    answered: Counter[tuple[str, str]] = field(default_factory=Counter)  # less the empty cells

    def add(self, view: pd.DataFrame) -> None:
        """Take in some records."""
        routing = self.rules.routing
        for name in routing.skips:
            for other in routing.unasked_filters(name):
                empty = view[name].isna().to_numpy()[not_applicable(view, other, routing)]
                self.answered[name, other] += int(np.where(empty, -1, 1).sum())

    def settle(self, notes: list[Note]) -> Rulebook:
        """Return the rules with those routes that most of the records concerned follow."""
        follows: dict[str, tuple[str, ...]] = {}
        for (name, other), surplus in sorted(self.answered.items()):
            if surplus <= 0:
                follows[name] = (*follows.get(name, ()), other)
            fate = "left empty" if surplus <= 0 else "filled"
            notes.append(Note.of(About.ROUTE_GUESSED, names=[name], filter=other, fate=fate))
        nothing = pd.DataFrame(index=[0])
        unrouted = [
            name
            for name, skips in self.rules.routing.skips.items()
            if not any(skip.names() or evaluate(nothing, skip)[0] for skip in skips)
        ]
        if unrouted:
            notes.append(Note.of(About.NEVER_SKIPPED, names=unrouted))
        return replace(self.rules, routing=replace(self.rules.routing, follows=follows))
