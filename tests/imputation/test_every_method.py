import pkgutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tieout
from tests.support import PARTS, parts, passes_parts
from tieout.engine.in_memory import load
from tieout.imputation import methods, strategy
from tieout.job.loading import build_job
from tieout.job.settings import settings_of
from tieout.job.steps import METHOD_NAMES, method_class

STEPS = [{"method": name} for name in METHOD_NAMES] + [
    {"method": "hot_deck", "order": "sequential"},
    {"method": "cold_deck", "trend": True},
    {"method": "markov", "estimator": "em"},
    {"method": "constrained_regression", "model": "ols"},
    {"method": "constrained_regression", "model": "loglinear"},
]
every_step = pytest.mark.parametrize(
    "step", STEPS, ids=["-".join(map(str, step.values())) for step in STEPS]
)
AMOUNTS = ["a", "b", "c", "total"]
HOSTILE = {
    "tiny classes": lambda raw: raw.assign(kind=raw["id"] // 2),
    "constant column": lambda raw: raw.assign(size=1.0, c=0.0, total=raw["a"] + raw["b"]),
    "collinear columns": lambda raw: raw.assign(
        size=raw["a"], b=raw["a"], total=2 * raw["a"] + raw["c"]
    ),
    "all-missing column": lambda raw: raw.assign(c=np.nan, size=np.nan),
    "no complete record": lambda raw: raw.assign(
        **{n: raw[n].mask(raw["id"] % 2 == at // 2) for at, n in enumerate(AMOUNTS)}
    ),
    "gross outlier": lambda raw: raw.assign(
        **{
            n: raw[n].mask(raw["id"] == 0, v)
            for n, v in zip(AMOUNTS, [1e11, 1e11, 0, 2e11], strict=True)
        }
    ),
    "one record": lambda raw: raw.head(1).assign(a=np.nan, b=np.nan),
    "nothing reported": lambda raw: raw.assign(**dict.fromkeys(AMOUNTS, np.nan)),
}


def _edit(raw, step, **keys):
    history = parts(len(raw))[0].assign(
        **{
            name: lambda frame, name=name: frame[name] * (0.8 + frame["id"] % 5 / 20)
            for name in AMOUNTS
        }
    )
    return tieout.edit(
        raw, PARTS, "id", by="kind", auxiliary="size", history=history, impute=[step], **keys
    )


@every_step
@pytest.mark.parametrize("draw", [False, True])
@pytest.mark.slow
def test_rules_pass_reported_cells_stay_and_the_seed_reproduces(step, draw):
    truth, raw = parts()
    raw = raw.assign(weight=1.0 + raw["id"] % 3)
    result = _edit(raw, step, draw=draw, sampling_weight="weight")
    assert passes_parts(result.data, len(raw))
    assert result.data[AMOUNTS].where(raw[AMOUNTS].notna()).equals(raw[AMOUNTS])
    assert (result.data[AMOUNTS].sum() / truth[AMOUNTS].sum()).between(0.88, 1.12).all()
    assert (
        _edit(raw[::-1], step, draw=draw, sampling_weight="weight")
        .data.sort_index()
        .equals(result.data)
    )
    assert step["method"] in set(result.changes["method"])
    if draw and step["method"] != "cold_deck" and "order" not in step:
        assert not _edit(raw, step, draw=True, sampling_weight="weight", seed=5).data.equals(
            result.data
        )


def test_every_module_among_the_methods_is_a_declared_one():
    assert {module.name for module in pkgutil.iter_modules(methods.__path__)} == set(METHOD_NAMES)
    assert [method_class(name).name for name in METHOD_NAMES] == list(METHOD_NAMES)


def test_a_method_takes_its_own_options_and_no_others():
    raw = parts(40)[1]
    with pytest.raises(tieout.InputError, match="`order` is an option of hot_deck only"):
        tieout.edit(raw, PARTS, "id", impute={"method": "ratio", "order": "sequential"})
    with pytest.raises(tieout.InputError, match=r"impute.order: 'back' is not one of random, seq"):
        tieout.edit(raw, PARTS, "id", impute={"method": "hot_deck", "order": "back"})
    with pytest.raises(tieout.InputError, match=r"Did you mean 'ratio'\?"):
        tieout.edit(raw, PARTS, "id", impute="ration")


def test_no_cell_is_said_to_borrow_where_none_was_imputed():
    raw = HOSTILE["nothing reported"](parts(60)[1])
    codes = [note["code"] for note in _edit(raw, {"method": "mean"}).summary["note_details"]]
    assert ("fell_back" in codes, "borrowed" in codes) == (True, False)


@pytest.mark.parametrize("name", [n for n in METHOD_NAMES if method_class(n).reach == "record"])
def test_a_method_declared_by_record_gives_the_same_values_in_chunks(name):
    truth, raw = parts(120)
    keys = {"data": raw, "id": "id", "rules": PARTS, "by": "kind", "auxiliary": "size"}
    keys |= {"history": truth, "impute": name, "draw": True}
    job = build_job(keys, Path(), "test")
    prepared, state = load(job, "deduce")
    schema = prepared.schema
    model = strategy.fit(schema, state, settings_of(job).impute)
    chunks = [state.take(rows) for rows in np.array_split(np.arange(120), 7)]
    np.testing.assert_array_equal(
        np.vstack([strategy.impute(schema, chunk, model).values for chunk in chunks]),
        strategy.impute(schema, state, model).values,
    )


DONORS = {"hot_deck", "nearest_neighbour", "ratio_hot_deck", "pmm"}
NORMALS = {"singular_normal", "truncated_normal"}
# `auto` leaves nothing to others, and a cold deck or a link needs only the record's own history.
NEED_RESPONDENTS = set(METHOD_NAMES) - {"auto", "cold_deck", "link"}
NO_RESPONDENTS = {"one record", "nothing reported"}
NOT_COVERED = "does not cover"
EVERY_RECORD = "id >= 0"
# Where a method cannot apply: the data, the methods, the records that they must leave to `auto`,
# and words of the cause in the note. The first row that matches counts.
CANNOT_APPLY = [
    # With no reported value of a variable, there is nothing to fit and no donor.
    (NO_RESPONDENTS, NORMALS, EVERY_RECORD, "too few records"),
    (NO_RESPONDENTS, {"sequential"}, EVERY_RECORD, "enough reported values"),
    (NO_RESPONDENTS, NEED_RESPONDENTS, EVERY_RECORD, NOT_COVERED),
    # One donor serves a whole record, and constrained regression is fitted on records that report
    # all of its open variables. Nobody reports a or b together with c or total.
    (
        {"no complete record"},
        DONORS | {"constrained_regression"},
        "(a.isna() or b.isna()) and (c.isna() or total.isna())",
        NOT_COVERED,
    ),
    # Where a and b are equal and both open, each draw repeats the other, so the chains cannot mix.
    ({"collinear columns"}, {"sequential"}, EVERY_RECORD, "chains did not agree"),
    # No column is without gaps, and the fullest (size, a and b) are missing together.
    ({"collinear columns"}, {"first_order"}, "a.isna()", NOT_COVERED),
    # Except under `ols`, each variable needs a positive predictor for its ratio. Here c has none.
    (
        {"collinear columns"},
        {"constrained_regression-wls", "constrained_regression-loglinear"},
        "a.isna() and c.isna() and previous_c == 0",
        NOT_COVERED,
    ),
]


def _beyond_the_method(step, hostility, raw):
    """Return the ids of the records that the method cannot impute, and words of the cause."""
    names = {step["method"], f"{step['method']}-{step.get('model', 'wls')}"}
    raw = raw.assign(previous_c=parts(len(raw))[0]["c"])
    for hostilities, method_names, records, cause in CANNOT_APPLY:
        if hostility in hostilities and names & method_names:
            return raw.query(records)["id"].tolist(), cause
    return [], NOT_COVERED


def _assert_imputed_by(method, result, ids_beyond=(), cause=NOT_COVERED):
    """The method imputed what it can, `auto` the rest, and a note counts the rest and says why."""
    imputed = result.changes.query("method != 'deduction'")
    assert len(imputed) > 0
    beyond = imputed["id"].isin(ids_beyond)
    if method == "dirichlet":  # it shares a total out, so a missing top total comes from `auto`
        beyond |= imputed["variable"] == "total"
    assert (imputed["method"][beyond] == "auto").all()
    # A record may try its eight donors in vain.
    least_share = 0.95 if method in DONORS else 1
    assert (imputed["method"][~beyond] == method).sum() >= least_share * (~beyond).sum()

    left = (imputed["method"] != method).sum()
    notes = [note for note in result.summary["notes"] if note.startswith(f"{method} left")]
    assert len(notes) == (1 if left else 0)
    if left:
        assert f"left {left} cell" in notes[0]
        assert cause in notes[0]


@every_step
@pytest.mark.parametrize("hostility", HOSTILE)
@pytest.mark.slow
def test_hostile_data_are_survived(step, hostility):
    raw = HOSTILE[hostility](parts(60)[1])
    result = _edit(raw, step)
    assert passes_parts(result.data, len(raw))
    if (step["method"], hostility) == ("link", "gross outlier"):  # it must take every response
        assert any("can ruin a link" in text for text in result.summary["warnings"])
    else:
        assert (result.data["total"].iloc[1:] < 1e5).all()
    if hostility in NO_RESPONDENTS:
        assert any("Nobody reported a, b" in note for note in result.summary["notes"])
    _assert_imputed_by(step["method"], result, *_beyond_the_method(step, hostility, raw))


@every_step
def test_categories_and_if_then_rules_hold(step):
    _, raw = parts(80)
    raw["sells_c"] = (
        raw["c"].map(lambda c: "yes" if c else "no", na_action="ignore").mask(raw["id"] % 3 == 0)
    )
    keys = {}
    if step["method"] in ("cold_deck", "markov", "link"):
        # Other amounts than this period's, so that some break the if-then rule as they stand.
        keys["history"] = parts(len(raw), seed=1)[0]
    rules = [*PARTS, "if (sells_c == 'no') c == 0 else c > 0"]
    result = tieout.edit(raw, rules, "id", impute=[step], **keys)
    assert passes_parts(result.data, len(raw))
    assert ((result.data["sells_c"] == "no") == (result.data["c"] == 0)).all()
    _assert_imputed_by(step["method"], result)


@pytest.mark.parametrize("method", ["cold_deck", "markov", "link"])
def test_a_method_that_needs_history_says_so(method):
    result = tieout.edit(parts(40)[1], PARTS, "id", impute=method)
    assert "needs earlier periods" in result.summary["notes"][0]
    assert set(result.changes["method"]) == {"auto", "deduction"}


def test_steps_impute_their_own_variables():
    raw = parts()[1].query("a.isna() and b.isna() or id > 100")
    steps = [
        {"method": "singular_normal", "variables": ["total"]},
        {"method": "dirichlet", "variables": ["a", "b", "c"]},
    ]
    changes = tieout.edit(raw, PARTS, "id", impute=steps).changes.query("method != 'deduction'")
    assert set(changes.query("variable == 'total'")["method"]) == {"singular_normal"}
    assert (changes.query("variable != 'total'")["method"] == "dirichlet").mean() > 0.5


SMALL = pd.DataFrame(
    {"id": range(5), "x": [1.0, 2, 3, 6, 5], "y": [3.0, 5, 7, 13, None], "w": [1.0, 1, 1, 5, 1]}
)


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ("mean", 80 / 8),
        ("ratio", 5 * 80 / 36),
        ("regression", 11),
        ("first_order", 11),
        ("nearest_neighbour", 13),
        ("pmm", 13),
        ({"method": "hot_deck", "order": "sequential"}, 7),
        ("ratio_hot_deck", 13 * 5 / 6),
    ],
)
def test_a_classical_method_gives_the_value_worked_by_hand(step, expected):
    data = tieout.edit(
        SMALL, ["y >= 0"], "id", auxiliary="x", sampling_weight="w", impute=step, decimals=6
    ).data
    assert data["y"][4] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("trend", "expected"), [(False, 4), (True, 8)])
def test_cold_deck_takes_the_previous_value_times_the_trend(trend, expected):
    history = SMALL.assign(y=[1.5, 2.5, 3.5, 6.5, 4])
    assert (
        tieout.edit(
            SMALL, ["y >= 0"], "id", history=history, impute={"method": "cold_deck", "trend": trend}
        ).data["y"][4]
        == expected
    )


def test_a_record_has_one_donor_from_its_class_within_the_cap():
    truth, raw = parts(gaps=0)
    raw.loc[:149, AMOUNTS] = np.nan
    result = tieout.edit(
        raw,
        PARTS,
        "id",
        by="kind",
        impute={"method": "nearest_neighbour", "max_donor_uses": 2},
        auxiliary="size",
    )
    donors = result.changes.drop_duplicates(["id", "donor"])["donor"].astype(int)
    assert len(donors) == 150
    assert donors.value_counts().max() == 2
    assert (
        result.data.loc[:149, [*AMOUNTS, "kind"]].values.tolist()
        == truth.loc[donors, [*AMOUNTS, "kind"]].values.tolist()
    )


def test_a_panels_late_reporters_follow_their_own_level():
    generator = np.random.default_rng(0)
    levels = generator.lognormal(5, 1, (60, 1)) * np.cumprod(
        generator.normal(1.05, 0.01, (60, 12)), axis=1
    )
    truth = pd.DataFrame(
        {"unit": np.repeat(range(60), 12), "month": np.tile(range(1, 13), 60), "y": levels.ravel()}
    )
    result = tieout.edit(
        truth.assign(y=truth["y"].mask(generator.random(720) < 0.2)),
        ["y >= 0"],
        ["unit", "month"],
        period="month",
        impute="markov",
    )
    assert (result.data["y"] / truth["y"]).between(0.93, 1.07).all()
    assert result.summary["diagnostics"]["methods"][0]["panel"]["y"]["totals"] == pytest.approx(
        levels.sum(axis=0), rel=0.01
    )


def test_a_missing_category_follows_its_predictors():
    truth, _ = parts(600)
    truth["band"] = np.where(truth["total"] > truth["total"].median(), "high", "low")
    data = tieout.edit(
        truth.assign(band=truth["band"].mask(truth["id"] < 100)),
        [*PARTS, "band %in% c('low', 'high')"],
        "id",
    ).data
    assert (data["band"] == truth["band"])[:100].mean() > 0.85
