"""Ctrl-C, and the notice about compiling."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import tieout
from tests.support import eventually

pytestmark = pytest.mark.skipif(os.name == "nt", reason="signals differ")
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
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # as in a shell's background job
        signal.signal(signal.SIGINT, signal.default_int_handler)  # or the child ignores it too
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


def test_ctrl_c_stops_the_library_inside_the_solver(tmp_path):
    program = (
        "import tieout, pathlib\nfrom tieout.editing import localization\n"
        "fit = localization.fit\n"
        f"localization.fit = lambda *a: pathlib.Path({str(tmp_path / 'in')!r}).touch() or fit(*a)\n"
        f"tieout.edit(**{_endless_job(tmp_path)!r})"
    )
    _, printed = _interrupted([sys.executable, "-c", program], (tmp_path / "in").exists)
    assert printed.strip().endswith("KeyboardInterrupt")


def test_a_cache_that_another_installation_filled_does_not_count(tmp_path):
    tieout.localize(pd.DataFrame({"a": [1]}), ["a >= 0"])
    shutil.copytree(Path(tieout.__file__).parent, tmp_path / "tieout")
    program = (
        "from tieout.compiled import is_cached; from tieout.solver.batches import answer_all; "
        "print(is_cached(answer_all))"
    )
    found = [
        subprocess.run(
            [sys.executable, "-P", "-c", program],
            env=os.environ | path,
            capture_output=True,
            text=True,
        ).stdout
        for path in ({}, {"PYTHONPATH": str(tmp_path)})
    ]
    assert found == ["True\n", "False\n"]
