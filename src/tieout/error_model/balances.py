"""What a record's balances say about its cells, once its missing cells are eliminated from them."""

import math
from dataclasses import dataclass

import numpy as np

from tieout.compiled import compiled
from tieout.rules.rule import ROUNDING
from tieout.solver.system import System

REPAIRS = 2  # kept per cell


@dataclass(frozen=True)
class BalanceCheck:
    """Per cell: whether its balances hold, and the values that would mend them."""

    confirmed: np.ndarray  # per cell: it takes part in a balance that holds
    repair: np.ndarray  # per cell, up to two values that would each mend a balance; else NaN
    balance: np.ndarray  # the number of that balance

    @property
    def in_failed_balance(self) -> np.ndarray:
        """The cells that are in a failing balance and in none that holds."""
        return ~np.isnan(self.repair[:, :, 0]) & ~self.confirmed


def check_balances(system: System, values: np.ndarray) -> BalanceCheck:
    """Check the unconditional equalities on each record."""
    matrix, limit = system.plain(equalities=True)
    shape = (*values.shape, REPAIRS)
    confirmed = np.zeros(values.shape, bool)
    repair, balance = np.full(shape, np.nan), np.zeros(shape, np.int64)
    rows = np.ascontiguousarray(np.column_stack([matrix, -limit]))
    values, work = np.require(values, float, ["C", "W"]), np.empty_like(rows)
    _eliminate(rows, system.balance_tolerance, values, work, confirmed, repair, balance)
    return BalanceCheck(confirmed, repair, balance)


@compiled
def _eliminate(
    rows: np.ndarray,
    tolerance: float,
    values: np.ndarray,
    work: np.ndarray,
    confirmed: np.ndarray,
    repair: np.ndarray,
    balance: np.ndarray,
) -> None:
    count, width = len(rows), values.shape[1]
    for i in range(len(values)):
        for r in range(count):
            for j in range(width + 1):
                work[r, j] = rows[r, j]
        for j in range(width):
            pivot = -1
            for r in range(count if math.isnan(values[i, j]) else 0):
                if abs(work[r, j]) > 1e-9:
                    if pivot >= 0:
                        factor = work[r, j] / work[pivot, j]
                        for other in range(width + 1):
                            work[r, other] -= factor * work[pivot, other]
                    else:
                        pivot = r
            for other in range(width + 1 if pivot >= 0 else 0):
                work[pivot, other] = 0.0
        for r in range(count):
            residual, size = work[r, width], abs(work[r, width])
            for j in range(width):
                if abs(work[r, j]) > 1e-9:
                    residual += work[r, j] * values[i, j]
                    size += abs(work[r, j] * values[i, j])
            holds = abs(residual) <= tolerance + ROUNDING * size
            for j in range(width):
                if abs(work[r, j]) > 1e-9 and holds:
                    confirmed[i, j] = True
                elif abs(work[r, j]) > 1e-9:
                    slot = 0 if math.isnan(repair[i, j, 0]) else 1
                    repair[i, j, slot] = values[i, j] - residual / work[r, j]
                    balance[i, j, slot] = r
