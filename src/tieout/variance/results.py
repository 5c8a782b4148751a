"""From the statistics and their errors to estimates.parquet and winsorised.parquet."""

import numpy as np
import pandas as pd
from scipy import stats

from tieout.data.coding import current_columns
from tieout.notes import About, Note
from tieout.variance import previous_period
from tieout.variance.changes import Period, changes, unit_labels
from tieout.variance.estimand import Errors, Estimand, limits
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
    above, below = (
        part / np.maximum(whole, 1e-300) for part, whole in zip(parts, wholes, strict=True)
    )
    naive = (
        np.nan if state.surveyed.size else estimand.by_formula(estimand.quantities(), gradient)[0]
    )
    unseen = estimand.opened.open[:, table.variables].all(axis=0)
    known = np.where(
        np.append(unseen, False)[table.rows[["numerator", "denominator"]]].any(axis=1), np.nan, 1
    )

    def settled(variance: np.ndarray | float) -> np.ndarray:
        """What only rounding makes vary has no error. What nobody reported has no known one."""
        above = np.sign(variance - (_ROUNDING * errors.estimate) ** 2).clip(0)
        return np.asarray(known * variance * above)

    return table.rows.assign(
        estimate=errors.estimate,
        variance=settled(errors.sampling) + settled(errors.nonresponse),
        sampling_error=np.sqrt(settled(errors.sampling)),
        nonresponse_error=np.sqrt(settled(errors.nonresponse)),
        naive_error=np.sqrt(settled(naive)),
        model_error=np.sqrt(settled(0 if errors.model is None else errors.model)),
        degrees_of_freedom=errors.degrees,
        imputed_share=np.where(table.rows["denominator"] < 0, above, np.maximum(above, below)),
        winsorising_effect=table.values(estimand.totals)
        - table.values(table.totals(plain, state.weight)),
    )


def _changes(estimand: Estimand, totals: pd.DataFrame, notes: list[Note]) -> list[pd.DataFrame]:
    """Return the rows for the changes in some totals, which keep their own imputed share."""
    schema, state, job = estimand.schema, estimand.state, estimand.settings.input
    spread = estimand.table.spread(estimand.quantities() * (not job.surveys))
    gradient = estimand.net_gradient[:, totals.index.to_numpy()]
    frame = current_columns(
        schema, state, list(dict.fromkeys([*job.id, *design_columns(estimand.settings)]))
    )
    now = Period(
        totals["estimate"].to_numpy(),
        totals["variance"].to_numpy(),
        totals["winsorising_effect"].to_numpy(),
        unit_labels(estimand.settings, frame, estimand.design),
        lambda some: estimand.design.contributions((spread @ gradient[:, some]).toarray()),
    )
    if job.is_panel:
        before: Period | None = previous_period.in_a_panel(estimand, now, totals)
    elif (before := previous_period.from_history(estimand, totals, notes)) is None:
        notes.append(Note.of(About.NO_CHANGES))
    elif job.surveys:
        notes.append(Note.of(About.PERIODS_INDEPENDENT))
    unknown = dict.fromkeys(estimand.settings.wanted.changes, (np.nan,) * 3)
    found = changes(now, before) if before else unknown
    return [
        totals.assign(
            statistic=kind,
            **dict(zip(("estimate", "variance", "winsorising_effect"), found[kind], strict=True)),
            **dict.fromkeys(_PARTS, np.nan),
        )
        for kind in estimand.settings.wanted.changes
    ]


def _beside(first: pd.DataFrame, figures: pd.DataFrame) -> pd.DataFrame:
    """The user's columns keep their names."""
    renamed = figures.rename(columns=lambda name: f"tieout_{name}" if name in first else name)
    return pd.concat([first.reset_index(drop=True), renamed.reset_index(drop=True)], axis=1)


def estimates_table(
    estimand: Estimand, errors: Errors, method: str, notes: list[Note]
) -> pd.DataFrame:
    """Return estimates.parquet. What winsorising cuts off counts in the standard error, as bias."""
    job, rows = estimand.settings.input, _figures(estimand, errors)
    wanted, is_total = estimand.settings.wanted, rows["statistic"] == "total"
    changed = _changes(estimand, rows[is_total], notes) if wanted.changes else []
    rows = pd.concat(
        [rows[~is_total | ("total" in wanted.statistics)], *changed], ignore_index=True
    )
    rows = rows.sort_values("domain", kind="stable")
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
    names += ["model_error"] * bool(job.surveys) + ["winsorising_effect"] * bool(wanted.winsorise)
    return _beside(estimand.table.domains.iloc[rows["domain"]], rows[names])


def winsorised_table(estimand: Estimand, notes: list[Note]) -> pd.DataFrame:
    """Return winsorised.parquet: the values that count for less in the estimates."""
    schema, state, table = estimand.schema, estimand.state, estimand.table
    rows, at = np.nonzero(estimand.cut > 1e-9 * np.abs(table.quantities(state)))
    cut, value = estimand.cut[rows, at], state.values[rows, table.variables[at]]
    found = pd.DataFrame(
        {
            "variable": pd.array([schema.variables[j] for j in table.variables[at]], "string"),
            "value": value,
            "winsorised": value - cut,
            "weight": state.weight[rows],
            "effect": -cut * state.weight[rows],
        }
    )
    if fixed := sorted(estimand.benchmarked & set(limits(schema, estimand.settings.wanted))):
        notes.append(Note.of(About.NOT_WINSORISED, names=fixed))
    shares = -found.groupby("variable")["effect"].sum()
    shares /= [
        state.weight @ np.abs(state.values[:, j]) for j in schema.positions(list(shares.index))
    ]
    if len(found):
        notes.append(
            Note.of(About.WINSORISED, len(found), [shares.idxmax()], share=f"{shares.max():.1%}")
        )
    order = np.lexsort((found["effect"], at))
    return _beside(state.frame[schema.roles.id].iloc[rows[order]], found.iloc[order])
