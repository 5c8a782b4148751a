"""Work on several parts at once within one task, where the libraries release the GIL."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Part = TypeVar("Part")
Result = TypeVar("Result")
_MOST_THREADS = 4  # each has a part in memory


def in_threads(work: Callable[[Part], Result], parts: Iterable[Part]) -> list[Result]:
    """Return the result for each part, in order. A part is fetched while the others are at work."""
    threads, results = min(os.cpu_count() or 1, _MOST_THREADS), []
    pool, running = ThreadPoolExecutor(threads), deque[Future[Result]]()
    try:
        for part in parts:
            if len(running) == threads:
                results.append(running.popleft().result())
            running.append(pool.submit(copy_context().run, work, part))
        return results + [future.result() for future in running]
    finally:
        # After an error the others end first, since their caller may remove their folder.
        pool.shutdown(wait=not isinstance(sys.exception(), KeyboardInterrupt))
