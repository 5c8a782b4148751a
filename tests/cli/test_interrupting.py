"""Ctrl-C, and the notice about compiling."""

import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from tests.support import eventually, heed_ctrl_c
from tieout.output.folder import journal

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="signals differ")]
PIGEONS = 12


def _endless_job(folder):
    """Each record takes the solver very long: twelve amounts must differ, with room for eleven."""
    names = [f"x{n}" for n in range(PIGEONS)]
    rules = [f"{a} >= {b} + 1 | {b} >= {a} + 1" for a in names for b in names if a < b]
    rules += [f"in_range({name}, 0, room)" for name in names]
    frame = pd.DataFrame({"id": range(100_000), "room": PIGEONS - 2} | dict.fromkeys(names))
    frame.astype(float).to_parquet(folder / "d.parquet")
    return {"data": str(folder / "d.parquet"), "id": "id", "rules": rules}


def _interrupted(command, ready, **options):
    heed_ctrl_c()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as child:
        try:
            eventually(lambda: ready() or child.poll() is not None)
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(2)
            child.send_signal(signal.SIGINT)
            printed = child.communicate(timeout=60)[1]  # the job itself would take hours
        finally:
            child.kill()
    return child.returncode, printed


def test_ctrl_c_stops_a_run_inside_the_solver(tmp_path):
    (tmp_path / "job.yaml").write_text(json.dumps(_endless_job(tmp_path)))
    command = [
        sys.executable,
        "-m",
        "tieout",
        "run",
        tmp_path / "job.yaml",
        "--out",
        tmp_path / "o",
    ]
    own = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    code, printed = _interrupted(
        command,
        lambda: any(tmp_path.glob("o/.tieout/runs/*/localize*")),
        env=own | {"PREFECT_HOME": str(tmp_path / "home")},
    )
    assert (code, "interrupted" in printed, "Traceback" in printed) == (130, True, False)
    assert journal.read_runs(tmp_path / "o")[-1].outcome == "cancelled"


def test_ctrl_c_stops_the_library_inside_the_solver(tmp_path):
    program = (
        "import tieout, pathlib\nfrom tieout.editing import localization\n"
        "fit = localization.fit\n"
        f"localization.fit = lambda *a: pathlib.Path({str(tmp_path / 'in')!r}).touch() or fit(*a)\n"
        f"tieout.edit(**{_endless_job(tmp_path)!r})"
    )
    _, printed = _interrupted([sys.executable, "-c", program], (tmp_path / "in").exists)
    assert printed.strip().endswith("KeyboardInterrupt")


def test_the_notice_about_compiling_is_due_just_when_a_kernel_is_compiled(tmp_path):
    program = (
        "from tieout.compiled import is_cached; from kernels import twice; "
        "cached = is_cached(twice); twice(1); print(cached, bool(twice.stats.cache_hits))"
    )

    def installed(folder, later=0):
        folder.mkdir(exist_ok=True)
        source = folder / "kernels.py"
        if later or not source.exists():
            source.write_text(
                "from tieout.compiled import compiled\ntwice = compiled(lambda x: 2 * x)"
            )
            os.utime(source, (time.time() + later,) * 2)
        own = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", program]
        return subprocess.check_output(command, env=os.environ | own, text=True).split()

    assert installed(tmp_path / "one") == ["False", "False"]
    assert installed(tmp_path / "one") == ["True", "True"]
    assert installed(tmp_path / "another") == ["False", "False"]
    said, loaded = installed(tmp_path / "one", later=60)  # the same files, installed again
    assert said == loaded
