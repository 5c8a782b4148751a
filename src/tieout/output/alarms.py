"""The figures that call for attention: the job's alarms, and totals that are in doubt."""

from collections.abc import Mapping
from dataclasses import dataclass

from tieout.errors import confidential
from tieout.job.model import Job
from tieout.notes import About, Note
from tieout.output.last_period import record_changes
from tieout.output.summary import Bias, Summary, VariableEntry
from tieout.wording import first_few

MUCH = 0.25  # of a total: if suspect cells make up more, the user is warned
_NAMED = 5
# Per check on held-out respondents: its key in the summary, what it checks, and its notes on
# a bias in the whole total and in a third of the units.
CHECKS = {
    "held_out": ("imputation", About.BIASED_IMPUTATION, About.IMPUTATION_BY_SIZE),
    "held_out_of_surveys": (
        "mass imputation",
        About.BIASED_MASS_IMPUTATION,
        About.MASS_IMPUTATION_BY_SIZE,
    ),
}
_MATERIAL = {"bias": 0.02, "bias_by_size": 0.1}  # beyond chance
_FEWEST_CELLS = 30  # below which a standard error says too little


@dataclass(frozen=True)
class Alarm:
    """A figure of the run, and the limit that the job sets on it."""

    name: str
    value: float
    limit: float


def beyond_chance(measured: Bias) -> float:
    """Return what is left of a measured bias after three standard errors."""
    enough = measured.cells >= _FEWEST_CELLS
    return max(abs(measured.bias) - 3 * measured.standard_error, 0.0) if enough else 0.0


def material(measured: Bias, kind: str) -> bool:
    """Is a measured `bias` or `bias_by_size` large enough for a note?"""
    return beyond_chance(measured) > _MATERIAL[kind]


def _describe(check: Bias) -> str:
    """Describe a check's bias, or else that of its worst third, if it is material."""
    if material(check, "bias"):
        return f"{check.bias:+.0%}"
    for size, third in sorted(check.by_size.items(), key=lambda pair: -beyond_chance(pair[1])):
        if material(third, "bias_by_size"):
            return f"{third.bias:+.0%} among {size} units"
    return ""


def biased_totals(variables: Mapping[str, VariableEntry]) -> list[Note]:
    """Return the notes on the material biases that the checks find."""
    biases: dict[About, dict[str, str]] = {}
    for key, (_, overall, by_size) in CHECKS.items():
        for name, entry in variables.items():
            if (check := getattr(entry, key)) and (text := _describe(check)):
                about = overall if material(check, "bias") else by_size
                biases.setdefault(about, {})[name] = f"{confidential(name)} ({text})"
    return [
        Note.of(a, None, some, biases=first_few([*some.values()])) for a, some in biases.items()
    ]


def _tested_figure(variable: VariableEntry, alarm: str) -> float | None:
    checks = [check for key in CHECKS if (check := getattr(variable, key))]
    if alarm == "bias_by_size":
        checks = [third for check in checks for third in check.by_size.values()]
    if alarm in _MATERIAL:
        return max(map(beyond_chance, checks), default=None)
    figure: float | None = getattr(variable, alarm)
    return figure


def alarms(job: Job, summary: Summary) -> list[Alarm]:
    """Return each of the job's alarms with its figure, whether passed or not."""
    tested, records = [], summary.records
    if job.alarms.changed_records is not None:
        share = records.with_reported_values_changed / (records.surveyed or records.input)
        tested.append(Alarm("changed_records", share, job.alarms.changed_records))
    if job.alarms.record_change is not None:
        tested += [
            Alarm(f"record_change of {name}", abs(change), job.alarms.record_change)
            for name, change in record_changes(summary).items()
        ]
    for key in ("imputed_share", "total_change", "suspect_share", *_MATERIAL):
        limits = getattr(job.alarms, key)
        for name, variable in summary.variables.items():
            limit = limits.get(name) if isinstance(limits, dict) else limits
            if limit is not None and (figure := _tested_figure(variable, key)) is not None:
                tested.append(Alarm(f"{key} of {confidential(name)}", abs(figure), limit))
    return tested


def suspect_totals(job: Job, variables: Mapping[str, VariableEntry]) -> list[Note]:
    """Return a warning if suspect cells make up much of any total."""
    shares = {name: entry.suspect_share or 0 for name, entry in variables.items()}
    names = sorted((n for n in shares if shares[n] > MUCH), key=lambda name: -shares[name])
    listed = [f"{min(shares[name], 0.99):.0%} of {confidential(name)}" for name in names[:_NAMED]]
    if len(names) > _NAMED:
        listed.append(f"and much of {len(names) - _NAMED} more")
    count = sum(entry.suspect_cells for entry in variables.values())
    unused = " and ".join(f"`{kind}`" for kind in ("gross", "unit") if kind not in job.corrections)
    advice = f", or add {unused} to `corrections`" if unused else ""
    note = Note.of(About.SUSPECT_TOTALS, count, names, shares=", ".join(listed), advice=advice)
    return [note] if names else []
