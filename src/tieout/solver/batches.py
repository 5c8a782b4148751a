"""The one compiled loop over records, and the threads that run it.

All questions share a kernel, because Numba would compile the search anew for each of several.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from tieout import interruption
from tieout.compiled import compiled
from tieout.solver.adjusting import Nearest, Rounding, Scratch, answer_nearest, answer_rounding
from tieout.solver.blocks import multiply_in
from tieout.solver.fellegi_holt import Localization, answer_localization
from tieout.solver.hitting_set import cover_space
from tieout.solver.intervals import Intervals, answer_intervals
from tieout.solver.references import by_reference
from tieout.solver.system import System
from tieout.solver.workspace import Workspace, workspace

Question = Intervals | Nearest | Rounding | Localization
_SLICE = 5_000  # records


@compiled
def answer_all(
    system: System,
    space: Workspace,
    kind: int,
    questions: tuple[Intervals, Nearest, Rounding, Localization],
    scratch: Scratch,
    values: np.ndarray,
    status: np.ndarray,
) -> None:
    """Answer `questions[kind]` for each record. The other questions are blank."""
    rules, memory, work = by_reference(system), by_reference(space), by_reference(scratch)
    intervals, nearest = by_reference(questions[0]), by_reference(questions[1])
    rounding, localization = by_reference(questions[2]), by_reference(questions[3])
    for i in range(len(values)):
        if space.search.stop[0]:
            break
        multiply_in(rules, values[i])
        if kind == 0:
            status[i] = answer_intervals(rules, memory, intervals, values[i], i)
        elif kind == 1:
            status[i] = answer_nearest(rules, memory, nearest, values[i], i)
        elif kind == 2:
            status[i] = answer_rounding(rules, memory, rounding, work, values[i], i)
        else:
            status[i] = answer_localization(rules, memory, localization, values[i], i)


@cache
def _blank_questions() -> tuple[Question, ...]:
    def empty(dimensions: int, kind: Any = float) -> np.ndarray:
        return np.zeros((0,) * dimensions, dtype=kind)

    whole, cover = np.int64, cover_space(0, empty(1, np.int8))
    return (
        Intervals(0, empty(1, whole), empty(1), empty(3), empty(1, np.int8)),
        Nearest(empty(2), empty(2), empty(2), empty(1, whole), empty(3)),
        Rounding(empty(2, bool), empty(1), empty(1), empty(2, whole), empty(2), False),
        Localization(empty(2), 0, 0.0, cover, empty(1), empty(1), empty(1), empty(3, bool)),
    )


def ask(
    system: System,
    values: np.ndarray,
    question: Callable[[slice, np.ndarray], Question],
    records_at_once: int | Sequence[int] = _SLICE,
) -> np.ndarray:
    """Return each record's status. `question` gets a slice of the records, and the stop flag.

    `records_at_once` is the length of a slice, or the start of each. The kernel runs in other
    threads, so that this one can notice Ctrl-C and stop it.
    """
    status, stop = np.zeros(len(values), dtype=np.int8), np.zeros(1, dtype=np.int8)
    if not len(values):
        return status

    def work(part: slice) -> None:
        asked, blanks = question(part, stop), _blank_questions()
        kind = [type(blank) for blank in blanks].index(type(asked))
        questions: Any = (*blanks[:kind], asked, *blanks[kind + 1 :])
        scratch = Scratch(*np.zeros((len(Scratch._fields), system.variables)))
        with np.errstate(all="ignore"):  # as when it is compiled
            answer_all(
                system._replace(coefficient=system.coefficient.copy()),  # the kernel writes in it
                workspace(system, stop),
                kind,
                questions,
                scratch,
                values[part],
                status[part],
            )

    given = records_at_once
    starts = range(0, len(values), given) if isinstance(given, int) else given
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, max(len(starts), 1)))
    try:
        futures = [pool.submit(work, slice(*ends)) for ends in pairwise([*starts, len(values)])]
        while wait(futures, timeout=0.1).not_done:
            interruption.check()
        for future in futures:
            future.result()
    finally:
        stop[0] = 1
        pool.shutdown(wait=False, cancel_futures=True)
    interruption.check()
    return status
