"""The right side of `%in%`: fixed values, spans of numbers, and perhaps NA."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tieout import limits
from tieout.errors import RuleError
from tieout.rules.language.signatures import bind
from tieout.rules.syntax import Node, fixed_value

FEW = 20  # values, up to which numbers are taken for codes


@dataclass(frozen=True)
class Span:
    """The numbers from `low` to `high`, `step` apart."""

    low: float
    high: float
    step: float = 1.0

    def __len__(self) -> int:
        return round((self.high - self.low) / self.step) + 1

    def __contains__(self, value: float) -> bool:
        steps = (value - self.low) / self.step
        return -0.5 < steps < len(self) - 0.5 and abs(steps - round(steps)) < 1e-9

    def values(self) -> tuple[float, ...]:
        """Return each of its numbers."""
        return tuple(round(self.low + at * self.step, 12) for at in range(len(self)))


@dataclass(frozen=True)
class Listed:
    """What a list holds. A span of few numbers is among the `values`."""

    values: tuple[Any, ...] = ()
    spans: tuple[Span, ...] = ()
    missing: bool = False

    @cached_property
    def _index(self) -> tuple[set[Any], set[float | None]]:
        return set(self.values), {_number(v) for v in self.values if isinstance(v, str)} - {None}

    def __contains__(self, level: Any) -> bool:
        """Is a category named here? The code '01' is the number 1, but not the code '1'."""
        named, in_texts = self._index
        if level in named:
            return True
        number = _number(level)
        if number is None:
            return False
        in_kind = named if isinstance(level, str) else in_texts
        return number in in_kind or any(number in span for span in self.spans)


def _number(value: Any) -> float | None:
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (ValueError, TypeError):
        return None


def _span(node: Node) -> Span:
    given = dict(zip(("from", "to"), node.operands, strict=False))
    given = given if node.kind == ":" else bind(node, "from to by? length.out?")
    numbers = {name: fixed_value(part) for name, part in given.items()}
    if not all(isinstance(x, float) and math.isfinite(x) for x in numbers.values()):
        raise RuleError(f"the ends and the step of '{node}' must be fixed numbers")
    start, length = numbers["from"], numbers["to"] - numbers["from"]
    step = numbers.get("by", math.copysign(1.0, length))
    if numbers.get("length.out", 0) > 1:
        step = length / (numbers["length.out"] - 1)
    if not step or not 0 <= length / step < 2**53:
        raise RuleError(f"the steps of '{node}' do not lead to its end")
    low, high = sorted([start, start + math.floor(length / step + 1e-10) * step])
    return Span(low, high, abs(step))


def listed(node: Node) -> Listed:
    """Return what a literal, `c(...)`, `1:5` or `seq(...)` holds."""
    values: list[Any] = []
    spans, missing, pending = [], False, [node]
    while pending:
        part = pending.pop()
        if (value := fixed_value(part)) is not None:
            values.append(value)
        elif part.kind == "missing":
            missing = True
        elif part.calls("c") or (part.calls("as.Date") and len(part.operands) == 1):
            pending += part.operands[::-1]
        elif part.kind == "argument":  # c(small = 1, large = 2)
            pending += part.operands
        elif part.kind == ":" or part.calls("seq"):
            span = _span(part)
            if len(span) > FEW:
                spans.append(span)
            else:
                values += span.values()
        else:
            raise RuleError("%in% needs fixed values on its right, such as c('a', 'b') or 1:5")
    if len(values) > limits.CODES:
        raise RuleError(f"it lists more values than the limit of {limits.CODES:,}")
    return Listed(tuple(values), tuple(spans), missing)
