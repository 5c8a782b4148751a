"""Which columns identify a record, by their names, their place and their values."""

import re
from itertools import combinations

import pandas as pd

from tieout.io.cells.columns import is_numeric

_UNIT = re.compile(
    r"(?i:(^|[\W_])(id|key|unit|firm|company|enterprise|establishment|business|plant|farm|"
    r"household|hh|person|respondent|org|provider)(_?(id|no|nr|num|number|code))?$|^id[\W_])|.ID$|[a-z]Id$"
)
_NUMBERED = re.compile(r"(?i)id$|^id|key|code|n[or]$|number")
_TIME = re.compile(r"(?i)year|quarter|month|week|period|date|wave|^(yr|jaar|jahr|time)$")
_MOST = 12  # columns that are tried together


def _likeness(frame: pd.DataFrame, name: str) -> int:
    signs = (
        _UNIT.search(name),
        name == frame.columns[0],
        not is_numeric(frame[name]) and not _TIME.search(name),
        _NUMBERED.search(name),
    )
    return next((rank for rank, sign in enumerate(signs) if sign), len(signs))


def guess_id(frame: pd.DataFrame) -> list[str]:
    """Return the likeliest column for a unit, with the fewest others that tell records apart."""
    full = [name for name in frame if frame[name].notna().all() and frame[name].dtype.kind != "f"]
    times = [name for name in full if _TIME.search(name) and not _UNIT.search(name)]
    ranks = {name: _likeness(frame, name) for name in full if name not in times}
    units = sorted((name for name in ranks if ranks[name] < 4), key=ranks.__getitem__)[:_MOST]
    codes = pd.DataFrame({name: pd.factorize(frame[name])[0] for name in (*times, *units)})

    def unique(names: list[str]) -> bool:
        return bool(names) and not codes.duplicated(names).any()

    named = [[name] for name in units if not ranks[name]]
    options = named + [
        [unit, *others]
        for at, unit in enumerate(units)
        for size in range(4)
        for others in combinations([*times[:4], *units[at + 1 :]], size)
    ]
    options += [list(names) for size in (1, 2) for names in combinations(times, size)]
    # A name that comes with the unit's number must not stand in for it.
    timed = [
        names for names in options if ranks.get(names[0]) == 0 and set(names[1:]) <= set(times)
    ]
    found = next(
        (o for o in (*timed, *options) if unique(o) and (o in timed or not unique(o[1:]))), []
    )
    return [name for name in frame if name in found]
