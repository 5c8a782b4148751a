"""How far each comparison may be off. The solver and the gate both ask here."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

DEFAULT_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Tolerance:
    """What is allowed besides float rounding, for amounts in a rule's consequence."""

    equalities: float = DEFAULT_TOLERANCE
    inequalities: float = DEFAULT_TOLERANCE
    codes: tuple[str, ...] = ()  # columns that hold no amounts

    @property
    def exact(self) -> Tolerance:
        """The tolerance of conditions, negations and lists of values: never above the default."""
        least = min(DEFAULT_TOLERANCE, self.equalities, self.inequalities)
        return Tolerance(least, least)

    def of(self, operator: str, names: Iterable[str] = ()) -> float:
        """Return the tolerance of a comparison of some columns. A strict one is exact."""
        if operator in ("<", ">", "!=") or all(name in self.codes for name in names):
            return self.exact.equalities
        return self.equalities if operator == "==" else self.inequalities

    def with_codes(self, names: Iterable[str]) -> Tolerance:
        """Return the tolerance with more columns known to hold codes."""
        return replace(self, codes=tuple(sorted({*self.codes, *names})))
