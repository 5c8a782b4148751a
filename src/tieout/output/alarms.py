"""The figures that call for attention: the job's alarms, and totals that are in doubt."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from tieout.errors import confidential
from tieout.job.model import Job
from tieout.output.last_period import record_changes
from tieout.wording import counted, first_few

MUCH = 0.25  # of a total: if suspect cells make up more, the user is warned
_NAMED = 5
# Per check on held-out respondents: its key in the summary, and what it checks.
CHECKS = {"held_out": "imputation", "held_out_of_surveys": "mass imputation"}
_MATERIAL = {"bias": 0.02, "bias_by_size": 0.1}  # beyond chance
_FEWEST_CELLS = 30  # below which a standard error says too little


@dataclass(frozen=True)
class Alarm:
    """A figure of the run, and the limit that the job sets on it."""

    name: str
    value: float
    limit: float


def beyond_chance(found: dict[str, Any]) -> float:
    """Return what is left of a measured bias after three standard errors."""
    enough = found["cells"] >= _FEWEST_CELLS
    return float(max(abs(found["bias"]) - 3 * found["standard_error"], 0)) if enough else 0.0


def bias_figures(variable: dict[str, Any]) -> dict[str, float]:
    """Return the figures that the alarms on bias test, from a variable's checks."""
    checks = [variable[key] for key in CHECKS if variable.get(key)]
    thirds = [third for check in checks for third in check["by_size"].values()]
    found = {"bias": checks, "bias_by_size": thirds}
    return {key: max(map(beyond_chance, each)) for key, each in found.items() if each}


def material(found: dict[str, Any], kind: str) -> bool:
    """Is a measured `bias` or `bias_by_size` large enough for a note?"""
    return beyond_chance(found) > _MATERIAL[kind]


def _described(check: dict[str, Any]) -> str:
    """Describe a check's bias, or else that of its worst third, if it is material."""
    if material(check, "bias"):
        return f"{check['bias']:+.0%}"
    for size, third in sorted(check["by_size"].items(), key=lambda pair: -beyond_chance(pair[1])):
        if material(third, "bias_by_size"):
            return f"{third['bias']:+.0%} among {size} units"
    return ""


def biased_totals(variables: dict[str, dict[str, Any]]) -> list[str]:
    """Return a note for each check that finds a material bias."""
    notes = []
    for key, what in CHECKS.items():
        found = {name: _described(one[key]) for name, one in variables.items() if one.get(key)}
        if named := [f"{confidential(name)} ({text})" for name, text in found.items() if text]:
            notes.append(
                f"On held-out respondents, {what} biases the total of {first_few(named)}. "
                "Try another method or more auxiliaries. The report has the figures, and "
                "the alarms `bias` and `bias_by_size` can stop such a run."
            )
    return notes


def alarms(job: Job, summary: dict[str, Any]) -> list[Alarm]:
    """Return each of the job's alarms with its figure, whether passed or not."""
    found = []
    if job.alarms.changed_records is not None:
        records = summary["records"]
        share = records["with_reported_values_changed"] / records.get("surveyed", records["input"])
        found.append(Alarm("changed_records", share, job.alarms.changed_records))
    if job.alarms.record_change is not None:
        found += [
            Alarm(f"record_change of {name}", abs(change), job.alarms.record_change)
            for name, change in record_changes(summary).items()
        ]
    for key in ("imputed_share", "total_change", "suspect_share", *_MATERIAL):
        limits = getattr(job.alarms, key)
        for name, variable in summary["variables"].items():
            figures = variable | bias_figures(variable)
            limit = limits.get(name) if isinstance(limits, dict) else limits
            if limit is not None and key in figures:
                found.append(Alarm(f"{key} of {confidential(name)}", abs(figures[key]), limit))
    return found


def suspect_totals(job: Job, variables: dict[str, dict[str, Any]]) -> list[str]:
    """Return a warning if suspect cells make up much of any total."""
    shares = {name: found.get("suspect_share", 0) for name, found in variables.items()}
    names = sorted((n for n in shares if shares[n] > MUCH), key=lambda name: -shares[name])
    if not names:
        return []
    listed = ", ".join(
        f"{min(shares[name], 0.99):.0%} of {confidential(name)}" for name in names[:_NAMED]
    )
    listed += f", and much of {len(names) - _NAMED} more" * (len(names) > _NAMED)
    count = int(sum(found.get("suspect_cells", 0) for found in variables.values()))
    unused = " and ".join(f"`{kind}`" for kind in ("gross", "unit") if kind not in job.corrections)
    return [
        f"{counted(count, 'suspect cell')}, with what was imputed beside "
        f"{'it, makes' if count == 1 else 'them, make'} up {listed}. A suspect cell breaks no "
        "rule, but is far too large for its unit. Correct or confirm such cells under `overrides`"
        + f", or add {unused} to `corrections`" * bool(unused)
        + ". The report lists the largest. The alarm `suspect_share` can stop such a run."
    ]
