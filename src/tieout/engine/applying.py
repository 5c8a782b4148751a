"""Fitting and applying any stage, in memory or for a checkpoint."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from tieout.data.coding import in_sample
from tieout.data.schema import Schema
from tieout.data.state import State, joined
from tieout.data.statuses import differing
from tieout.engine.stages import Stage
from tieout.solver.events import EVENTS, counting


@dataclass(frozen=True)
class Fitted:
    """A stage's model, with the solver's events while it was fitted."""

    model: Any
    events: Counter[str]


def fit_stage(stage: Stage, schema: Schema, state: State) -> Fitted | None:
    """Return the stage's model, given all records, or all sampled ones, in key order."""
    if stage.fit is None:
        return None
    sample = state if stage.whole(schema) else state.take(in_sample(schema, state))
    with counting() as events:
        return Fitted(resolve_name(stage.fit)(schema, sample), events)


def apply_stage(stage: Stage, schema: Schema, state: State, fitted: Fitted | None) -> State:
    """Apply the stage and count what it changed. A `whole` stage gets records in key order."""

    def apply(records: State) -> State:
        return resolve_name(stage.apply)(schema, records, *([fitted.model] if fitted else []))

    with counting() as events:
        if stage.whole(schema) and not state.resolved.all():
            kept, lost = (state.take(np.flatnonzero(x)) for x in (state.resolved, ~state.resolved))
            after = joined([apply(kept), lost.without_notes_and_counts()]) if len(kept) else state
        else:
            after = apply(state)
    if fitted and (state.row == 0).any():  # the fit counts once, with the first chunk
        events += fitted.events
    for event, count in events.items():
        after = after.with_note(EVENTS[event], count)
    changed = differing(schema, state.values, after.values)
    counts = {
        f"{stage.name} cells": int(changed.sum()),
        f"{stage.name} records": int(changed.any(axis=1).sum()),
    }
    return replace(after, counts=after.counts + Counter(counts) + events)
