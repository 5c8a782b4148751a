import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import tieout
from tests.support import PARTS, parts, passes_parts

AMOUNTS = ["a", "b", "c", "total"]


def _lp_says_yes(raw, totals):
    n, weight = len(raw), raw["w"].to_numpy()
    sums = [
        np.kron(
            weight * (pd.isna(row.kind) | (raw["kind"] == row.kind)),
            np.array(AMOUNTS) == row.variable,
        )
        for row in totals.itertuples()
    ]
    bounds = [
        (0, None) if np.isnan(value) else (value, value)
        for value in raw[AMOUNTS].to_numpy().ravel()
    ]
    equal = np.vstack([np.kron(np.eye(n), [1, 1, 1, -1]), *sums])
    return (
        linprog(
            np.zeros(4 * n),
            np.kron(np.eye(n), [1, 0, 0, -0.95]),
            np.zeros(n),
            equal,
            np.r_[np.zeros(n), totals["total"]],
            bounds,
        ).status
        == 0
    )


@given(st.integers(0, 10**6), st.sampled_from([0, 0.02, 0.3]), st.booleans())
@pytest.mark.slow
def test_totals_are_met_exactly_when_an_lp_says_that_they_can_be(seed, noise, whole):
    generator = np.random.default_rng(seed)
    truth, raw = parts(14, seed, gaps=0.5)
    raw, truth = (
        frame.assign(w=1.0 if whole else 1 + frame["id"] % 3 / 2, kind=list("xy") * 7)
        for frame in (raw, truth)
    )
    if not whole:
        raw[AMOUNTS], truth[AMOUNTS] = raw[AMOUNTS] / 7, truth[AMOUNTS] / 7
    wanted = [
        (kind, name) for kind in ("x", "y", None) for name in AMOUNTS if generator.random() < 0.4
    ] or [(None, "a")]
    totals = pd.DataFrame(wanted, columns=["kind", "variable"])

    def sums(frame):
        return np.array(
            [
                (frame["w"] * frame[name])[(frame["kind"] == kind) | (kind is None)].sum()
                for kind, name in wanted
            ]
        )

    totals["total"] = sums(truth) * generator.normal(1, noise, len(totals))
    keys = {"sampling_weight": "w", "benchmark": {"totals": totals, "by": ["kind"]}}
    if not _lp_says_yes(raw, totals):
        with pytest.raises(tieout.InputError, match="reachable range"):
            tieout.edit(raw, PARTS, "id", **keys)
        return
    result = tieout.edit(raw, PARTS, "id", **keys)
    assert passes_parts(result.data, len(raw))
    assert result.changes["before"].isna().all()
    assert sums(result.data) == pytest.approx(totals["total"], abs=1.001 if whole else 1e-4)


def test_an_unreachable_total_is_refused_with_the_range():
    frame = pd.DataFrame({"y": [4, None, None], "cap": [9, 10, 20]})
    with pytest.raises(tieout.InputError, match="should be 50; the reachable range is 4 to 34"):
        tieout.edit(frame, ["y >= 0", "y <= cap"], benchmark={"totals": {"y": 50}})


def test_a_total_is_reached_by_crossing_an_if_then_rule():
    frame = pd.DataFrame({"y": [0, 0, 0, 0, None, None], "cap": 100})
    data = tieout.edit(
        frame, ["y >= 0", "y <= cap", "if (y > 0) y >= 10"], benchmark={"totals": {"y": 150}}
    ).data
    assert data["y"].sum() == 150


def test_a_wide_file_of_known_totals_is_met_to_the_unit(tmp_path):
    truth, raw = parts(500)
    known = truth.groupby("kind")[AMOUNTS].sum()
    known.to_csv(tmp_path / "totals.csv", sep=";")
    data = tieout.edit(
        raw, PARTS, "id", benchmark={"totals": tmp_path / "totals.csv", "by": "kind"}
    ).data
    assert (data[AMOUNTS] % 1 == 0).all().all()
    assert data.groupby("kind")[AMOUNTS].sum().equals(known)
