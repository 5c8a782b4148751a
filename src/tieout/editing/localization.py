"""Error localization: open the cells of least total reliability (Fellegi and Holt 1976)."""

from dataclasses import dataclass, replace

import numpy as np

from tieout.data.codes import Flag, Reason, Status
from tieout.data.enforcement import waived, waiver_of
from tieout.data.schema import Schema
from tieout.data.state import State
from tieout.data.statuses import as_shown
from tieout.editing.deduction import forced_values
from tieout.editing.fixed_gaps import FixedGaps, fit_fixed_gaps
from tieout.editing.gross import open_gross_errors
from tieout.editing.plausibility import Assessment, assess
from tieout.editing.suspects import Screen, fit_screen, flag_suspects
from tieout.editing.waivers import with_waivers
from tieout.error_model.model import ROUGH, THOROUGH, ErrorModel, fit_error_model
from tieout.job.settings import LocalizeSettings
from tieout.notes import About, Note
from tieout.rules.evaluation.confront import not_applicable
from tieout.rules.syntax import hidden
from tieout.solver.region import Region
from tieout.solver.workspace import GAVE_UP, INFEASIBLE
from tieout.stats.kernels import rowwise

_CLEARLY_BETTER = 6.0  # in squared Mahalanobis distance
_WAIVER_COST = 100.0  # in learned weights, of leaving a question open that is not skipped
_TIE_BREAK = 1e-7  # of the least reliability: too little to outweigh any real difference
_SURCHARGE = 100.0  # times that, on a cell that a rival set is to spare
_SUREST = 50.0  # a cell's cost, beyond which it counts no more in a tie


@dataclass(frozen=True)
class Localizer:
    settings: LocalizeSettings
    errors: ErrorModel  # scales the reliabilities, or breaks ties
    fixed_gaps: FixedGaps
    screen: Screen


def fit(schema: Schema, sample: State, settings: LocalizeSettings) -> Localizer:
    """Fit the error model: roughly, if it only has to break ties and point at suspects."""
    errors = fit_error_model(schema, sample, THOROUGH if settings.learn_reliability else ROUGH)
    return Localizer(settings, errors, fit_fixed_gaps(schema, sample), fit_screen(schema, sample))


def _per_answer(schema: Schema, weights: np.ndarray) -> np.ndarray:
    """Give each status the weight of its variable."""
    optional, status = map(list, schema.optional)
    weights[:, status] = weights[:, optional]
    return weights


def reliabilities(schema: Schema, state: State) -> np.ndarray:
    """Return each cell's reliability: its variable's, or infinite if it is locked."""
    return _per_answer(schema, np.where(state.has(Flag.LOCKED), np.inf, schema.reliability))


def learned_weights(
    schema: Schema, state: State, model: ErrorModel, judged: Assessment
) -> np.ndarray:
    """The user's weights times the learned ones, which are about 1 for an ordinary cell."""
    learned = judged.cost / -np.log(model.rate / 2) + _filters_to_keep(schema, state)
    return _per_answer(schema, reliabilities(schema, state) * np.clip(learned, 0.01, 100))


def _tie_weight(schema: Schema) -> float:
    return _TIE_BREAK * float(min(schema.reliability[~schema.waivers].min(), 1e300))


def _filters_to_keep(schema: Schema, state: State) -> np.ndarray:
    """Mark the filters of a route on which one question is answered and another is left empty.

    To keep the answer by changing the filter would turn those empty cells into gaps.
    """
    routing, marks = schema.rules.routing, np.zeros(state.values.shape, dtype=bool)
    answered = ~np.isnan(as_shown(schema, state.values))
    for name, filters in routing.filters.items():
        stray = answered[:, schema.among(routing.skipped_along_with(name))].any(axis=1)
        if stray.any():
            skipped = not_applicable(state.frame, name, routing)
            marks[np.ix_(stray & skipped, schema.among(filters))] = True
    return marks


def _tie_breaking_weights(schema: Schema, state: State, judged: Assessment) -> np.ndarray:
    preference = np.where(schema.among(schema.roles.by), 1.0, np.clip(judged.cost / _SUREST, 0, 1))
    preference += 2 * _filters_to_keep(schema, state)
    return _per_answer(schema, reliabilities(schema, state) + _tie_weight(schema) * preference)


def _with_soft_rules(schema: Schema) -> Region:
    """Return the region in which each soft rule has a waiver: a cell that lifts it at a cost."""
    if not schema.rules.soft:
        return schema.region
    names, rules = list(schema.variables), schema.enforced.hard + schema.enforced.routing
    for rule in schema.enforced.soft:
        names.append(hidden("soft", rule.name))
        rules.append(replace(rule, tree=waived(names[-1], rule.tree)))
    tolerance = schema.rules.tolerance.with_codes(names[len(schema.variables) :])
    space = replace(schema.space, variables=names, tolerance=tolerance)
    return space.region(space.clauses(rules))


def _cheapest(
    schema: Schema, values: np.ndarray, weights: np.ndarray, failing: np.ndarray, work_limit: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cheapest cells and each record's status. Soft rules count only where `failing`.

    Those records need a repair anyway.
    """
    waivers = np.where(failing, 0.0, 1.0)[:, None] * np.ones(len(schema.rules.soft))
    costs = np.tile([rule.cost for rule in schema.rules.soft], (len(values), 1))
    cells, weights = np.hstack([values, waivers]), np.hstack([weights, costs])
    wrong, status = _with_soft_rules(schema).cheapest_changes(cells, weights, work_limit)
    return wrong[:, : values.shape[1]], status


def _misfits(schema: Schema, state: State, model: ErrorModel, cells: np.ndarray) -> np.ndarray:
    """Return how far each record lies from the model, once `cells` hold what the rules force."""
    repaired = forced_values(schema, np.where(cells, np.nan, state.values))
    distance = model.predictor.amounts.distance(schema, state, repaired)
    # A zero or an open cell has no log, so it adds nothing to the distance, and is charged instead.
    return np.asarray(distance + 2 * (~(np.abs(repaired[:, : len(schema.completed)]) > 0)).sum(1))


def _best_fitting_tie(
    schema: Schema, state: State, model: ErrorModel, weights: np.ndarray, work_limit: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cheapest cells, and each record's status.

    Weights judge cells one by one, which misleads when two or three change together. So each such
    set is compared with the equally cheap ones that spare one of its cells, by how well the whole
    repaired record fits the model.
    """
    surcharge = _SURCHARGE * _tie_weight(schema)
    sets, status = schema.region.cheapest_with_rivals(state.values, weights, work_limit, surcharge)
    wrong = sets[:, 0]
    rows, turn = np.nonzero((sets != wrong[:, None]).any(axis=2))
    (contested, record), rivals = np.unique(rows, return_inverse=True), sets[rows, turn]
    part = state.take(rows)
    gain = _misfits(schema, state.take(contested), model, wrong[contested])[record]
    gain -= _misfits(schema, part, model, rivals)
    reliability = reliabilities(schema, part)
    first, rival = (np.where(cells, reliability, 0).sum(1) for cells in (wrong[rows], rivals))
    better = np.flatnonzero((gain > _CLEARLY_BETTER) & (rival <= first))
    better = better[np.argsort(-gain[better], kind="stable")]
    better = better[np.unique(rows[better], return_index=True)[1]]
    wrong[rows[better]] = rivals[better]
    return wrong, status


def _with_gaps(schema: Schema, state: State) -> np.ndarray:
    """Return the records with an empty cell that was asked, and that the routing does not skip."""
    empty = np.isnan(as_shown(schema, state.values)) & (state.reason != Reason.NOT_SAMPLED)
    for name in schema.rules.routing.skips:
        skipped = not_applicable(state.frame, name, schema.rules.routing)
        empty[skipped, schema.variables.index(name)] = False
    return np.asarray(empty[:, : len(schema.completed)].any(axis=1))


def _open_errors_behind_gaps(schema: Schema, state: State, model: ErrorModel) -> State:
    """Empty implausible values in balances that have a gap, where no rule can expose them."""
    members = schema.region.system.plain(equalities=True)[0] != 0
    beside_a_gap = rowwise(rowwise(state.open, members.T), members) > 0
    editable = beside_a_gap & np.isfinite(reliabilities(schema, state))
    return open_gross_errors(schema, state, editable, model, Reason.IMPLAUSIBLE)


def localize(schema: Schema, state: State, fitted: Localizer) -> State:
    """Empty the cells of least total reliability that let each record pass."""
    model = fitted.errors
    state = fitted.fixed_gaps.fill(schema, state, model.predictor)
    failing = ~schema.region.feasible(state.values)
    learning, limit = fitted.settings.learn_reliability, fitted.settings.work_limit
    rows = np.flatnonzero(failing)
    part = state.take(rows)
    judged = assess(schema, part, model, thorough=learning)
    if learning:
        weights = learned_weights(schema, part, model, judged)
        # With learned weights, only a complete record must keep all that it reported.
        nested = schema.among(set(map(waiver_of, schema.rules.routing.follows)))
        weights[schema.waivers & (_with_gaps(schema, part)[:, None] | ~nested)] = _WAIVER_COST
    else:
        weights = _tie_breaking_weights(schema, part, judged)
    wrong, outcome = np.zeros(state.values.shape, dtype=bool), np.zeros(len(state), dtype=np.int8)
    repairing = failing[rows]
    if schema.rules.soft and schema.waivers.any():  # to waive the routing is no repair
        repairing = ~schema.region.feasible(np.where(schema.waivers, 1.0, part.values))
    if learning or schema.rules.soft:
        wrong[rows], outcome[rows] = _cheapest(schema, part.values, weights, repairing, limit)
    else:
        wrong[rows], outcome[rows] = _best_fitting_tie(schema, part, model, weights, limit)
    wrong[outcome == INFEASIBLE] = False

    status = np.zeros(len(state), dtype=np.int8)
    status[outcome == INFEASIBLE] = Status.LOCKED_CELLS_BREAK_THE_RULES
    status[outcome == GAVE_UP] = Status.NOT_PROVEN_OPTIMAL
    state = state.opened(wrong & failing[:, None] & ~schema.waivers, Reason.ERRONEOUS)
    state = replace(state, status=status)
    if learning:
        state = _open_errors_behind_gaps(schema, state, model)
        state = state.with_diagnostics(**{"error_rates": model.diagnostics} | state.log.diagnostics)
    if fitted.settings.seeks_suspects:
        state = flag_suspects(schema, state, model.predictor, fitted.screen)
    state = with_waivers(schema, state, wrong & schema.waivers, limit)
    return state.with_notes(Note.of(About.WORK_LIMIT, (outcome == GAVE_UP).sum()))
