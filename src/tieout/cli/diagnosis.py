"""What `tieout check` says about a job's rules and data."""

import numpy as np

from tieout.cli.printing import print_table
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
from tieout.rules.rule import Role
from tieout.wording import counted

_TRIED_LEVELS = 1_000
_SHOWN = [Verdict.PASS, Verdict.FAIL, Verdict.UNDECIDED]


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
            texts = list(dict.fromkeys(texts))
        return ", or ".join([" to ".join(texts), *others])
    levels = schema.levels[name][:_TRIED_LEVELS]
    trials = np.repeat(record, len(levels), axis=0)
    trials[:, j] = np.arange(len(levels))
    allowed = [label(levels[at]) for at in np.flatnonzero(schema.region.feasible(trials))]
    shown = [*allowed[:8], "..."] if len(allowed) > 8 else allowed
    return ", or ".join([", ".join(shown), *others])


def print_diagnosis(job: Job) -> None:
    """Read a job's input, confront it with the rules and print the outcome, changing nothing."""
    prepared, state = load(job)
    schema, rules = prepared.schema, prepared.schema.rules
    logic = RuleAnalysis(schema.enforced.hard, schema.space)
    verdicts = rules.confront(state.frame, rules.all, finished=False)
    hard = np.array([rule.role == Role.HARD for rule in rules.all], dtype=bool)
    passing = int((verdicts[:, hard] == Verdict.PASS).all(axis=1).sum())
    none_fails = (verdicts[:, hard] != Verdict.FAIL).all(axis=1)
    hidden = int((~schema.region.feasible(state.values) & none_fails).sum())
    remarks = {
        "Redundant rules, implied by the others": logic.redundant(),
        "Hidden equalities, inequalities that can only hold exactly": logic.hidden_equalities(),
        "If-then rules whose condition can never hold": logic.dead_conditions(),
    }
    per_rule = [
        (rule.name, *counts[_SHOWN].tolist(), rule.role, rule)
        for rule, counts in zip(rules.all, verdict_counts(verdicts), strict=True)
    ]
    per_variable = []
    for j, name in enumerate(schema.completed):
        naming = np.array([name in rule.variables for rule in rules.all], dtype=bool)
        worst = verdicts[:, hard & naming].min(axis=1, initial=Verdict.PASS)
        counts = verdict_counts(worst[:, None])[0][_SHOWN].tolist()
        gaps = state.frame[name].isna() & ~not_applicable(state.frame, name, rules.routing)
        per_variable.append((name, int(gaps.sum()), *counts, _admissible(schema, j)))
    print(
        f"{counted(len(state), 'record')}; {passing:,} pass every hard rule. The rules do not "
        "contradict each other."
    )
    for title, listed in remarks.items():
        print(f"{title}:" + ("".join(f"\n  {rule.place}: {rule}" for rule in listed) or " none"))
    print("\nRecords per rule:")
    print_table(["name", "pass", "fail", "undecided", "role", "rule"], per_rule)
    print(
        "\nRecords per variable, under the rules that name it; and its bounds by all "
        "rules together:"
    )
    print_table(["variable", "missing", "pass", "fail", "undecided", "admissible"], per_variable)
    for note in add_up([*prepared.notes, Note.of(About.HIDDEN_FAILURES, hidden)]):
        print(f"Note: {note}")
