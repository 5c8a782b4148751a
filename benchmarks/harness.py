"""Running programs for the benchmarks, with their time and peak memory."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
WORK = Path(os.environ.get("TIEOUT_BENCHMARKS", Path(tempfile.gettempdir()) / "tieout-benchmarks"))
# A child inherits its parent's peak memory, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print("", used.ru_utime + used.ru_stime, used.ru_maxrss)
sys.exit(code)
"""


@dataclass(frozen=True)
class Measured:
    output: str
    seconds: float
    cpu_seconds: float
    gibibytes: float  # of the largest process; NaN where the system does not tell


def measure(*command: object, **environment: object) -> Measured:
    launcher = [sys.executable, "-c", _LAUNCHER] if os.name == "posix" else []
    start = time.perf_counter()
    done = subprocess.run(
        [*launcher, *map(str, command)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {name: str(value) for name, value in environment.items()},
    )
    seconds = time.perf_counter() - start
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{done.stdout}")
    if not launcher:
        return Measured(done.stdout, seconds, float("nan"), float("nan"))
    output, cpu, memory = done.stdout.rsplit(" ", 2)
    per_gibibyte = 2**30 if sys.platform == "darwin" else 2**20
    return Measured(output, seconds, float(cpu), int(memory) / per_gibibyte)


def survey(records: int, seed: int = 1, **faults: float) -> Path:
    """Return the folder of a simulated survey, writing it the first time."""
    options = [
        text for name, rate in faults.items() for text in (f"--{name.replace('_', '-')}", rate)
    ]
    folder = WORK / "-".join(map(str, ["survey", records, seed, *options]))
    if not (folder / "job_best.yaml").exists():
        measure(
            sys.executable,
            HERE / "make_survey.py",
            folder,
            "--records",
            records,
            "--seed",
            seed,
            *options,
        )
    return folder


def run_job(job: Path) -> Measured:
    """Run the flow with every stage computed."""
    return measure(
        sys.executable,
        "-m",
        "tieout",
        "run",
        job,
        "--out",
        job.with_suffix(".out"),
        "--from",
        "read",
    )


def run_banff(*arguments: object) -> Measured:
    """Run run_banff.py, after installing Banff into an environment of its own the first time."""
    python = WORK / "banff" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        measure(sys.executable, "-m", "venv", WORK / "banff")
        measure(python, "-m", "pip", "install", "banff==3.1.3")
    return measure(python, HERE / "run_banff.py", *arguments)
