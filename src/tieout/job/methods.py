"""The imputation methods, each declared here and nowhere else.

The job's keys, the audit's codes, the Banff status file, the choice between chunks and the whole
file, the variance replicates and the shared tests all read this table. A method's code is the
module of its name in `tieout.imputation`, which has a `fit(context, sample)`.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Method:
    """What the rest of tieout must know about an imputation method."""

    banff_status: str
    # Does a record's value depend on the model and that record alone? If not, as when donors are
    # shared out, the method gets all records at once: chunks would change its result.
    by_record: bool
    by_route: bool = False  # a joint model, to be fitted for each route through the questions
    options: tuple[str, ...] = ()  # the keys of a step that only some methods take
    # What a variance replicate uses in its place, if it lacks an expectation or a draw form.
    expectation_by: str | None = None
    draws_by: str | None = None


def _model(banff_status: str, *options: str, by_route: bool = False) -> Method:
    return Method(banff_status=banff_status, by_record=True, by_route=by_route, options=options)


def _donor(*options: str, expectation_by: str) -> Method:
    return Method(
        banff_status="IDN",
        by_record=False,
        options=(*options, "max_donor_uses"),
        expectation_by=expectation_by,
    )


IMPUTATION_METHODS = {
    "auto": _model("IAU"),
    "mean": _model("ICM"),
    "ratio": _model("ICR"),
    "regression": _model("ILR1"),
    "cold_deck": Method(banff_status="IPV", by_record=True, options=("trend",), draws_by="auto"),
    "hot_deck": _donor("order", expectation_by="mean"),
    "nearest_neighbour": _donor(expectation_by="regression"),
    "ratio_hot_deck": _donor(expectation_by="ratio"),
    "pmm": _donor(expectation_by="regression"),
    "constrained_regression": _model("ICRG", "model"),
    "dirichlet": _model("IDI", "iterations", by_route=True),
    "singular_normal": _model("ISN", "iterations", by_route=True),
    "truncated_normal": _model("ITN", "iterations", by_route=True),
    "sequential": _model("ISQ", "iterations"),
    "first_order": _model("IFO"),
    "markov": Method(banff_status="IMK", by_record=False, options=("estimator", "iterations")),
}
