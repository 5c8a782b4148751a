"""The functions that a rule may call, on whole columns. They give what R's give."""

import fnmatch
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from tieout.errors import RuleError
from tieout.io.cells.dates import as_timestamps, days_from_texts
from tieout.rules.evaluation import aggregates as a

TYPE_TESTS = ("is.numeric", "is.character", "is.logical", "is.factor")
# Numbers and conditions are floats with NaN for a gap, and texts are objects with None. A key is
# either, as its column has it, and keys are a list of them. A fixed argument is one Python value.
NUMBER, TEXT, CONDITION, KEY, KEYS, FIXED = "number", "text", "condition", "key", "keys", "fixed"
_POSIX = {"digit": r"\d", "alpha": "A-Za-z", "alnum": r"A-Za-z\d", "space": r"\s"}
_POSIX |= {"upper": "A-Z", "lower": "a-z", "punct": r"!-/:-@\[-`{-~", "blank": r" \t"}


@dataclass(frozen=True)
class Function:
    """A function in rules. `parameters` are name:kind words; `run` gets None for omitted ones."""

    parameters: str
    returns: str
    run: Callable[..., Any]
    across: bool = False  # does it look at other records?

    @property
    def kinds(self) -> dict[str, str]:
        """What each parameter takes, in order."""
        return {n.rstrip("?"): kind for n, kind in (w.split(":") for w in self.parameters.split())}

    @property
    def signature(self) -> str:
        """The parameters, as `bind` takes them."""
        return re.sub(r":\w+", "", self.parameters)


def _per_text(parameters: str, returns: str, change: Callable[..., Any]) -> Function:
    """Return a function of one text and fixed values, which is run once on each distinct text."""
    at = [word.endswith(f":{TEXT}") for word in parameters.split()].index(True)

    def run(*arguments: Any) -> np.ndarray:
        rows, texts = pd.factorize(arguments[at])
        results = [change(*arguments[:at], text, *arguments[at + 1 :]) for text in texts]
        return np.array([*results, None], dtype=object if returns == TEXT else float)[rows]

    return Function(parameters, returns, run)


def _pattern(text: str, ignore_case: object = None, fixed: object = None) -> re.Pattern[str]:
    plain = re.sub(r"\[:(\w+):\]", lambda match: _POSIX.get(match[1], match[0]), str(text))
    try:
        return re.compile(re.escape(text) if fixed else plain, re.IGNORECASE if ignore_case else 0)
    except re.error as error:
        raise RuleError(f"its pattern is not valid: {error}") from None


def _part(text: str, first: float, last: float | None) -> str:
    return text[max(int(first), 1) - 1 : None if last is None else max(int(last), 0)]


def _has_length(text: str, n: float | None, least: float | None, most: float | None) -> bool:
    longest = len(text) if most is None else most
    return n in (None, len(text)) and (least or 0) <= len(text) <= longest


def _has_format(text: str, pattern: str, kind: str | None) -> bool:
    if kind == "regex":
        return bool(_pattern(pattern).search(text))
    return fnmatch.fnmatchcase(text, pattern.replace("[", "[[]"))


def _has_number_format(
    text: str, form: str | None, least: Any, most: Any, mark: str | None
) -> bool:
    if form is not None:
        pattern = re.escape(form).replace("d", r"\d").replace(r"\*", r"\d*")
        return bool(re.fullmatch(pattern, text))
    match = re.fullmatch(rf"[-+]?\d*(?:{re.escape(mark or '.')}(\d*))?", text)
    return bool(match and _has_length(match[1] or "", None, least, most))


def _paste(parts: list[np.ndarray], separator: str | None) -> np.ndarray:
    texts = [np.where(pd.isna(part), "NA", part).astype(object) for part in parts]
    return reduce(lambda one, other: one + (" " if separator is None else separator) + other, texts)


def _as_number(cells: np.ndarray) -> np.ndarray:
    return np.asarray(pd.to_numeric(cells, errors="coerce"), dtype=float)


def _as_date(cells: np.ndarray, form: str | None) -> np.ndarray:
    return days_from_texts(pd.Series(cells), form) if cells.dtype == object else cells


def _format_dates(days: np.ndarray, form: str) -> np.ndarray:
    return as_timestamps(days).dt.strftime(form).to_numpy(object, na_value=None)


def _date_part(part: str, days: np.ndarray) -> np.ndarray:
    return np.asarray(getattr(as_timestamps(days).dt, part).to_numpy(float, na_value=np.nan))


def _pairwise(skipping: Any, keeping: Any) -> Function:
    return Function(
        "...:number na.rm?:fixed",
        NUMBER,
        lambda parts, skip: reduce(skipping if skip else keeping, parts),
    )


_OF_A_NUMBER: dict[str, Any] = {"abs": np.abs, "log10": np.log10, "log2": np.log2, "exp": np.exp}
_OF_A_NUMBER |= {"sqrt": np.sqrt, "floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc}
_OF_A_NUMBER |= {"log1p": np.log1p}
_OF_A_NUMBER |= {part: partial(_date_part, part) for part in ("year", "quarter", "month", "day")}
_AGGREGATES = {name: name for name in ("sum", "mean", "median", "var", "min", "max")}
_AGGREGATES["sd"] = "std"
_GROUPED = "x:number by:keys na.rm?:fixed"
_EXISTING = "rule:condition by?:keys na.rm?:fixed"
_ONE_COLUMN = "x:number na.rm?:fixed"
_REPLACING = "pattern:fixed replacement:fixed x:text"

FUNCTIONS: dict[str, Function] = {
    **{name: Function("x:number", NUMBER, run) for name, run in _OF_A_NUMBER.items()},
    "log": Function("x:number base?:fixed", NUMBER, lambda x, b: np.log(x) / np.log(b or np.e)),
    "round": Function("x:number digits?:fixed", NUMBER, lambda x, n: np.round(x, int(n or 0))),
    "pmin": _pairwise(np.fmin, np.minimum),
    "pmax": _pairwise(np.fmax, np.maximum),
    "as.numeric": Function("x:key units?:fixed", NUMBER, lambda x, _: _as_number(x)),
    "as.integer": Function("x:key", NUMBER, lambda x: np.trunc(_as_number(x))),
    "as.Date": Function("x:key format?:fixed", NUMBER, _as_date),
    "format": Function("x:number format:fixed", TEXT, _format_dates),
    "as.character": Function("x:text", TEXT, lambda x: x),
    "paste": Function("...:text sep?:fixed", TEXT, _paste),
    "paste0": Function("...:text", TEXT, lambda parts: _paste(parts, "")),
    "nchar": _per_text("x:text type?:fixed", NUMBER, lambda text, _: len(text)),
    "nzchar": _per_text("x:text", CONDITION, bool),
    "toupper": _per_text("x:text", TEXT, str.upper),
    "tolower": _per_text("x:text", TEXT, str.lower),
    "trimws": _per_text("x:text", TEXT, str.strip),
    "substr": _per_text("x:text start:fixed stop:fixed", TEXT, _part),
    "substring": _per_text("text:text first:fixed last?:fixed", TEXT, _part),
    "startsWith": _per_text("x:text prefix:fixed", CONDITION, str.startswith),
    "endsWith": _per_text("x:text suffix:fixed", CONDITION, str.endswith),
    "sub": _per_text(_REPLACING, TEXT, lambda old, new, x: _pattern(old).sub(new, x, 1)),
    "gsub": _per_text(_REPLACING, TEXT, lambda old, new, x: _pattern(old).sub(new, x)),
    "grepl": _per_text(
        "pattern:fixed x:text ignore.case?:fixed perl?:fixed fixed?:fixed",
        CONDITION,
        lambda pattern, x, case, _, fixed: bool(_pattern(pattern, case, fixed).search(x)),
    ),
    "field_length": _per_text("x:text n?:fixed min?:fixed max?:fixed", CONDITION, _has_length),
    "field_format": _per_text("x:text pattern:fixed type?:fixed", CONDITION, _has_format),
    "number_format": _per_text(
        "x:text format?:fixed min_dig?:fixed max_dig?:fixed dec?:fixed",
        CONDITION,
        _has_number_format,
    ),
    **{
        name: Function(_ONE_COLUMN, NUMBER, partial(a.overall, how), True)
        for name, how in _AGGREGATES.items()
    },
    **{
        f"{name}_by": Function(_GROUPED, NUMBER, partial(a.by_group, how), True)
        for name, how in _AGGREGATES.items()
    },
    "quantile": Function("x:number probs:fixed na.rm?:fixed", NUMBER, a.quantile, True),
    "IQR": Function(_ONE_COLUMN, NUMBER, a.quartile_range, True),
    "mad": Function(_ONE_COLUMN, NUMBER, a.median_deviation, True),
    "cor": Function("x:number y:number use?:fixed", NUMBER, a.correlation, True),
    "length": Function("x:key", NUMBER, lambda x: np.float64(len(x)), True),
    "n_distinct": Function("x:key", NUMBER, lambda x: np.float64(len(pd.unique(x))), True),
    "is_determined": Function("x:keys by:keys", CONDITION, a.is_determined, True),
    "is_linear_sequence": Function("x:number by?:keys", CONDITION, a.is_evenly_spaced, True),
    "all": Function("x:condition na.rm?:fixed", CONDITION, a.every, True),
    "any": Function("x:condition na.rm?:fixed", CONDITION, a.some, True),
    **{
        name: Function(_EXISTING, CONDITION, partial(a.exists, one), True)
        for name, one in (("exists_any", False), ("exists_one", True))
    },
    "is_unique": Function("...:key", CONDITION, lambda keys: 1 - a.is_repeated(keys, False), True),
    "duplicated": Function("...:key", CONDITION, partial(a.is_repeated, keep="first"), True),
}  # fmt: skip
