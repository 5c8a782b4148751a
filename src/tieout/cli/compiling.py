"""Compiling the kernels that every run needs on both cores, while Prefect starts."""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from tieout.compiled import is_cached
from tieout.solver.batches import answer_all
from tieout.solver.region import Region
from tieout.solver.system import build_system

NOTICE = "The first run of this installation compiles the solver, which takes about half a minute."


def _compile_models() -> None:
    from tieout.error_model.balances import check_balances
    from tieout.stats.joint import Joint
    from tieout.stats.kernels import rowwise

    one = np.ones((1, 1))
    rowwise(one, one)
    check_balances(build_system([], ["x"], 0.0), one)
    Joint(np.zeros(1), (), one).given(one, np.zeros((1, 0), dtype=np.int64), 1.0)


def announce_compiling() -> bool:
    """Tell the user if the solver has yet to be compiled, and return True if so."""
    if due := not is_cached(answer_all):
        print(NOTICE, file=sys.stderr)
    return due


@contextmanager
def compiling() -> Iterator[Callable[[], None] | None]:
    """Start on the solver in a child process, and yield a function that does the rest.

    Yields None if it is compiled already. Should the child fail, the run compiles it
    when it first needs it.
    """
    if not announce_compiling():
        yield None
        return
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:

        def finish() -> None:
            _compile_models()
            child.wait()

        try:
            yield finish
        finally:
            child.kill()


def _stop_with_parent() -> None:
    sys.stdin.read()  # returns when the parent has ended
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    gc.disable()  # Numba makes millions of objects, and this process does not last
    Region(build_system([], ["x"], 0.0)).feasible(np.ones((1, 1)))
    os._exit(0)
