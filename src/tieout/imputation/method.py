"""What a method's `fit` is given, and the model that it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Protocol, runtime_checkable

import numpy as np

from tieout.data import streams
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.job.steps import Step
from tieout.notes import About, Note


class NotApplicable(Exception):
    """The method cannot be used on these data; the message says why, for the summary."""

    def __init__(self, cause: str, diagnostics: dict[str, Any] | None = None) -> None:
        super().__init__(cause)
        self.diagnostics = diagnostics or {}


@dataclass(frozen=True)
class Proposal:
    """Values for open cells, NaN where there is none. The engine moves them onto the rules."""

    target: np.ndarray
    scale: np.ndarray | None = None  # how far each may give way; by default as in prorating
    donor: np.ndarray | None = None  # per record: the donor's row
    borrowed: np.ndarray | None = None  # cells whose value came from the fallback
    notes: dict[About, int] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)

    def notes_of(self, method: str) -> list[Note]:
        """Return its notes, as those of a method."""
        return [Note.of(about, count, method=method) for about, count in self.notes.items()]


class Model(Protocol):
    """What a method's `fit` returns."""

    @property
    def diagnostics(self) -> dict[str, Any]:
        """Parameters and convergence, for the summary."""

    def propose(self, context: StepContext, state: State) -> Proposal:
        """Return values for the open cells of the step's variables."""


@runtime_checkable
class FitsOnDemand(Protocol):
    """A model that keeps its sample, to fit each pattern of gaps when it first meets it."""

    def without_sample(self, context: StepContext) -> Model:
        """Fit the simplest patterns too, and drop the sample."""


@dataclass(frozen=True)
class StepContext:
    """One step of a strategy, as its method sees it."""

    schema: Schema
    step: Step
    draw: bool
    seed: int
    # Gives starting values that pass the rules, by `auto`.
    completed: Callable[[State], np.ndarray] = attrgetter("values")

    @property
    def variables(self) -> np.ndarray:
        """Which variables the step imputes."""
        return self.schema.among(self.step.variables or self.schema.variables)

    @property
    def amounts(self) -> list[int]:
        """The positions of the amounts among them."""
        return [int(j) for j in np.flatnonzero(self.variables & self.schema.amounts)]

    @property
    def predictor_names(self) -> list[str]:
        """The step's numeric auxiliaries."""
        names = self.step.auxiliary or self.schema.roles.auxiliary
        return [name for name in names if name in self.schema.predictors]

    def predictors(self, state: State, beside_variables: bool = False) -> np.ndarray:
        """Return the numeric auxiliaries; for a model of all variables, those not among them."""
        left_out = self.schema.variables if beside_variables else ()
        names = [name for name in self.predictor_names if name not in left_out]
        return state.predictors[:, [self.schema.predictors.index(name) for name in names]]

    @property
    def _salt(self) -> tuple[object, ...]:
        return self.step.method.name, self.step.variables

    def uniforms(self, state: State, width: int, *purpose: object) -> np.ndarray:
        """Return `width` uniform numbers per record, from this step's own stream."""
        return streams.uniforms(self.seed, state.key, width, *self._salt, *purpose)

    def normals(self, state: State, width: int, *purpose: object) -> np.ndarray:
        """Return `width` standard normal numbers per record, likewise."""
        return streams.normals(self.seed, state.key, width, *self._salt, *purpose)

    def per_variable(self, matrix: np.ndarray) -> np.ndarray:
        """Widen a matrix whose first columns are the amounts to one over all variables."""
        full = np.full((len(matrix), len(self.schema.variables)), np.nan)
        full[:, self.schema.amounts] = matrix[:, : self.schema.amounts.sum()]
        return full

    def named(self, values: Any) -> dict[str, Any]:
        """Label a figure per amount with the variables' names."""
        return dict(zip(self.schema.amount_names, np.asarray(values).tolist(), strict=False))
