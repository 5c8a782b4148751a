"""Starting tieout and Prefect as an operator does."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

TIEOUT = Path(sys.executable).with_name("tieout")


@contextmanager
def started(*arguments, **options):
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", *map(str, arguments)],
        **{"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options,
    )
    try:
        yield child
    finally:
        child.terminate()
        try:
            child.wait(30)
        except subprocess.TimeoutExpired:
            child.kill()


def own_home(tmp_path):
    return {
        name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")
    } | {"PREFECT_HOME": str(tmp_path / "home")}
