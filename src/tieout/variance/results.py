"""From the statistics and their errors to estimates.parquet and winsorised.parquet."""

import numpy as np
import pandas as pd
from scipy import stats

from tieout.data.coding import current_columns
from tieout.notes import About, Note
from tieout.variance.estimand import Errors, Estimand, limits
from tieout.variance.previous_period import Totals, changes, from_history, in_a_panel, unit_labels
from tieout.variance.sampling import design_columns

_ROUNDING = 1e-11  # of an estimate
_PARTS = ("sampling_error", "nonresponse_error", "naive_error", "model_error")


def _figures(estimand: Estimand, errors: Errors) -> pd.DataFrame:
    """Return a row for each domain and statistic."""
    table, state, gradient = estimand.table, estimand.state, estimand.gradient
    plain = table.quantities(state)
    imputed = np.abs(plain) * state.imputed[:, table.variables]
    imputed[:, len(table.amounts) :] = 0
    parts, wholes = (table.terms(table.totals(x, state.weight)) for x in (imputed, np.abs(plain)))
    above, below = np.array(parts) / np.maximum(wholes, 1e-300)
    naive: np.ndarray | float = np.nan
    if not state.surveyed.size:
        naive = estimand.by_formula(estimand.quantities(), gradient)[0]
    unseen = np.append(estimand.opened.open[:, table.variables].all(axis=0), False)
    known = np.where(unseen[table.rows[["numerator", "denominator"]]].any(axis=1), np.nan, 1)

    def reportable(variance: np.ndarray | float) -> np.ndarray:
        """Return 0 for a variance that is rounding error, and NaN where nobody reported."""
        above = np.sign(variance - (_ROUNDING * errors.estimate) ** 2).clip(0)
        return np.asarray(known * variance * above)

    return table.rows.assign(
        estimate=errors.estimate,
        variance=reportable(errors.sampling) + reportable(errors.nonresponse),
        sampling_error=np.sqrt(reportable(errors.sampling)),
        nonresponse_error=np.sqrt(reportable(errors.nonresponse)),
        naive_error=np.sqrt(reportable(naive)),
        model_error=np.sqrt(reportable(0 if errors.model is None else errors.model)),
        degrees_of_freedom=errors.degrees,
        imputed_share=np.where(table.rows["denominator"] < 0, above, np.maximum(above, below)),
        winsorising_effect=estimand.estimate - table.values(table.totals(plain, state.weight)),
    )


def _changes(estimand: Estimand, totals: pd.DataFrame, notes: list[Note]) -> list[pd.DataFrame]:
    """Return the rows for the changes in some totals, which keep their own imputed share."""
    schema, state, job = estimand.schema, estimand.state, estimand.job
    spread = estimand.table.spread(estimand.quantities() * (not job.surveys))
    gradient = estimand.net_gradient[:, totals.index.to_numpy()]
    names = list(dict.fromkeys([*job.id, *design_columns(estimand.settings)]))
    frame = current_columns(schema, state, names)
    now = Totals(
        totals["estimate"].to_numpy(),
        totals["variance"].to_numpy(),
        totals["winsorising_effect"].to_numpy(),
        unit_labels(estimand.settings, frame, estimand.design),
        lambda some: estimand.design.contributions((spread @ gradient[:, some]).toarray()),
    )
    by_kind: dict[str, tuple[np.ndarray, ...]] = {}
    for annual in dict.fromkeys("annual" in kind for kind in estimand.wanted.changes):
        if job.is_panel:
            before: Totals | None = in_a_panel(estimand, now, totals, annual)
        elif (before := from_history(estimand, totals, annual, notes)) is None:
            notes.append(Note.of(About.NO_YEAR_AGO if annual else About.NO_CHANGES))
        elif job.surveys:
            notes.append(Note.of(About.PERIODS_INDEPENDENT))
        for kind, figures in (changes(now, before) if before else {}).items():
            by_kind[kind.replace("change", "annual_change") if annual else kind] = figures
    tables = []
    for kind in estimand.wanted.changes:
        estimate, variance, effect = by_kind.get(kind, (np.nan,) * 3)
        rows = totals.assign(estimate=estimate, variance=variance, winsorising_effect=effect)
        tables.append(rows.assign(statistic=kind, **dict.fromkeys(_PARTS, np.nan)))
    return tables


def _beside(first: pd.DataFrame, figures: pd.DataFrame) -> pd.DataFrame:
    """Put `figures` after the user's columns, with a prefix on any name that those have too."""
    renamed = figures.rename(columns=lambda name: f"tieout_{name}" if name in first else name)
    return pd.concat([first.reset_index(drop=True), renamed.reset_index(drop=True)], axis=1)


def estimates_table(
    estimand: Estimand, errors: Errors, method: str, notes: list[Note]
) -> pd.DataFrame:
    """Return estimates.parquet. What winsorising cuts off counts in the standard error, as bias."""
    job, rows = estimand.job, _figures(estimand, errors)
    wanted, is_total = estimand.wanted, rows["statistic"] == "total"
    changed = _changes(estimand, rows[is_total], notes) if wanted.changes else []
    kept = rows[~is_total | ("total" in wanted.statistics)]
    rows = pd.concat([kept, *changed], ignore_index=True).sort_values("domain", kind="stable")
    error = np.sqrt(rows["variance"] + rows["winsorising_effect"] ** 2)
    margin = error * stats.t.ppf((1 + wanted.level) / 2, rows["degrees_of_freedom"])
    rows = rows.assign(
        standard_error=error,
        lower=rows["estimate"] - margin,
        upper=rows["estimate"] + margin,
        method=method,
        cv=error / rows["estimate"].abs().replace(0, np.nan),
    )
    names = ["variable", "estimate", "standard_error", *_PARTS[:3], "lower", "upper", "method"]
    names += ["statistic", "cv", "imputed_share", "degrees_of_freedom"]
    names += ["model_error"] if job.surveys else []
    names += ["winsorising_effect"] if wanted.winsorise else []
    return _beside(estimand.table.domains.iloc[rows["domain"]], rows[names])


def winsorised_table(estimand: Estimand, notes: list[Note]) -> pd.DataFrame:
    """Return winsorised.parquet: the values that count for less in the estimates."""
    schema, state, table = estimand.schema, estimand.state, estimand.table
    rows, at = np.nonzero(estimand.cut > 1e-9 * np.abs(table.quantities(state)))
    cut, value = estimand.cut[rows, at], state.values[rows, table.variables[at]]
    names = pd.array([schema.variables[j] for j in table.variables[at]], "string")
    cuts = pd.DataFrame({"variable": names, "value": value, "winsorised": value - cut})
    cuts = cuts.assign(weight=state.weight[rows], effect=-cut * state.weight[rows])
    if fixed := sorted(estimand.benchmarked & set(limits(schema, estimand.wanted))):
        notes.append(Note.of(About.NOT_WINSORISED, names=fixed))
    shares = -cuts.groupby("variable")["effect"].sum()
    columns = schema.positions(list(shares.index))
    shares /= [state.weight @ np.abs(state.values[:, j]) for j in columns]
    if len(cuts):
        largest = f"{shares.max():.1%}"
        notes.append(Note.of(About.WINSORISED, len(cuts), [shares.idxmax()], share=largest))
    order = np.lexsort((cuts["effect"], at))
    return _beside(state.frame[schema.roles.id].iloc[rows[order]], cuts.iloc[order])
