"""Comparisons that only count conditions, such as `(a > 0) + (b > 0) <= 1`, as clauses.

Going through the conditions one by one would double the clauses with each of them.
"""

from collections.abc import Callable, Iterator, Sequence

from tieout.rules.clauses.forms import ONE, Clauses, Form, all_of, any_of
from tieout.rules.clauses.pieces import NotLinear, Scope, pieces
from tieout.rules.evaluation.functions import CONDITION
from tieout.rules.shapes import operands, result_of
from tieout.rules.syntax import COMPARISONS, NEGATED, Node, call, column, minus

_NOISE = 1e-9


def _least_sets(sizes: Sequence[float], room: float, first: int = 0) -> Iterator[tuple[int, ...]]:
    """Yield the minimal sets of positions whose `sizes`, largest first, exceed `room` in sum."""
    if room < 0:
        yield ()
        return
    for at in range(first, len(sizes)):
        if sum(sizes[at:]) > room:
            yield from ((at, *rest) for rest in _least_sets(sizes, room - sizes[at], at + 1))


def count_clauses(
    node: Node, holds: bool, clauses: Callable[[Node, bool], Clauses]
) -> Clauses | None:
    """Return the clauses of such a comparison, given those of a condition; None for any other."""
    counted = list(operands(node))
    counts = all(in_sum and result_of(part) == CONDITION for part, in_sum in counted)
    if node.kind not in COMPARISONS or not counts:
        return None
    places = {id(part): column(str(at)) for at, (part, _) in enumerate(counted)}
    try:
        sides = node.rewritten(lambda part: places.get(id(part))).operands
        piece, *others = pieces(minus(*sides), Scope())
    except NotLinear:
        return None
    if others or piece.bottom != ONE:
        return None

    def below_zero(form: Form, strictly: bool) -> Clauses:
        """Forbid each set of conditions that together would take the form above zero."""
        terms = sorted(form.terms, key=lambda term: -abs(term[1]))
        unmet = [clauses(call("isTRUE", counted[int(at)][0]), c < 0) for (at,), c in terms]
        margin = -_NOISE if strictly else _NOISE
        room = -form.constant - sum(c for _, c in terms if c < 0) + margin
        sets = _least_sets([abs(c) for _, c in terms], room)
        return all_of(any_of(unmet[at] for at in chosen) for chosen in sets)

    operator = node.kind if holds else NEGATED[node.kind]
    signs = {"<": (1,), ">": (-1,)}.get(operator[0], (1, -1))
    halves = (below_zero(piece.top * sign, operator in ("<", ">", "!=")) for sign in signs)
    return any_of(halves) if operator == "!=" else all_of(halves)
