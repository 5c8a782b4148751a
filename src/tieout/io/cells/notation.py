"""How a column writes its numbers and its gaps."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

# Texts that mark a gap among numbers. "None" may be an answer, so it is a gap only in a column
# that has to hold numbers.
GAP_TEXTS = ("NA", ".", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>")
GAPS_IN_AMOUNTS = ("", *GAP_TEXTS, "None")
_PADDED = re.compile(r"\+?(-?)0*(\d+)(?:[.,]00?)?")


@dataclass(frozen=True)
class Notation:
    """What the job, the file's format and its other columns say about one column."""

    decimal: str | None = None  # the decimal mark, if it is declared or settled
    usual_decimal: str | None = None  # the mark that the file's other columns show
    missing: tuple[str, ...] = ()  # declared codes for a gap
    missing_ranges: tuple[tuple[float, float], ...] = ()  # as an SPSS file declares them
    gap_texts: tuple[str, ...] = ()  # those of GAP_TEXTS that are gaps even among categories
    untyped: bool = False  # is it from a text file or a workbook, where numbers may be text?
    labels: tuple[tuple[str, str], ...] = ()  # of its codes, as an SPSS or Stata file gives them

    @property
    def missing_numbers(self) -> dict[str, float]:
        """The declared codes that are numbers, by their text."""
        return {code: float(code) for code in self.missing if re.fullmatch(r"-?\d+(\.\d+)?", code)}

    def declared_gaps(self, column: pd.Series) -> np.ndarray:
        """Return the cells that hold a declared code."""
        if not self.missing and not self.missing_ranges:
            return np.zeros(len(column), dtype=bool)
        if column.dtype.kind in "iuf":
            return self._among_numbers(column.to_numpy(float, na_value=np.nan))
        cells = column.astype(object)
        texts = cells.map(lambda cell: isinstance(cell, str) and self._is_code(cell.strip()))
        numbers = cells.where(cells.map(lambda cell: type(cell) in (int, float)), np.nan)
        return texts.to_numpy(bool) | self._among_numbers(numbers.to_numpy(float))

    def _is_code(self, text: str) -> bool:
        """Is it a declared code? 999 also stands for 0999 and 999,00, as fixed formats write it."""
        padded = _PADDED.fullmatch(text)
        return text in self.missing or bool(padded and padded[1] + padded[2] in self.missing)

    def _among_numbers(self, values: np.ndarray) -> np.ndarray:
        gaps = np.isin(values, list(self.missing_numbers.values()))
        for low, high in self.missing_ranges:
            gaps |= (low <= values) & (values <= high)
        return gaps


def emptied(column: pd.Series, cells: np.ndarray) -> pd.Series:
    """Return a column with gaps in some cells. Whole numbers stay whole."""
    if not cells.any():
        return column
    no_nulls = column.dtype.kind in "iub" and isinstance(column.dtype, np.dtype)
    return (column.convert_dtypes() if no_nulls else column).mask(cells)
