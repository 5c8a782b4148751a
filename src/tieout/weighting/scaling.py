"""Scaling a sample's weights to a population, class by class.

A register is a population whose every unit is a stratum of size one.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tieout.data.strata import merged_classes
from tieout.notes import About, Note


class Classes(NamedTuple):
    """The weighting classes: strata, of which the thin ones have been collapsed."""

    of_stratum: np.ndarray
    of_record: np.ndarray
    collapsed: int

    def scale(
        self, weight: np.ndarray, sizes: np.ndarray, measure: Any = 1.0, fixed: Any = np.False_
    ) -> np.ndarray:
        """Return weights under which each class's `measure` adds up to its strata's `sizes`.

        The `fixed` weights stay as they are.
        """
        total, code = np.bincount(self.of_stratum, sizes), self.of_record
        held = np.bincount(code, weight * measure * fixed, len(total))
        moving = np.bincount(code, weight * measure * ~fixed, len(total))
        return np.where(fixed, weight, weight * ((total - held) / np.maximum(moving, 1e-300))[code])

    def notes(self, source: str) -> list[Note]:
        """Return the note on collapsed strata, if there are any."""
        note = Note.of(About.STRATA_COLLAPSED, self.collapsed, source=source)
        return [note] if self.collapsed else []


def weighting_classes(
    strata: pd.DataFrame, stratum: np.ndarray, counted: np.ndarray, least: int
) -> Classes:
    """Collapse strata with fewer than `least` `counted` records. `stratum` is each record's."""
    code, collapsed = merged_classes(strata, np.bincount(stratum, counted, len(strata)), least)
    return Classes(code, code[stratum], collapsed)


def describe(weight: np.ndarray) -> dict[str, Any]:
    """Return the number, the sum and the range of some weights."""
    figures = {"sum": weight.sum(), "least": weight.min(), "largest": weight.max()}
    return {"units": len(weight)} | {name: float(figure) for name, figure in figures.items()}
