"""The shapes in which a record's numbers may predict another: size, value, zero and sign."""

from dataclasses import dataclass

import numpy as np

from tieout.error_model.predictions import logs
from tieout.stats.joint import robust_scale

_FARTHEST_SIZE, _FARTHEST_VALUE = 6.0, 3.0  # in robust standard deviations
_SIZE, _VALUE, _ZERO, _SIGN = range(4)


@dataclass(frozen=True)
class Shapes:
    """Each column's centre and spread, of its log size and of its value, and its two rates."""

    sizes: tuple[np.ndarray, np.ndarray]
    values: tuple[np.ndarray, np.ndarray]
    rates: np.ndarray  # of zeros and of negative values

    def features(
        self,
        cells: np.ndarray,
        known: np.ndarray,
        log_size: np.ndarray,
        wanted: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return bounded features of about unit spread, the predicted `log_size` among them.

        If only some are `wanted`, the others are zero.
        """
        every = np.arange(cells.shape[1])
        sources = [every, every, *(np.flatnonzero(rate) for rate in self.rates)]
        starts = np.cumsum([1, *map(len, sources)])
        features = np.zeros((len(cells), starts[-1]))
        features[:, 0] = np.clip(np.ravel(log_size), -_FARTHEST_SIZE, _FARTHEST_SIZE)
        for shape, (columns, start) in enumerate(zip(sources, starts, strict=False)):
            places = start + np.arange(len(columns))
            kept = slice(None) if wanted is None else np.isin(places, wanted)
            if len(places[kept]):
                features[:, places[kept]] = self._in_shape(shape, cells, known, columns[kept])
        return features

    def _in_shape(
        self, shape: int, cells: np.ndarray, known: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        cells = cells[:, columns]
        if shape == _SIZE:
            sizes = (logs(cells) - self.sizes[0][columns]) / self.sizes[1][columns]
            return np.asarray(np.clip(np.nan_to_num(sizes), -_FARTHEST_SIZE, _FARTHEST_SIZE))
        if shape == _VALUE:
            values = (cells - self.values[0][columns]) / self.values[1][columns]
            return np.asarray(np.clip(values, -_FARTHEST_VALUE, _FARTHEST_VALUE))
        event, rate = (cells == 0, self.rates[0]) if shape == _ZERO else (cells < 0, self.rates[1])
        return np.asarray(2 * (known[:, columns] * (event - rate[columns])))


def fit_shapes(cells: np.ndarray) -> Shapes:
    """Measure columns that hold NaN where unknown."""
    sizes = robust_scale(logs(cells))
    unit = np.exp(sizes[0])
    centre, spread = robust_scale(cells / unit)
    counts = np.array([(cells == 0).sum(axis=0), (cells < 0).sum(axis=0)])
    known = np.maximum((~np.isnan(cells)).sum(axis=0), 1)
    return Shapes(sizes, (centre * unit, spread * unit), counts / known)
