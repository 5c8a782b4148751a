"""Counting the times that the compiled solver could not prove its answer, for the summary."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

TO_HIGHS, UNPROVEN = "sent_to_highs", "unproven"
_LOCK = threading.Lock()
_counts: ContextVar[Counter[str] | None] = ContextVar("solver events", default=None)


def count(event: str, times: int) -> None:
    """Add to the counts of the enclosing `counting()` block, if there is one."""
    if times and (counts := _counts.get()) is not None:
        with _LOCK:
            counts[event] += times


@contextmanager
def counting() -> Iterator[Counter[str]]:
    """Count the events inside the block, in this thread and those of `in_threads`."""
    counts: Counter[str] = Counter()
    token = _counts.set(counts)
    try:
        yield counts
    finally:
        _counts.reset(token)
