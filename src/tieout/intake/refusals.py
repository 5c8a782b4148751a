"""The checks of a job against its table that refuse it before any work is done."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tieout.data.kinds import Kind
from tieout.data.schema import Schema
from tieout.errors import InputError, confidential
from tieout.io.cells import columns as c
from tieout.io.matching import refuse_duplicates
from tieout.io.reading import OpenTable
from tieout.io.table import Table
from tieout.job.input import JobInput
from tieout.job.rulebook import Rulebook
from tieout.rules.language.loading import check_columns
from tieout.rules.syntax import HIDDEN, NO_RETURN

_AT_ONCE = 100_000  # ids that are spelled out


def check_names(
    job: JobInput, rules: Rulebook, opened: OpenTable, variables: Sequence[str]
) -> None:
    """Refuse an empty table, and one that lacks a column which the job names."""
    if opened.columns(opened.names[:1]).frame.empty:
        raise InputError(f"{opened.source}: the table is empty. It needs at least one record.")
    header = Table(pd.DataFrame(columns=opened.names), opened.source, str)
    for key, names in job.uses.named.items():
        c.require_columns(header, names, key)
    of_list = job.expected.life if job.expected else []
    c.require_columns(header, [name for name in job.columns if name not in of_list], "columns")
    parts = (part for correction in rules.corrections for part in correction.walk())
    assignments = [assignment for part in parts for assignment in part.assignments]
    check_columns(rules.with_corrections, opened.names, opened.source, assignments)
    if lacking := [name for name in variables if name not in opened.names]:
        name = confidential(lacking[0])
        raise InputError(f"{opened.source} has no column '{name}', which the fitted records have.")
    if job.period in opened.names and not job.is_panel:
        raise InputError(f"period: in a panel, `id` lists the unit's columns and '{job.period}'.")
    own = [name for name in opened.names if name != NO_RETURN or not job.expected]
    if not job.surveys and any(name.startswith(HIDDEN) for name in own):
        raise InputError(f"{opened.source}: a column's name starts with {HIDDEN} Rename it.")


def record_keys(job: JobInput, opened: OpenTable) -> np.ndarray:
    """Return the hash of each record's id, after refusing ids that are empty or repeated."""
    ids = opened.columns(job.id)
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


def check_keys(job: JobInput, schema: Schema) -> None:
    """Refuse keys that name a column on which they could have no effect."""
    uses, named, amounts = job.uses, job.uses.named, schema.amount_names
    numbers = [name for name, type_ in schema.types.items() if type_.kind == Kind.NUMBER]
    if fixed := [name for name in uses.replaced if name in job.fixed_columns]:
        raise InputError(
            f"outliers: '{fixed[0]}' is an id, an auxiliary or locked, so it cannot be imputed. "
            "Use `action: exclude` for it."
        )
    scaled = job.coverage.flows if job.coverage else []
    needs = {
        "reliability": (named["reliability"], schema.variables, "is in no rule"),
        "decimals": (named["decimals"], amounts, "is not a numeric variable of the rules"),
        "unit_groups": (named["unit_groups"], amounts, "is not a numeric variable of the rules"),
        "alarms": (named["alarms"], amounts, "is not a numeric variable of the rules"),
        "coverage": (scaled, amounts, "is not a numeric variable of the rules"),
        "benchmark": (uses.benchmarked, amounts, "is not numeric"),
        "estimates": (uses.estimated, amounts, "is not numeric"),
        "outliers": (named["outliers"], [*numbers, *schema.predictors], "is not numeric"),
        "impute": (uses.predictors, schema.predictors, "is not numeric"),
    }
    for key, (names, allowed, cause) in needs.items():
        for name in names:
            if name not in allowed:
                raise InputError(f"{key}: '{name}' {cause}. Remove it there.")
