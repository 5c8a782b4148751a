"""Suspect cells: kept values that are far too large for their unit, and may ruin a total.

Every run screens for them and changes none. The screen asks less than a correction does, and it
needs no learned error rates, so it also covers what the corrections leave in doubt.
"""

from dataclasses import dataclass

import numpy as np

from tieout.data.codes import Flag, Reason
from tieout.data.coding import design_weights
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.editing.gross import as_last_period
from tieout.error_model.predictions import Predictor, logs
from tieout.error_model.unit_errors import excess_over_the_rest

_FACTOR = 20.0  # the least by which a suspect exceeds what auxiliaries, history and class predict
_DEVIATIONS = 4.0  # and in standard deviations, of that or of its share in the unit's size
_USUAL = 0.9  # a value below this quantile is too small to matter


@dataclass(frozen=True)
class Screen:
    """The thresholds for suspect cells, per variable."""

    usual: np.ndarray  # the size above which a value is looked at
    total: np.ndarray  # weighted, with no value counted above `_FACTOR` times the usual


def fit_screen(schema: Schema, sample: State) -> Screen:
    """Find what is large, and a total that a few values cannot move."""
    sizes, usual = np.abs(np.nan_to_num(sample.answers())), np.full(len(schema.variables), np.inf)
    for j in np.flatnonzero(schema.amounts & sizes.any(axis=0)):
        usual[j] = np.quantile(sizes[sizes[:, j] > 0, j], _USUAL, method="lower")
    capped = np.minimum(sizes, _FACTOR * usual) * design_weights(schema, sample)
    return Screen(usual, capped.sum(axis=0) / sample.delivery.sampled_share)


def flag_suspects(schema: Schema, state: State, predictor: Predictor, screen: Screen) -> State:
    """Flag the suspect cells, except overrides and values close to last period's."""
    large = (np.abs(state.answers()) > screen.usual) & (state.reason != Reason.OVERRIDE)
    large &= ~as_last_period(schema, state)
    rows = np.flatnonzero(large.any(axis=1))
    part = state.take(rows)
    records = predictor.records(schema, part)
    excess, sd = excess_over_the_rest(schema, predictor, records, schema.amounts)
    share = logs(part.values) - records.size[:, None] - predictor.share
    far = excess > _DEVIATIONS * sd
    far |= share > np.maximum(_DEVIATIONS * predictor.share_sd, np.log(_FACTOR))
    far |= np.abs(part.values) * design_weights(schema, part) > screen.total
    large[rows] &= far & (excess > np.log(_FACTOR))
    return state.flagged(large, Flag.SUSPECT)


def suspect_cells(state: State) -> np.ndarray:
    """Return the suspect cells and those imputed beside them."""
    flagged = state.has(Flag.SUSPECT)
    return np.asarray(flagged | (state.imputed & flagged.any(axis=1, keepdims=True)))


def asked_amounts(schema: Schema, state: State) -> np.ndarray:
    """Return the weighted absolute values, without those of units that were not surveyed."""
    asked = (state.reason != Reason.NOT_SAMPLED) & schema.amounts & state.resolved[:, None]
    return np.where(asked, np.abs(state.values) * design_weights(schema, state), 0.0)
