"""tieout beside a per-record MIP and beside Banff, as ratios from one run.

    python -m benchmarks.speed [PART ...]

The parts are localize, check, production, nearly_empty, wide, first_demo, banff, methods, scale,
small and register. All but `methods`, which times each imputation method, run by default.

The part `banff` installs Banff from PyPI into an environment of its own, the first time.
"""

from __future__ import annotations

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tieout
from benchmarks import stress
from benchmarks.harness import HERE, WORK, Measured, measure, run_banff, run_job, survey
from benchmarks.production import Mip, production_survey
from benchmarks.real import BEST
from benchmarks.registers import write_large_register
from tieout.job.steps import METHOD_NAMES

_KEYS = {"id": "id", "by": "industry", "auxiliary": ["reg_employees", "vat_turnover", "size_class"]}


def _timed(
    work: Callable[[], Any], clock: Callable[[], float] = time.process_time
) -> tuple[Any, float]:
    start = clock()
    return work(), clock() - start


@cache
def mip_seconds() -> float:
    """Per record, measured on 5,000. Its cells are kept for Banff."""
    found = measure(
        sys.executable, HERE / "run_mip.py", survey(5_000), survey(5_000) / "flags.parquet"
    )
    seconds = json.loads(found.output.splitlines()[-1])["seconds"] / 5_000
    print(f"run_mip.py: {1000 * seconds:.2f} ms a record")
    return float(seconds)


def localize() -> None:
    """The median of three runs, since one takes only seconds."""
    folder = survey(50_000)
    raw = pd.read_parquet(folder / "raw.parquet")
    for name in ("rules.txt", "rules_conditional.txt"):
        tieout.localize(raw.head(500), folder / name)
        runs = [_timed(partial(tieout.localize, raw, folder / name)) for _ in range(3)]
        wrong, seconds = sorted(runs, key=lambda run: run[1])[1]
        ratio, unproven = mip_seconds() * len(raw) / seconds, len(wrong.attrs["not_proven_optimal"])
        print(
            f"localize, {name}: {1e6 * seconds / len(raw):.0f} us a record, {ratio:.0f} "
            f"times the MIP, {unproven} unproven"
        )


def check() -> None:
    """`editor.check` with the best settings, against the MIP's time for 15 records."""
    folder = survey(5_000)
    raw = pd.read_parquet(folder / "raw.parquet")
    editor = tieout.fit(raw, folder / "rules.txt", **_KEYS, **BEST)
    records = raw.head(201).to_dict("records")
    seconds = [_timed(partial(editor.check, one), time.perf_counter)[1] for one in records][1:]
    usual, long = 1000 * np.quantile(seconds, [0.5, 0.95])
    print(
        f"check: median {usual:.0f} ms, 95% {long:.0f} ms; target {15_000 * mip_seconds():.0f} ms"
    )


def production() -> None:
    raw, rules = production_survey(5_000)
    tieout.localize(raw.head(50), rules)
    wrong, seconds = _timed(lambda: tieout.localize(raw, rules))
    mip = Mip(rules, list(raw))
    theirs, their_seconds = _timed(lambda: np.array([mip.changes(x) for x in raw.to_numpy()[:100]]))
    ratio = their_seconds / 100 * len(raw) / seconds
    fewer = np.sign(theirs.round() - wrong.sum(axis=1)[:100])
    proven = 1 - len(wrong.attrs["not_proven_optimal"]) / len(raw)
    print(
        f"production size: {1000 * seconds / len(raw):.2f} ms a record, {ratio:.0f} times the MIP; "
        f"{proven:.2%} proven optimal, none unresolved; of 100 records, fewer changes than the "
        f"MIP in {(fewer > 0).sum()} and more in {(fewer < 0).sum()}"
    )


def nearly_empty() -> None:
    """Fifty of a thousand production records report their income alone."""
    raw, rules = production_survey(1_000)
    emptied = raw.copy()
    emptied.loc[:49, raw.columns != "income"] = np.nan
    tieout.edit(raw.head(50), rules)
    plain, mixed = (_timed(partial(tieout.edit, frame, rules))[1] for frame in (raw, emptied))
    each = plain / len(raw)
    cost = 1 + (mixed - plain) / 50 / each
    print(
        f"a nearly empty record costs {cost:.0f} ordinary ones of {1000 * each:.1f} ms (target 100)"
    )


def _against_target(name: str, seconds: float, target: float | None, more: str = "") -> None:
    """Targets are in units of the MIP's time for 1,000 records."""
    units = seconds / (1_000 * mip_seconds())
    print(f"{name}: {seconds:.1f} s, {units:.2f} units (target {target or 'none'}){more}")


def wide() -> None:
    tieout.edit(*stress.wide(2))
    targets = {"either_or(50)": 0.2, "wide(50)": 0.5, "wide(125)": 3, "wide(250)": None}
    for case, target in targets.items():
        program = (
            "import time, tieout; from benchmarks.stress import *; tieout.edit(*wide(2)); "
            f"case = {case}; start = time.process_time(); tieout.edit(*case); "
            "print(time.process_time() - start)"
        )
        found = measure(sys.executable, "-W", "ignore", "-c", program)
        _against_target(case, float(found.output), target, f", {found.gibibytes:.2f} GiB")


def first_demo() -> None:
    """With an empty compiler cache and no Prefect database, and then with both."""
    with tempfile.TemporaryDirectory() as folder:
        fresh = {"NUMBA_CACHE_DIR": Path(folder, "cache"), "PREFECT_HOME": Path(folder, "prefect")}
        for name, target in (("first demo", 7), ("next demo", None)):
            found = measure(
                sys.executable, "-m", "tieout", "demo", "--out", Path(folder, name), **fresh
            )
            _against_target(name, found.seconds, target)


def banff() -> None:
    folder = survey(5_000)
    mip_seconds()
    options = "--by", "industry", "--auxiliary", "reg_employees", "vat_turnover"
    found = run_banff(
        folder, folder / "banff.parquet", "--flags", folder / "flags.parquet", *options
    )
    theirs = sum(
        json.loads(
            next(line for line in found.output.splitlines() if line.startswith('{"seconds"'))
        )["seconds"].values()
    )
    raw = pd.read_parquet(folder / "raw.parquet")
    tieout.edit(raw.head(500), folder / "rules.txt", **_KEYS)
    _, ours = _timed(lambda: tieout.edit(raw, folder / "rules.txt", **_KEYS), time.perf_counter)
    print(
        f"tieout.edit {ours:.2f} s; Banff's imputation steps {theirs:.2f} s, "
        f"{theirs / ours:.1f} times as long"
    )


def methods() -> None:
    folder = survey(5_000)
    variants = [
        {"method": "constrained_regression", "model": model} for model in ("ols", "loglinear")
    ]
    for step in [*METHOD_NAMES, *variants]:
        keys = _KEYS | {"data": str(folder / "raw.parquet"), "impute": step}
        keys["rules"] = str(folder / "rules.txt")
        program = f"import tieout; print(tieout.edit(**{keys!r}).summary['seconds']['impute'])"
        found = measure(sys.executable, "-c", program)
        seconds = float(found.output.split()[-1])
        print(
            f"{step}: {seconds:.1f} s, {seconds / mip_seconds() / 5_000:.2f} of the MIP's "
            f"time, {found.gibibytes:.2f} GiB"
        )


def _report(name: str, job: Path, found: Measured) -> None:
    stages = json.loads((job.with_suffix(".out") / "summary.json").read_text())["seconds"]
    print(
        f"{name}: {found.seconds:.0f} s, {found.cpu_seconds / found.seconds:.1f} cores, "
        f"{found.gibibytes:.2f} GiB"
    )
    print("  " + ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in stages.items()))


def scale() -> None:
    for records, name in (
        (100_000, "job.yaml"),
        (1_000_000, "job.yaml"),
        (1_000_000, "job_best.yaml"),
    ):
        found = run_job(survey(records) / name)
        _report(f"{name}, {records:,} records", survey(records) / name, found)
        print(f"  the MIP localizes {found.seconds / mip_seconds():,.0f} records in that time")


def small() -> None:
    """TIEOUT_SMALL_JOB names another job than 60 simulated records."""
    program = "import great_expectations, prefect; prefect.flow(lambda: None, name='empty')()"
    os.environ.update(
        PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS="120",
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        DO_NOT_TRACK="1",
    )
    job = os.environ.get("TIEOUT_SMALL_JOB", survey(60) / "job.yaml")
    ours = measure(
        sys.executable, "-m", "tieout", "run", job, "--out", WORK / "small", "--from", "read"
    ).seconds
    empty = measure(sys.executable, "-c", program).seconds
    print(
        f"small job {ours:.1f} s, {ours / empty:.2f} times an empty flow; --help "
        f"{measure(sys.executable, '-m', 'tieout', '--help').seconds:.2f} s"
    )


def register() -> None:
    for units in (100_000, 1_000_000):
        job = write_large_register(WORK / f"register-{units}", units)
        _report(f"register of {units:,}", job, found := run_job(job))
        print(f"  the MIP localizes {found.seconds / mip_seconds():,.0f} records in that time")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            localize,
            check,
            production,
            nearly_empty,
            wide,
            first_demo,
            banff,
            methods,
            scale,
            small,
            register,
        )
    }
    for chosen in sys.argv[1:] or [name for name in parts if name != "methods"]:
        parts[chosen]()
        sys.stdout.flush()
