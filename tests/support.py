"""Data and checks that several test files use."""

import json
import socket
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from benchmarks import make_survey

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "examples" / "shops"
PARTS = ["a + b + c == total", "var_group(a, b, c) >= 0", "a <= 0.95 * total"]


def real_data(name):
    folder = ROOT.parent / "shared" / "data" / name
    if not folder.is_dir():
        pytest.skip("the real data sets are not part of the repository")
    return folder


def parts(records=300, seed=0, gaps=0.25):
    """Return true and gappy tables that obey PARTS, with a class `kind` and a predictor `size`."""
    generator = np.random.default_rng(seed)
    size = generator.lognormal(5, 0.6, records)
    amounts = np.ceil(size[:, None] * generator.lognormal([0, -0.5, -1], 0.3, (records, 3)))
    amounts[:, 2] *= generator.random(records) < 0.7
    truth = pd.DataFrame(amounts, columns=list("abc")).assign(total=amounts.sum(axis=1))
    known = {"id": np.arange(records), "kind": generator.choice(["x", "y"], records), "size": size}
    return truth.assign(**known), truth.mask(generator.random(truth.shape) < gaps).assign(**known)


def passes_parts(data):
    a, b, c, total = (data[name].to_numpy(float) for name in ("a", "b", "c", "total"))
    slack = 1e-7 + 1e-14 * np.abs(total)
    return bool(
        (
            (np.abs(a + b + c - total) <= slack)
            & (np.minimum.reduce([a, b, c, 0.95 * total - a]) >= -slack)
        ).all()
    )


def simulated_survey(records, seed=1, errors=0.3, unit_errors=0.0):
    generator = np.random.default_rng(seed)
    truth = make_survey.clean_survey(records, generator)
    rules = make_survey.linear_rules(list(truth.columns[5:]))
    return truth, make_survey.spoil(truth, generator, errors, 0.1, unit_errors), rules


def replayed(frame, changes, id):
    """Apply the audit table to the input."""
    table = frame.set_index(id).astype(object)
    for change in changes.to_dict("records"):
        key = tuple(change[name] for name in id) if isinstance(id, list) else change[id]
        held = table.at[key, change["variable"]]
        assert held == change["before"] or (pd.isna(held) and pd.isna(change["before"]))
        table.at[key, change["variable"]] = change["after"]
    return table.reset_index()[list(frame)]


def amend(job, **keys):
    job.write_text(yaml.safe_dump(yaml.safe_load(job.read_text()) | keys))
    return job


def summary(out):
    return json.loads((out / "summary.json").read_text())


def published(out):
    return {path.name: path.read_bytes() for path in out.iterdir() if path.is_file()}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return found
