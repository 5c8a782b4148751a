"""Random rule sets with a meaning of their own, and a brute force independent of tieout."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy.optimize import linprog

NUMBERS, LEVELS = ["w", "x", "y", "z"], ["p", "q", "r"]
_OPPOSITE = {"<=": [">"], "<": [">="], ">=": ["<"], ">": ["<="], "==": ["<", ">"]}


@dataclass(frozen=True)
class Linear:
    terms: tuple
    operator: str
    limit: int

    def __str__(self):
        left = " + ".join(f"{c} * {name}" for c, name in zip(self.terms, NUMBERS, strict=True) if c)
        return f"{left} {self.operator} {self.limit}"

    def opposites(self):
        return [Linear(self.terms, operator, self.limit) for operator in _OPPOSITE[self.operator]]


@dataclass(frozen=True)
class Among:
    levels: tuple

    def __str__(self):
        return f"kind %in% c({', '.join(map(repr, self.levels))})"

    def opposites(self):
        return [Among(tuple(level for level in LEVELS if level not in self.levels))]


_linear = st.builds(
    Linear,
    st.tuples(*[st.sampled_from([0, 0, 1, -1, 2])] * 4).filter(any),
    st.sampled_from(["<=", ">=", "==", "<", ">"]),
    st.integers(-4, 8),
)
_atom = _linear | st.builds(
    Among, st.lists(st.sampled_from(LEVELS), min_size=1, max_size=2, unique=True).map(tuple)
)
rule_sets = st.tuples(
    st.lists(_linear, min_size=1, max_size=4), st.lists(st.tuples(_atom, _atom), max_size=2)
)
records = st.fixed_dictionaries(
    {name: st.none() | st.integers(-3, 9) | st.integers(0, 4) for name in NUMBERS}
    | {"kind": st.sampled_from([*LEVELS, None])}
)


def texts(rules):
    plain, conditional = rules
    everything = ["w + x + y + z <= 1000", str(Among(tuple(LEVELS)))]
    return [*map(str, plain), *(f"if ({one}) {other}" for one, other in conditional), *everything]


def table(rows):
    return pd.DataFrame(rows).astype(dict.fromkeys(NUMBERS, float)).assign(id=range(len(rows)))


def _solvable(atoms, record):
    levels = {record["kind"]} if record["kind"] else set(LEVELS)
    if not levels.intersection(*(atom.levels for atom in atoms if isinstance(atom, Among))):
        return False
    rows, limits = [[1, 1, 1, 1]], [1000]
    for atom in (atom for atom in atoms if isinstance(atom, Linear)):
        for sign in {"<": [1], ">": [-1], "=": [1, -1]}[atom.operator[0]]:
            rows.append(sign * np.array(atom.terms))
            limits.append(sign * atom.limit - 1e-3 * (len(atom.operator) == 1))
    return (
        linprog(np.zeros(4), rows, limits, bounds=[(record[name],) * 2 for name in NUMBERS]).status
        == 0
    )


def completable(rules, record):
    plain, conditional = rules
    choices = [[*condition.opposites(), then] for condition, then in conditional]
    return any(_solvable([*plain, *chosen], record) for chosen in itertools.product(*choices))


def least_weight(rules, record, weights):
    """Try every set of reported cells, cheapest first; None if the rules contradict each other."""
    reported = [name for name, value in record.items() if value is not None]
    sets = [s for size in range(len(reported) + 1) for s in itertools.combinations(reported, size)]
    for names in sorted(sets, key=lambda names: sum(weights[name] for name in names)):
        if completable(rules, record | dict.fromkeys(names)):
            return sum(weights[name] for name in names)
    return None
