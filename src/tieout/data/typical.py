"""What is typical of a column, to tell when later records are unlike the fitted ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tieout.io.cells.columns import floats

_LEAST_SHIFT = np.log(1.25)
_FEWEST = 5  # cells that a finding rests on


class Typical(NamedTuple):
    """Sums over a column's cells. The logs are of an amount's sizes, apart from zeros."""

    cells: float = 0
    known: float = 0
    logs: float = 0
    log_sum: float = 0
    log_squares: float = 0

    def including(self, column: pd.Series, is_amount: bool) -> "Typical":
        """Return the sums with some more cells."""
        sizes = np.abs(floats(column)) if is_amount else np.zeros(0)
        logs = np.log(sizes[sizes > 0])
        more = len(column), column.count(), len(logs), logs.sum(), (logs**2).sum()
        return Typical(*map(float, np.add(self, more)))

    def lacks_values(self, fitted: "Typical") -> bool:
        """Has it under half of the values that the fitted column would lead one to expect?"""
        expected = self.cells * fitted.known / fitted.cells
        return self.known < min(expected / 2, expected - _FEWEST + 0.5)

    def shift(self, fitted: "Typical") -> float | None:
        """Return its geometric mean over the fitted one, if they differ beyond chance."""
        if not self.logs or fitted.logs < _FEWEST:
            return None
        mean = fitted.log_sum / fitted.logs
        variance = max(fitted.log_squares / fitted.logs - mean**2, 0)
        error = np.sqrt(variance * (1 / self.logs + 1 / fitted.logs))
        shift = self.log_sum / self.logs - mean
        limit = max((3 + 2 / np.sqrt(self.logs)) * error, _LEAST_SHIFT)  # a few have heavier tails
        return float(np.exp(shift)) if abs(shift) > limit else None
