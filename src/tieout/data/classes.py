"""One model per imputation class, where a class too small to fit borrows from a wider one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from tieout.data.schema import Schema
from tieout.data.state import State

Model = TypeVar("Model")


def members(codes: np.ndarray, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each class among `rows` with its rows."""
    ordered = rows[np.argsort(codes[rows], kind="stable")]
    classes, starts = np.unique(codes[ordered], return_index=True)
    return zip(classes.tolist(), np.split(ordered, starts[1:]), strict=False)


def nested_classes(depth: int, state: State) -> list[np.ndarray]:
    """Return each record's class under `depth` columns of `by`, then ever fewer, down to none."""
    return [*state.factors.T[:depth][::-1], np.zeros(len(state), dtype=np.int64)]


@dataclass(frozen=True)
class ByClass(Generic[Model]):
    """Fitted models by class, at each depth of `by`."""

    models: list[dict[int, Model]]  # narrowest classes first

    @property
    def overall(self) -> Model | None:
        """The model of all classes together."""
        return self.models[-1].get(0)

    def groups(self, state: State, wanted: np.ndarray) -> Iterator[tuple[Model, np.ndarray]]:
        """Yield each model with the `wanted` rows for which it is the narrowest there is."""
        left = wanted.copy()
        nested = nested_classes(len(self.models) - 1, state)
        for models, codes in zip(self.models, nested, strict=True):
            for code, rows in members(codes, np.flatnonzero(left)):
                if code in models:
                    left[rows] = False
                    yield models[code], rows

    def borrowing(self, state: State) -> np.ndarray:
        """Which records' own class has no model?"""
        return ~np.isin(nested_classes(len(self.models) - 1, state)[0], list(self.models[0]))


def fit_by_class(
    schema: Schema,
    state: State,
    usable: np.ndarray,
    least: int,
    fit: Callable[[np.ndarray], Model | None],
    overall: int = 1,
) -> ByClass[Model]:
    """Call `fit` with the `usable` rows of each class that has at least `least` of them."""
    nested = nested_classes(len(schema.roles.by), state)
    models = []
    for codes in nested:
        fewest = overall if codes is nested[-1] else least
        classes = members(codes, np.flatnonzero(usable))
        fitted = {code: fit(rows) for code, rows in classes if len(rows) >= fewest}
        models.append({code: model for code, model in fitted.items() if model is not None})
    return ByClass(models)
