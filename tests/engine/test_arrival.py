"""When a delivery counts as complete. The files are real; the clock runs ahead of the real one."""

import os
import time
from types import SimpleNamespace

import pytest

from tieout.engine.folder import arrival
from tieout.errors import InputError
from tieout.job.loading import build_job


@pytest.fixture
def wait(tmp_path, monkeypatch):
    """Return when the wait ends, given when the data grow and when the marker is written."""

    def waiting(writes, marks=(), age=0, **schedule):
        clock, start = SimpleNamespace(now=0), time.time()

        def act():
            for name, moments in (("d.csv", writes), ("done", marks)):
                if clock.now in moments:
                    with (tmp_path / name).open("a") as file:
                        file.write("more\n")
                    os.utime(tmp_path / name, (start + clock.now,) * 2)

        def sleep(seconds):
            clock.now += seconds
            act()

        own = SimpleNamespace(
            monotonic=lambda: clock.now, time=lambda: start + age + clock.now, sleep=sleep
        )
        monkeypatch.setattr(arrival, "time", own)
        act()
        keys = {"data": "d.csv", "id": "id", "rules": [], "schedule": {"cron": "@daily"} | schedule}
        return arrival.wait_for_input(build_job(keys, tmp_path, "test"))

    return waiting


@pytest.mark.parametrize(
    ("case", "seconds"),
    [
        ({"writes": [0], "age": 3_600}, 2),
        ({"writes": [0], "age": 1}, 60),
        ({"writes": [0, 50, 100], "wait_minutes": 5}, 160),
        (
            {"writes": [0, 2, 50], "age": 3_600, "wait_minutes": 5},
            110,
        ),  # a slow file server's clock
        ({"writes": [0], "age": -3_600}, 60),  # and a fast one
        ({"writes": [100], "wait_minutes": 2, "settle_seconds": 30}, 130),
        ({"writes": [0, 200], "marks": [210], "marker": "done", "wait_minutes": 5}, 210),
        ({"writes": [10], "marks": [0, 90], "marker": "done", "wait_minutes": 5}, 90),
    ],
)
def test_the_wait_ends_when_the_delivery_is_complete(wait, case, seconds):
    assert wait(**case) == seconds


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ({"writes": []}, "the input has not arrived after 1 minutes"),
        ({"writes": range(0, 999, 10)}, "still being written"),
        ({"writes": [0], "marker": "done"}, "the marker has not arrived"),
        ({"writes": [10], "marks": [0], "marker": "done"}, "older than d.csv"),
    ],
)
def test_a_delivery_that_is_not_complete_in_time_is_refused(wait, case, cause):
    with pytest.raises(InputError, match=cause):
        wait(**case, wait_minutes=1)
