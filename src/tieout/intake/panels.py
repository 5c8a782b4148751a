"""The periods in a panel's columns, and what a user should know of them."""

import numpy as np
import pandas as pd

from tieout.errors import confidential
from tieout.io.cells import columns as c
from tieout.job.input import JobInput
from tieout.notes import About, Note
from tieout.periods.ordering import is_year_column, timeline_of
from tieout.periods.timeline import Label, Timeline
from tieout.wording import counted, first_few


def _distinct_labels(job: JobInput, frame: pd.DataFrame) -> tuple[np.ndarray, list[Label]]:
    """Return the position of each row's period among a panel's distinct labels, and those."""
    columns = pd.DataFrame({name: c.labels(frame[name]) for name in job.period_columns})
    codes = columns.groupby(job.period_columns, sort=True).ngroup().to_numpy()
    first = np.unique(codes, return_index=True)[1]
    return codes, list(columns.iloc[first].itertuples(index=False, name=None))


def panel_times(job: JobInput, frame: pd.DataFrame) -> tuple[Timeline, np.ndarray]:
    """Return a panel's timeline, and each row's time."""
    (codes, labels), [name, *others] = _distinct_labels(job, frame), job.period_columns
    declared, dtype = job.column(name), frame[name].dtype
    listed = declared.codes if isinstance(declared.codes, list) else []
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        listed = listed or [*map(c.label, dtype.categories)]
    form, order = (None, []) if others else (declared.format, listed)
    timeline = timeline_of(
        job.period_columns, labels, form if dtype.kind != "M" else None, order, job.period_length
    )
    timeline = timeline.in_years_from(job.year_start, " ".join(labels[0]))
    return timeline, np.array([timeline.times[label] for label in labels])[codes]


def panel_notes(job: JobInput, frame: pd.DataFrame, timeline: Timeline) -> list[Note]:
    """Tell of holes, strides, and a year that is taken for part of the unit."""
    holes = [timeline.label(time) for time in timeline.holes]
    notes = [
        Note.of(About.PERIODS_MISSING, len(holes), periods=first_few([*map(confidential, holes)]))
    ]
    if timeline.uneven:
        notes.append(Note.of(About.PERIODS_UNEVEN))
    if timeline.stride > 1:
        apart = counted(timeline.stride, timeline.origin.length)
        about = About.PERIODS_APART if max(timeline.times.values()) > 1 else About.TWO_PERIODS_APART
        notes.append(Note.of(about, distance=apart))
    for name in job.unit_columns:
        cells = pd.unique(c.labels(frame[name]))
        if len(cells) > 1 and is_year_column(name, cells):
            notes.append(Note.of(About.YEAR_IN_UNIT, names=[name]))
    return notes
