"""What the columns' types and the records add to the rules: codes, dates, counts and routes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.enforcement import NO_LEVELS, Enforced, waiver_of
from tieout.data.kinds import QUANTITIES, Kind, rule_usage
from tieout.data.view import ColumnType
from tieout.errors import InputError, confidential
from tieout.intake.profile import Profile
from tieout.job.code_lists import count_rule
from tieout.job.model import Job
from tieout.job.rulebook import Rulebook
from tieout.rules.evaluation.confront import evaluate, not_applicable
from tieout.rules.evaluation.functions import CONDITION, NUMBER
from tieout.rules.routing import Routing, status_of
from tieout.rules.shapes import result_of
from tieout.rules.special_codes import special_codes
from tieout.rules.syntax import PREVIOUS
from tieout.rules.usage import usage


def with_types(
    job: Job,
    rules: Rulebook,
    types: Mapping[str, ColumnType],
    variables: Sequence[str],
    notes: list[str],
) -> Rulebook:
    """Return the rules knowing which columns hold codes, dates and counts."""
    guessed, special = special_codes(rules.hard), {}
    for name in (name for name, type_ in types.items() if type_.kind == Kind.NUMBER):
        declared = job.column(name).special
        if codes := guessed.get(name) if declared is None else declared:
            special[name] = special[PREVIOUS + name] = tuple(sorted(set(codes)))
        if codes and declared is None:
            notes.append(
                f"In {name}, {', '.join(f'{code:.0f}' for code in codes)} was taken as a special "
                "code and no amount. If it is an amount, declare `special: []` under `columns`."
            )
    dates = [name for name, type_ in types.items() if type_.kind == Kind.DATE]
    counts = [
        count_rule(name, special.get(name, ()))
        for name in variables
        if job.column(name).kind == "count" and name not in job.fixed_columns
    ]
    in_use = {*types, *rules.previous}
    routing = replace(
        rules.routing,
        special={name: codes for name, codes in special.items() if name in in_use},
        dates=frozenset(in_use & {*dates, *(PREVIOUS + name for name in dates)}),
    )
    categories = [name for name in variables if types[name].kind not in QUANTITIES]
    tolerance = rules.tolerance.with_codes(categories + dates + [PREVIOUS + n for n in dates])
    return replace(rules, all=(*rules.all, *counts), routing=routing, tolerance=tolerance)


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

    def settled(self, notes: list[str]) -> Rulebook:
        """Return the rules with those routes that most of the records concerned follow."""
        follows: dict[str, tuple[str, ...]] = {}
        for (name, other), surplus in sorted(self.answered.items()):
            if surplus <= 0:
                follows[name] = (*follows.get(name, ()), other)
            fate = "left empty" if surplus <= 0 else "filled"
            notes.append(
                f"No rule says whether {name} applies where {other} does not. It was {fate} "
                f"there, as in most such records. A rule on is.na({other}) settles it."
            )
        nothing = pd.DataFrame(index=[0])
        unrouted = [
            name
            for name, skips in self.rules.routing.skips.items()
            if not any(skip.names() or evaluate(nothing, skip)[0] for skip in skips)
        ]
        if unrouted:
            notes.append(
                f"No rule skips {', '.join(unrouted)}, so an empty cell is a gap. To skip a "
                "question, write `if (condition) is.na(x)`."
            )
        return replace(self.rules, routing=replace(self.rules.routing, follows=follows))


def _unseen(name: str, routing: Routing) -> tuple[str, ...]:
    if name in routing.skips:
        return NO_LEVELS
    raise InputError(
        f"No record has a value for the category '{confidential(name)}', and no rule names one. "
        "Give its `codes` under `columns`."
    )


def solver_variables(
    job: Job,
    rules: Rulebook,
    solved: Enforced,
    variables: Sequence[str],
    kinds: Mapping[str, Kind],
    profile: Profile,
) -> tuple[tuple[str, ...], dict[str, tuple[Any, ...]]]:
    """Return the variables followed by the hidden ones, and the levels of all categories."""
    uses, routing, names = rule_usage(rules), rules.routing, [*variables, *solved.given]
    for name, use in usage([*solved.hard, *solved.soft]).items():
        for term in set(use.partners) & set(solved.terms) if name in uses else ():
            uses[name].values += sorted(profile.seen.get(term, ()))
    levels: dict[str, tuple[Any, ...]] = {}
    for name in names:
        own = name.removeprefix(PREVIOUS)
        if name not in solved.terms:
            if kinds[own] not in QUANTITIES:
                levels[name] = profile.levels(own, kinds[own], uses, own in job.id) or _unseen(
                    own, routing
                )
        elif (result := result_of(solved.terms[name])) != NUMBER:
            texts = tuple(sorted(profile.seen.get(name) or ["?"]))
            levels[name] = (False, True) if result == CONDITION else texts
    optional = [name for name in names if len(routing.statuses(name)) > 1]
    levels |= {status_of(name): routing.statuses(name) for name in optional}
    return (*names, *map(status_of, optional), *map(waiver_of, routing.skips)), levels
