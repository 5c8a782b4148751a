"""What `tieout check` says about a job's rules and data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from tieout.dataset.consistency import RuleAnalysis
from tieout.dataset.study import Study
from tieout.job.model import Job
from tieout.pipeline.in_memory import load
from tieout.pipeline.outcome import verdict_counts
from tieout.rules.confront import Verdict, confront
from tieout.rules.rule import Role, Rule
from tieout.tables.columns import label

_SHOWN = [Verdict.PASS, Verdict.FAIL, Verdict.UNDECIDED]


@dataclass(frozen=True)
class Diagnosis:
    records: int
    passing: int
    remarks: dict[str, list[Rule]]
    rules: list[tuple[Any, ...]]
    variables: list[tuple[Any, ...]]
    notes: list[str]


def _admissible(study: Study, bounds: tuple[np.ndarray, np.ndarray], j: int) -> str:
    if study.numeric[j]:
        return " to ".join(f"{end[j] + 0.0:.10g}" for end in bounds)
    levels = study.levels[study.variables[j]]
    trials = np.full((len(levels), len(study.variables)), np.nan)
    trials[:, j] = np.arange(len(levels))
    allowed = [
        label(level) for level, ok in zip(levels, study.region.feasible(trials), strict=True) if ok
    ]
    return ", ".join(allowed[:8]) + ", ..." * (len(allowed) > 8)


def diagnose(job: Job) -> Diagnosis:
    """Read a job's input and confront it with the rules, changing nothing."""
    prepared, _, state = load(job)
    study, rules = prepared.study, prepared.study.rules
    logic = RuleAnalysis(rules.hard, study.variables, study.levels, rules.tolerance)
    verdicts = confront(state.frame, rules.all, rules.tolerance)
    hard = np.array([rule.role == Role.HARD for rule in rules.all], dtype=bool)
    naming = [
        np.array([name in rule.variables for rule in rules.all], dtype=bool)
        for name in study.variables
    ]
    worst = np.column_stack(
        [verdicts[:, hard & own].min(axis=1, initial=Verdict.PASS) for own in naming]
    )
    hidden = int(
        (
            ~study.region.feasible(state.values) & (verdicts[:, hard] != Verdict.FAIL).all(axis=1)
        ).sum()
    )
    notes = [f"{hidden:,} records fail no single rule, yet their gaps cannot be filled."] * bool(
        hidden
    )
    bounds = study.region.bounds()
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
                int(np.isnan(state.values[:, j]).sum()),
                *counts[_SHOWN].tolist(),
                _admissible(study, bounds, j),
            )
            for j, (name, counts) in enumerate(
                zip(study.variables, verdict_counts(worst), strict=True)
            )
        ],
        notes=prepared.notes + notes,
    )
