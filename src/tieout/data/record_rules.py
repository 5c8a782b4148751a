"""What a published record must meet, with all that it takes to check that without the job."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tieout.data.kinds import Kind
from tieout.data.previous import with_previous
from tieout.data.schema import Schema
from tieout.data.view import ColumnType, typed_view
from tieout.io.cells.notation import Notation
from tieout.rules.evaluation.confront import Verdict, confront
from tieout.rules.routing import Routing
from tieout.rules.rule import Rule
from tieout.rules.syntax import PREVIOUS, quote
from tieout.rules.tolerance import Tolerance

_AS_STORED = ColumnType(Kind.LABEL)


def published_name(name: str) -> str:
    """Return the column of data.parquet, or of previous.parquet, that a rule's name reads."""
    return quote(name) if name.startswith(PREVIOUS) else name


@dataclass(frozen=True)
class RecordRules:
    """The hard rules, and how the published columns are read for them."""

    rules: Sequence[Rule]
    types: Mapping[str, ColumnType]  # of the completed columns
    tolerance: Tolerance
    routing: Routing

    @classmethod
    def of(cls, schema: Schema) -> RecordRules:
        types = {name: schema.types[name].completed() for name in schema.completed}
        return cls(schema.rules.hard, types, schema.rules.tolerance, schema.rules.routing)

    def describe(self, names: Iterable[str]) -> list[dict[str, Any]]:
        """Return as plain data how some columns are read, without false or empty entries."""
        described = []
        for name in names:
            facts: dict[str, Any] = {
                "name": published_name(name),
                "may_be_skipped": name in self.routing.skips,
                "special_codes": list(self.routing.special.get(name, ())),
                "date": name in self.routing.dates,
                "no_tolerance": name in self.tolerance.codes,
            }
            if type_ := self.types.get(name):
                facts |= {
                    "kind": str(type_.kind),
                    "decimal": type_.notation.decimal,
                    "date_format": type_.date_format,
                    "truths": list(type_.truths),
                }
            described.append({key: value for key, value in facts.items() if value})
        return described

    @classmethod
    def described(
        cls, rule: Rule, columns: Sequence[Mapping[str, Any]], tolerance: Mapping[str, float]
    ) -> RecordRules:
        """Return one rule with what `describe` said of its columns."""
        by_name = {column["name"]: column for column in columns}
        facts = {name: by_name.get(published_name(name), {}) for name in rule.variables}

        def having(key: str) -> list[str]:
            return [name for name, column in facts.items() if column.get(key)]

        types = {
            name: ColumnType(
                Kind(facts[name]["kind"]),
                Notation(decimal=facts[name].get("decimal")),
                truths=tuple(facts[name].get("truths", ())),
                date_format=facts[name].get("date_format"),
            )
            for name in having("kind")
        }
        routing = Routing(
            skips=dict.fromkeys(having("may_be_skipped"), ()),
            special={name: tuple(facts[name]["special_codes"]) for name in having("special_codes")},
            dates=frozenset(having("date")),
        )
        limits = Tolerance(**dict[str, Any](tolerance)).with_codes(having("no_tolerance"))
        return cls([rule], types, limits, routing)

    def passes(self, rule: Rule, published: pd.DataFrame) -> np.ndarray:
        """Return which records pass a rule. A gap that leaves it undecided is no pass."""
        columns = published[[published_name(name) for name in rule.variables]]
        recalled = [quote(name) for name in rule.variables if name.startswith(PREVIOUS)]
        types = {name: self.types.get(name, _AS_STORED) for name in columns if name not in recalled}
        view = typed_view(columns, types)
        if recalled:  # pandas reads logicals with gaps as objects
            view = with_previous(view, columns[recalled].convert_dtypes())
        verdicts = confront(view, [rule], self.tolerance, self.routing, finished=True)
        return np.asarray(verdicts[:, 0] == Verdict.PASS)
