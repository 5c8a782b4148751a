"""The balances and signs that a table suggests, for a first set of rules."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tieout.rules.syntax import quote

_ROWS, MOST_COLUMNS = 150, 150


def _sparse_fit(others: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least absolute deviations ignore wrong records; a price on coefficients prefers few terms."""
    rows, terms = others.shape
    cost = np.r_[np.full(2 * terms, 1e-4), np.ones(2 * rows)]
    equations = sparse.hstack([others, -others, sparse.eye_array(rows), -sparse.eye_array(rows)])
    found = linprog(cost, A_eq=equations, b_eq=target, bounds=(0, 1))
    return found.x[:terms] - found.x[terms : 2 * terms] if found.success else np.zeros(terms)


def _trimmed_fit(others: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A wrong predictor still pulls at the first fit, so it is repeated on the best records."""
    kept = np.arange(len(target))
    for _ in range(3):
        slopes = _sparse_fit(others[kept], target[kept])
        if np.abs(slopes - np.rint(slopes)).max(initial=0) < 1e-6:
            break
        kept = np.argsort(np.abs(others @ slopes - target))[: 1 + int(0.65 * len(target))]
    return np.rint(slopes)


def _support(values: np.ndarray, balance: np.ndarray) -> float:
    """The share of records in which it holds, among those that could tell."""
    terms = values[:, balance != 0] * balance[balance != 0]
    terms = terms[~np.isnan(terms).any(axis=1) & (terms != 0).any(axis=1)]
    holds = np.abs(terms.sum(axis=1)) <= 1e-9 * np.abs(terms).sum(axis=1)
    return (
        float(holds.mean()) if (terms[holds] != 0).any(axis=0).all() and holds.sum() >= 3 else 0.0
    )


def _text(balance: np.ndarray, names: list[str]) -> str:
    sides = [
        [quote(name) for name, c in zip(names, balance, strict=True) if c * sign > 0]
        for sign in (1, -1)
    ]
    return " == ".join(" + ".join(side) or "0" for side in sorted(sides, key=len, reverse=True))


def suggest_balances(values: np.ndarray, names: list[str]) -> list[tuple[str, float]]:
    """Return independent balances, shortest first, each with the share of records that meet it."""
    fullest = np.nan_to_num(values[np.argsort(np.isnan(values).sum(axis=1), kind="stable")[:_ROWS]])
    fullest /= np.abs(fullest).sum(axis=1, keepdims=True) + 1e-300
    found = []
    for j in range(len(names) if len(names) > 2 else 0):
        # A total is no smaller than its parts: leaving larger columns out finds its own balance.
        smaller = np.abs(fullest).sum(axis=0) <= np.abs(fullest[:, j]).sum()
        for allowed in (smaller, np.ones(len(names), dtype=bool)):
            others, balance = (
                allowed & (np.arange(len(names)) != j),
                -1.0 * (np.arange(len(names)) == j),
            )
            balance[others] = _trimmed_fit(fullest[:, others], fullest[:, j])
            if (
                np.abs(balance).max() == 1
                and np.count_nonzero(balance) > 2
                and _support(values, balance) >= 0.6
            ):
                found.append(balance)
    kept: list[np.ndarray] = []
    for balance in sorted(found, key=np.count_nonzero):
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
    return [(_text(balance, names), _support(values, balance)) for balance in kept]


def suggest_signs(values: np.ndarray, names: list[str]) -> list[tuple[str, float]]:
    """Return the rules `x >= 0` that nearly all records pass, each with that share."""
    known = (~np.isnan(values)).sum(axis=0)
    shares = (values >= 0).sum(axis=0) / np.maximum(known, 1)
    return [
        (f"{quote(name)} >= 0", float(share))
        for name, share in zip(names, shares, strict=True)
        if share >= 0.95
    ]
