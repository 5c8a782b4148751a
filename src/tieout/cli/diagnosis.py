"""What `tieout check` says about a job's rules and data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tieout.data.consistency import RuleAnalysis
from tieout.data.schema import Schema
from tieout.engine.in_memory import load
from tieout.io.cells.columns import label
from tieout.io.cells.dates import as_timestamps
from tieout.job.model import Job
from tieout.notes import About, Note, add_up
from tieout.output.outcome import verdict_counts
from tieout.rules.evaluation.confront import Verdict, not_applicable
from tieout.rules.routing import status_of
from tieout.rules.rule import Role, Rule

_TRIED_LEVELS = 1_000
_SHOWN = [Verdict.PASS, Verdict.FAIL, Verdict.UNDECIDED]


@dataclass(frozen=True)
class Diagnosis:
    records: int
    passing: int
    remarks: dict[str, list[Rule]]
    rules: list[tuple[Any, ...]]
    variables: list[tuple[Any, ...]]
    notes: tuple[Note, ...]


def _admissible(schema: Schema, j: int) -> str:
    """Describe the answers that a variable can have, then its special codes and being empty."""
    name = schema.variables[j]
    record = np.where(schema.among([status_of(name)]), 0.0, np.nan)[None]
    others = [label(status) for status in schema.rules.routing.statuses(name)[1:]]
    if schema.numeric[j]:
        ends = np.ravel(schema.region.intervals(record, [j]))
        texts = [f"{end + 0.0:.10g}" for end in ends]
        if schema.dates[j]:
            texts = as_timestamps(ends).dt.strftime("%Y-%m-%d").fillna("any day").tolist()
        return ", or ".join(
            [" to ".join(dict.fromkeys(texts) if schema.dates[j] else texts), *others]
        )
    levels = schema.levels[name][:_TRIED_LEVELS]
    trials = np.repeat(record, len(levels), axis=0)
    trials[:, j] = np.arange(len(levels))
    allowed = [label(levels[at]) for at in np.flatnonzero(schema.region.feasible(trials))]
    return ", or ".join([", ".join(allowed[:8]) + ", ..." * (len(allowed) > 8), *others])


def diagnose(job: Job) -> Diagnosis:
    """Read a job's input and confront it with the rules, changing nothing."""
    prepared, state = load(job)
    schema, rules = prepared.schema, prepared.schema.rules
    logic = RuleAnalysis(schema.enforced.hard, schema.space)
    verdicts = rules.confront(state.frame, rules.all, finished=False)
    hard = np.array([rule.role == Role.HARD for rule in rules.all], dtype=bool)
    naming = [
        np.array([name in rule.variables for rule in rules.all], dtype=bool)
        for name in schema.completed
    ]
    worst = np.column_stack(
        [verdicts[:, hard & own].min(axis=1, initial=Verdict.PASS) for own in naming]
    )
    hidden = int(
        (
            ~schema.region.feasible(state.values) & (verdicts[:, hard] != Verdict.FAIL).all(axis=1)
        ).sum()
    )
    return Diagnosis(
        records=len(state),
        passing=int((verdicts[:, hard] == Verdict.PASS).all(axis=1).sum()),
        remarks={
            "Redundant rules, implied by the others": logic.redundant(),
            "Hidden equalities, inequalities that can only hold exactly": logic.hidden_equalities(),
            "If-then rules whose condition can never hold": logic.dead_conditions(),
        },
        rules=[
            (rule.name, *counts[_SHOWN].tolist(), rule.role, rule)
            for rule, counts in zip(rules.all, verdict_counts(verdicts), strict=True)
        ],
        variables=[
            (
                name,
                int(
                    (
                        state.frame[name].isna() & ~not_applicable(state.frame, name, rules.routing)
                    ).sum()
                ),
                *counts[_SHOWN].tolist(),
                _admissible(schema, j),
            )
            for j, (name, counts) in enumerate(
                zip(schema.completed, verdict_counts(worst), strict=True)
            )
        ],
        notes=add_up([*prepared.notes, Note.of(About.HIDDEN_FAILURES, hidden)]),
    )
