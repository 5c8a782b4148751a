from datetime import UTC, datetime

import pytest

import tieout
from tieout.job.loading import load_job
from tieout.job.placeholders import period_at, periods_between
from tieout.job.sections import Schedule

BASE = "data: '{period}/d.csv'\nid: id\nrules: []\n"
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("auxilary: [x]", "line 4: unknown key 'auxilary'. Did you mean 'auxiliary'"),
        (
            "impute:\n  - method: mean\n    variabels: [x]",
            "line 6: unknown key 'impute.variabels'. Did you mean 'variables'",
        ),
        ("impute: dirichelt", "line 4: .*Did you mean 'dirichlet'"),
        ("impute: {method: mean, trend: true}", "`trend` is an option of cold_deck only"),
        ("reliability: {x: -1}", "line 4: reliability.x: .*greater than 0"),
        ("id: other", "line 4: .*'id' appears twice"),
        ("schedule: {cron: '0 6 * * *', timezone: Mars/Base}", "not a time zone"),
        ("schedule: every day", "line 4: schedule.cron"),
        ("register: r.csv", "either `data`, or `register`"),
        ("format_version: 99", "format_version"),
        ("by: [", "not valid YAML"),
        (BOMB, "limit"),
    ],
    ids=range(12),
)
def test_a_bad_job_is_refused_by_its_line(tmp_path, more, message):
    (tmp_path / "job.yaml").write_text(BASE + more)
    with pytest.raises(tieout.InputError, match=message):
        load_job(tmp_path / "job.yaml")


def test_paths_are_relative_to_the_job_and_take_the_period(tmp_path):
    (tmp_path / "job.yaml").write_text(BASE + "history: 'é/{previous}.csv'", encoding="utf-16")
    job = load_job(tmp_path / "job.yaml", "2026-01")
    assert (job.data, job.history) == (
        tmp_path / "2026-01" / "d.csv",
        [tmp_path / "é" / "2025-12.csv"],
    )


@pytest.mark.parametrize(
    ("every", "lag", "label"),
    [
        ("month", 0, "2027-01"),
        ("month", 1, "2026-12"),
        ("quarter", 1, "2026-Q4"),
        ("week", 0, "2026-W53"),
    ],
)
def test_the_period_follows_the_schedules_own_time_zone(every, lag, label):
    schedule = Schedule(cron="30 0 1 * *", timezone="Europe/Amsterdam", every=every, lag=lag)
    assert period_at(datetime(2026, 12, 31, 23, 30, tzinfo=UTC), schedule) == label


def test_a_range_of_periods_crosses_the_year():
    assert periods_between("2025-Q3", "2026-Q1") == ["2025-Q3", "2025-Q4", "2026-Q1"]
