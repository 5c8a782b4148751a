"""The balances and signs that a table suggests, for a first set of rules."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tieout.rules.syntax import quote

_ROWS_FITTED, _ROWS_TESTED = 150, 20_000
MOST_COLUMNS = 150


@dataclass(frozen=True)
class Suggestion:
    """A rule, and how many of the records that could break it pass."""

    rule: str
    passing: int
    tested: int


def _sparse_fit(others: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Fit by least absolute deviations, to ignore wrong records, with an L1 penalty on slopes."""
    rows, terms = others.shape
    cost = np.r_[np.full(2 * terms, 1e-4), np.ones(2 * rows)]
    equations = sparse.hstack([others, -others, sparse.eye_array(rows), -sparse.eye_array(rows)])
    fit = linprog(cost, A_eq=equations, b_eq=target, bounds=(0, 1))
    return fit.x[:terms] - fit.x[terms : 2 * terms] if fit.success else np.zeros(terms)


def _trimmed_fit(others: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return whole slopes. Refit on the best-fitting records, as a wrong predictor biases them."""
    kept = np.arange(len(target))
    for _ in range(3):
        slopes = _sparse_fit(others[kept], target[kept])
        if np.abs(slopes - np.rint(slopes)).max(initial=0) < 1e-6:
            break
        kept = np.argsort(np.abs(others @ slopes - target))[: 1 + int(0.65 * len(target))]
    return np.rint(slopes)


def _support(values: np.ndarray, balance: np.ndarray) -> tuple[int, int]:
    """Count the records that pass and that can be tested. None passes if a term is always 0."""
    terms = values[:, balance != 0] * balance[balance != 0]
    terms = terms[~np.isnan(terms).any(axis=1) & (terms != 0).any(axis=1)]
    holds = np.abs(terms.sum(axis=1)) <= 1e-8 + 1e-15 * np.abs(terms).sum(axis=1)
    return int(holds.sum() * (terms[holds] != 0).any(axis=0).all()), len(terms)


def _mostly_holds(values: np.ndarray, balance: np.ndarray) -> bool:
    if np.abs(balance).max() != 1 or np.count_nonzero(balance) < 3:
        return False
    passing, tested = _support(values, balance)
    return passing >= max(3, 0.6 * tested)


def _fit_balances(rows: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each column's best balance with the others, on rows in which a gap counts as 0."""
    rows = np.nan_to_num(rows)
    rows /= np.abs(rows).sum(axis=1, keepdims=True) + 1e-300
    sizes, columns = np.abs(rows).sum(axis=0), np.arange(rows.shape[1])
    for j in columns:
        # A total is no smaller than its parts: leaving larger columns out finds its own balance.
        for others in ((sizes <= sizes[j]) & (columns != j), columns != j):
            balance = -1.0 * (columns == j)
            balance[others] = _trimmed_fit(rows[:, others], rows[:, j])
            yield balance


def _sums_of_two(rows: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each a + b == c that holds in most rows with all three values. Gaps mislead a fit."""
    known = ~np.isnan(rows)
    for a, b in itertools.combinations(range(rows.shape[1]), 2):
        both = known[:, a] & known[:, b]
        sums, others = (rows[both, a] + rows[both, b])[:, None], rows[both]
        passing = (np.abs(sums - others) <= 1e-9 * np.abs(sums)).sum(axis=0)
        for c in np.flatnonzero(passing >= np.maximum(3, 0.5 * known[both].sum(axis=0))):
            balance = np.zeros(rows.shape[1])
            balance[[a, b]] = 1
            balance[c] -= 1
            yield balance


def _text(balance: np.ndarray, names: list[str]) -> str:
    sides = [
        [quote(name) for name, c in zip(names, balance, strict=True) if c * sign > 0]
        for sign in (1, -1)
    ]
    return " == ".join(" + ".join(side) or "0" for side in sorted(sides, key=len, reverse=True))


def suggest_balances(values: np.ndarray, names: list[str]) -> list[Suggestion]:
    """Return independent balances, shortest first."""
    if len(names) < 3:
        return []
    gaps = np.isnan(values).sum(axis=1)
    fullest, complete = values[np.argsort(gaps, kind="stable")[:_ROWS_FITTED]], values[gaps == 0]
    tried = [*_fit_balances(fullest), *_sums_of_two(fullest)]
    if len(names) < len(complete) < len(fullest):
        tried += _fit_balances(complete)
    distinct = {balance.tobytes(): balance for balance in tried}.values()
    supported = [balance for balance in distinct if _mostly_holds(values[:_ROWS_TESTED], balance)]
    kept: list[np.ndarray] = []
    for balance in sorted(supported, key=np.count_nonzero):
        if np.linalg.matrix_rank(np.array([*kept, balance])) > len(kept):
            kept.append(balance)
    for a, b, sign in list(itertools.product(range(len(kept)), range(len(kept)), (1, -1))) * 2:
        shorter = kept[a] + sign * kept[b]  # a subtotal in place of its parts
        if (
            a != b
            and np.abs(shorter).max() == 1
            and np.count_nonzero(shorter) < np.count_nonzero(kept[a])
        ):
            kept[a] = shorter
    return [
        Suggestion(_text(one, names), *_support(values, one))
        for one in kept
        if _support(values, one)[0]
    ]


def suggest_signs(values: np.ndarray, names: list[str]) -> list[Suggestion]:
    """Return the rules `x >= 0` that nearly all records pass."""
    counts = zip(names, (values >= 0).sum(axis=0), (~np.isnan(values)).sum(axis=0), strict=True)
    return [
        Suggestion(f"{quote(name)} >= 0", int(passing), int(tested))
        for name, passing, tested in counts
        if passing >= 0.95 * tested > 0
    ]
