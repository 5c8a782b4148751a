"""The weights that `weighting` gives a survey, with what standard errors must know of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Term(NamedTuple):
    """A column that weights are calibrated on: an amount or 1 within a domain, and 0 outside."""

    variable: str | None
    domain: tuple[tuple[str, str], ...]  # columns with their labels

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {label}" for name, label in self.domain)
        variable = self.variable or "units"
        return f"{variable} ({where})" if where else variable


@dataclass(frozen=True)
class SampleWeights:
    """Each array has an entry for every record of the input."""

    start: np.ndarray  # adjusted for nonresponse, and not yet calibrated
    final: np.ndarray
    classes: np.ndarray
    terms: tuple[Term, ...]
    model: sparse.csr_array  # the columns whose weighted sums are fixed
    leverage: np.ndarray  # how readily a weight moves; 0 if it stays

    def take(self, rows: np.ndarray) -> SampleWeights:
        """Return the weights of some records."""
        arrays = ("start", "final", "classes", "model", "leverage")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    @cached_property
    def _regression(self) -> tuple[sparse.csr_array, np.ndarray]:
        weighted = self.model.T.multiply(self.start * self.leverage).tocsr()
        moments = (weighted @ self.model).toarray()
        scale = np.sqrt(np.outer(moments.diagonal(), moments.diagonal())) + 1e-300
        return weighted, np.linalg.pinv(moments / scale, 1e-11, hermitian=True) / scale

    def fitted(self, values: np.ndarray) -> np.ndarray:
        """Return the fit of some columns on the model, whose totals have no sampling error."""
        weighted, inverse = self._regression
        return np.asarray(self.model @ (inverse @ (weighted @ values)))
