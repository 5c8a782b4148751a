import threading
import time

import pytest

from tieout.solver import events
from tieout.threads import in_threads


def test_results_come_in_the_order_of_the_parts_and_events_reach_the_caller():
    def work(part):
        time.sleep(0.01 * (part % 3 == 0))
        events.count(events.UNPROVEN, part)
        return -part

    with events.counting() as counts:
        assert in_threads(work, iter(range(10))) == [-part for part in range(10)]
    assert counts == {events.UNPROVEN: 45}


def test_an_error_is_raised_once_no_part_is_at_work_any_more():
    started, ended, failed = set(), set(), threading.Event()

    def work(part):
        if not part:
            failed.set()
            raise OSError("the disk is full")
        started.add(part)
        failed.wait()
        time.sleep(0.05)
        ended.add(part)

    with pytest.raises(OSError, match="full"):
        in_threads(work, range(50))
    assert started == ended
    assert len(started) < 10
