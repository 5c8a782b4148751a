"""The Python processes that tieout starts: their import path, and their end.

The working folder is kept off the path. A file there called prefect.py or pandas.py, or a folder
called tieout, would be imported in place of the installed package.
"""

import contextlib
import os
import tempfile
import threading
import time
from collections.abc import Iterator

SERVED_BY = "TIEOUT_SERVED_BY"  # the process id of `tieout serve`, for its runs


@contextlib.contextmanager
def child_environment(**variables: str) -> Iterator[None]:
    """Give the processes that start meanwhile a safe import path, and some more variables."""
    variables = {"PYTHONSAFEPATH": "1"} | variables
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextlib.contextmanager
def in_empty_folder() -> Iterator[None]:
    """Work in an empty folder, for code of Prefect's that puts the working folder on the path."""
    with tempfile.TemporaryDirectory(prefix="tieout-") as folder, contextlib.chdir(folder):
        yield


def end_with_server() -> None:
    """End a served run when `tieout serve` is killed, so that it cannot outlast a restart.

    Windows does not tell that a parent has gone. There the restart ends the run.
    """

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if SERVED_BY in os.environ and os.name != "nt":
        threading.Thread(target=watch, args=[int(os.environ[SERVED_BY])], daemon=True).start()
