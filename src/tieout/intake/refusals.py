"""The checks of a job against its table that refuse it before any work is done."""

from __future__ import annotations

from itertools import compress

import numpy as np
import pandas as pd

from tieout.data.kinds import Kind
from tieout.data.schema import Schema
from tieout.errors import InputError
from tieout.io.cells import columns as c
from tieout.io.matching import refuse_duplicates
from tieout.io.reading import Delivery
from tieout.io.table import Table
from tieout.job.model import Job
from tieout.job.rulebook import Rulebook
from tieout.rules.language.loading import check_columns
from tieout.rules.syntax import HIDDEN

_AT_ONCE = 100_000  # ids that are spelled out
# Per output table that has the id columns: the columns that it adds to them.
_ADDED_COLUMNS = {
    "audit table": "variable before after reason method rules donor proven_optimal",
    "review list": "score reported expected published value failed_rules",
    "table of weights": "weighting_class start_weight final_weight",
    "table of linkage problems": "source problem kept dropped",
}


def _refuse_id_named_like_output(job: Job) -> None:
    written = True, job.review, job.weighting, job.surveys
    for table, added in compress(_ADDED_COLUMNS.items(), written):
        if clashing := [name for name in job.id if name in added.split()]:
            raise InputError(
                f"id: the {table} has a column '{clashing[0]}' of its own. Rename yours."
            )


def check_names(job: Job, rules: Rulebook, delivery: Delivery) -> None:
    """Refuse an empty table, and one that lacks a column which the job names."""
    if delivery.columns(delivery.names[:1]).frame.empty:
        raise InputError(f"{delivery.source}: the table is empty. It needs at least one record.")
    header = Table(pd.DataFrame(columns=delivery.names), delivery.source, str)
    for key, names in job.named_columns().items():
        c.require_columns(header, names, key)
    c.require_columns(header, job.columns, "columns")
    parts = (part for correction in rules.corrections for part in correction.walk())
    assignments = [assignment for part in parts for assignment in part.assignments]
    check_columns(rules.with_corrections, delivery.names, delivery.source, assignments)
    _refuse_id_named_like_output(job)
    if not job.surveys and any(name.startswith(HIDDEN) for name in delivery.names):
        raise InputError(f"{delivery.source}: a column's name starts with {HIDDEN} Rename it.")


def record_keys(job: Job, delivery: Delivery) -> np.ndarray:
    """Return the hash of each record's id, after refusing ids that are empty or repeated."""
    ids = delivery.columns(job.id)
    c.require_columns(ids, job.id, "id")
    keys = np.empty(len(ids.frame), dtype=np.uint64)
    for start in range(0, len(keys), _AT_ONCE):
        rows = np.arange(start, min(start + _AT_ONCE, len(keys)))
        c.require_ids(part := ids.take(rows), job.id)
        keys[rows] = c.keys(part.frame, job.id)
    ordered = np.sort(keys)
    if (ordered[1:] == ordered[:-1]).any():
        refuse_duplicates(ids, job.id)
    return keys


def check_keys(schema: Schema) -> None:
    """Refuse keys that name a column on which they could have no effect."""
    job, named = schema.job, schema.job.named_columns()
    amounts = schema.amount_names
    numbers = [name for name, type_ in schema.types.items() if type_.kind == Kind.NUMBER]
    replaced = [name for test in job.outliers if test.action == "impute" for name in test.variables]
    for name in (name for name in replaced if name in job.fixed_columns):
        raise InputError(
            f"outliers: '{name}' is an id, an auxiliary or locked, so it cannot be imputed. "
            "Use `action: exclude` for it."
        )
    needs = {
        "reliability": (named["reliability"], schema.variables, "is in no rule"),
        "decimals": (named["decimals"], amounts, "is not a numeric variable of the rules"),
        "unit_groups": (named["unit_groups"], amounts, "is not a numeric variable of the rules"),
        "alarms": (named["alarms"], amounts, "is not a numeric variable of the rules"),
        "benchmark": (job.benchmark.variables if job.benchmark else [], amounts, "is not numeric"),
        "estimates": (
            job.estimates.named_variables if job.estimates else [],
            amounts,
            "is not numeric",
        ),
        "outliers": (named["outliers"], [*numbers, *schema.predictors], "is not numeric"),
        "impute": (
            [n for s in job.impute for n in s.auxiliary],
            schema.predictors,
            "is not numeric",
        ),
    }
    for key, (names, allowed, cause) in needs.items():
        for name in names:
            if name not in allowed:
                raise InputError(f"{key}: '{name}' {cause}. Remove it there.")
