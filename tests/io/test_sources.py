"""Each source's own way to be read, and tieout's own files."""

import gzip
import shutil

import pandas as pd
import pytest

import tieout
from tests.io.files import written
from tests.support import amend, real_data
from tieout.engine.in_memory import load
from tieout.flows.editing import run_job
from tieout.job.loading import build_job, read_job_keys

REAL = {"retailers": ";", "utilities": ","}


def _earlier(folder, **keys):
    job = build_job({"id": "id", "rules": ["a >= 0"]} | keys, folder, "test")
    prepared, state = load(job)
    return state.sorted_by(state.row).past[:, 0].tolist(), " ".join(map(str, prepared.notes))


def test_a_source_has_its_own_keys_and_a_layout_for_another_file_is_set_aside(tmp_path):
    written(tmp_path, "Title\n\nid;a\n1;1,5\n2;-9\n")
    written(tmp_path, "id|a\n1|1.125\n2|-9\n", "h.csv")
    keys = {
        "data": "data.csv",
        "read": {"decimal": ",", "header_row": 3, "separator": ";", "missing": -9},
    }
    values, said = _earlier(tmp_path, history={"path": "h.csv", "read": {"decimal": "."}}, **keys)
    assert (values[0], pd.isna(values[1]), "Its own was detected" in said) == (1.125, True, True)


def test_an_unknown_key_of_a_source_is_refused_with_advice(tmp_path):
    with pytest.raises(tieout.InputError, match=r"'data.read.decimall'. Did you mean 'decimal'"):
        _earlier(tmp_path, data={"path": "d.csv", "read": {"decimall": ","}})


def test_published_files_are_read_back_whatever_the_job_says_of_its_survey(server, tmp_path):
    written(tmp_path, "Title\nid;a;b;total\n1;9;1,125;10,125\n2;1,125;1;2,125\n")
    job = written(tmp_path, "data: data.csv\nid: id\nrules: [a + b == total]", "job.yaml")
    options = {"decimal": ",", "header_row": 2, "missing": [9]}
    run_job(amend(job, read=options, export=["csv", "excel"]), tmp_path / "out")
    shutil.copy(tmp_path / "out" / "data.xlsx", tmp_path / "moved.xlsx")
    for name in ("out/data.parquet", "out/data.csv", "out/data.xlsx", "moved.xlsx"):
        assert _earlier(tmp_path, data="data.csv", history=name, read=options)[0] == [9, 1.125]


def test_a_parquet_folder_is_hashed_and_verified(server, cli, shops, tmp_path):
    frame = pd.read_csv(shops.with_name("shops.csv"), sep=";", dtype={"shop": str})
    frame.to_parquet(shops.with_name("parts"), partition_cols=["region"])
    run_job(amend(shops, data="parts", learn_reliability=False, corrections=[]), tmp_path / "out")
    assert cli("verify", tmp_path / "out")[1].endswith("Verified.\n")
    shutil.rmtree(next(shops.with_name("parts").iterdir()))
    assert "is not the file that was read" in cli("verify", tmp_path / "out")[1]


@pytest.mark.filterwarnings("ignore:.*suspect")
@pytest.mark.parametrize("name", REAL)
@pytest.mark.slow
def test_real_files_give_one_output_plain_compressed_and_long(name, tmp_path):
    keys = read_job_keys(real_data(name) / "job.yaml")
    path, keys["rules"] = real_data(name) / keys.pop("data"), real_data(name) / keys["rules"]
    expected = tieout.edit(data=path, **keys)
    packed = tieout.edit(data=written(tmp_path, gzip.compress(path.read_bytes()), "d.gz"), **keys)
    assert packed.data.equals(expected.data) and packed.changes.equals(expected.changes)

    ids, cells = expected.summary["settings"]["id"], pd.read_csv(path, sep=REAL[name], dtype=str)
    rows = cells.melt(ids, var_name="question").dropna().sample(frac=1, random_state=1)
    rows.to_csv(tmp_path / "long.csv", index=False)
    long = tieout.edit(data=tmp_path / "long.csv", **keys)
    for table, order in (("data", ids), ("changes", [*ids, "variable"])):
        one, other = (
            getattr(r, table).sort_values(order, ignore_index=True) for r in (long, expected)
        )
        pd.testing.assert_frame_equal(one, other, check_like=True, check_exact=True)
