import numpy as np
import pandas as pd
import pytest

import tieout
from tests.support import run_in_chunks
from tieout.editing.outliers import hidiroglou_berthelot, sigma_gap


def test_hidiroglou_berthelot_matches_a_hand_calculation():
    # Ratios 1/2, 4/5, 1, 5/4, 2 give effects -1, -1/4, 0, 1/4, 1, so the quartile distance is 1/4.
    values, base = np.array([50.0, 80, 100, 125, 200]), np.full(5, 100.0)
    fences = hidiroglou_berthelot(values, base, threshold=3, exponent=0)
    assert (fences.low, fences.high) == (-0.75, 0.75)
    assert fences.outside(values, base).tolist() == [True, False, False, False, True]


def test_sigma_gap_flags_all_beyond_the_first_wide_gap():
    values = np.array([*range(10, 30), 70, 71.0])
    assert values[sigma_gap(values).outside(values)].tolist() == [70, 71]


@pytest.mark.parametrize("of", ["level", "ratio", "trend"])
@pytest.mark.parametrize("method", ["hidiroglou_berthelot", "sigma_gap"])
def test_an_outlier_is_kept_but_stays_out_of_the_fit(method, of):
    frame = pd.DataFrame({"id": range(22), "y": [*range(91, 111), 900, None], "x": 100})
    keys = {
        "impute": "mean",
        "auxiliary": "x",
        "history": frame.assign(y=100),
        "outliers": {"method": method, "of": of},
        "decimals": 1,
    }
    assert tieout.edit(frame, ["y >= 0"], "id", **keys).data["y"].tolist()[-2:] == [900, 100.5]


def _with_an_outlier():
    """Record 20 is far out in y and z."""
    y = [*range(91, 111), 900, None]
    return pd.DataFrame({"id": range(22), "y": y, "z": [*range(41, 61), 5_000, None], "x": 100})


@pytest.mark.parametrize("name", ["y", "z"])
def test_an_outlier_can_be_imputed_whether_or_not_a_rule_names_it(name):
    test = {"variables": name, "action": "impute"}
    result = tieout.edit(
        _with_an_outlier(), ["y >= 0"], "id", outliers=test, impute="mean", decimals=1
    )
    replaced = result.changes.query("reason == 'outlier'")[["id", "variable", "after"]]
    assert replaced.values.tolist() == [[20, name, {"y": 100.5, "z": 50.5}[name]]]
    assert result.outliers[["id", "variable", "imputed"]].values.tolist() == [[20, name, True]]


@pytest.mark.parametrize("of", ["level", "ratio", "trend"])
@pytest.mark.parametrize("auxiliary", [[], ["z"]])
def test_an_outlier_in_another_column_stays_and_keeps_its_record_out_of_the_fit(
    of, auxiliary, tmp_path
):
    frame = _with_an_outlier()
    frame.to_parquet(tmp_path / "d.parquet")
    frame.assign(z=50).to_parquet(tmp_path / "before.parquet")
    keys = {"data": "d.parquet", "id": "id", "rules": ["y >= 0"], "impute": "mean", "decimals": 1}
    keys |= {"outliers": {"variables": "z", "of": of, "denominator": "x"}, "auxiliary": auxiliary}
    out = run_in_chunks(
        keys | {"history": "before.parquet", "execution": {"chunk_size": 8}}, tmp_path
    )
    pd.testing.assert_frame_equal(pd.read_parquet(out / "data.parquet"), frame.fillna({"y": 100.5}))
    assert pd.read_parquet(out / "outliers.parquet").values.tolist() == [[20, "z", 5_000, False]]


def test_an_outlier_that_its_balance_forces_is_kept_with_a_note():
    frame = _with_an_outlier()[:21].assign(total=lambda frame: frame["y"] + frame["x"])
    test = {"variables": "y", "action": "impute"}
    result = tieout.edit(frame, ["y + x == total"], "id", outliers=test)
    assert result.changes.empty
    assert result.summary["notes"] == [
        "1 outlier was not imputed, since the rules leave no other value."
    ]


@pytest.mark.parametrize(
    ("test", "cause"),
    [
        ({"variables": "x", "action": "impute"}, "'x' is an id, an auxiliary or locked"),
        ({"variables": "name"}, "name"),
    ],
)
def test_a_test_that_cannot_be_run_is_refused(test, cause):
    frame = _with_an_outlier().assign(name="shop")
    with pytest.raises(tieout.InputError, match=cause):
        tieout.edit(
            frame, ["y >= 0"], "id", auxiliary="x", history=frame[["id", "y"]], outliers=test
        )


def test_a_trend_of_a_column_that_the_history_lacks_is_skipped_with_a_note():
    frame, test = _with_an_outlier(), {"variables": "z", "of": "trend"}
    result = tieout.edit(frame, ["y >= 0"], "id", history=frame[["id", "y"]], outliers=test)
    notes = " ".join(result.summary["notes"])
    assert "z has fewer than 10 usable values, and was not tested" in notes
