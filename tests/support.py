"""Data and checks that several test files use."""

import json
import signal
import socket
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from benchmarks import make_survey
from benchmarks.real import BEST

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "examples" / "shops"
PARTS = ["a + b + c == total", "var_group(a, b, c) >= 0", "a <= 0.95 * total"]
ALL_EDITING = BEST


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


def firms(records):
    """Return four skewed amounts that go with a unit's size, and that no rule connects."""
    generator = np.random.default_rng(4)
    size = generator.lognormal(8, 1, (records, 1))
    amounts = np.ceil(size * generator.lognormal([0, -1.5, -3, -2.5], 0.3, (records, 4)))
    frame = pd.DataFrame(amounts, columns=["sales", "wages", "energy", "rent"])
    return frame.rename_axis("id").reset_index()


def passes_parts(data, records):
    """Are all records there, and does each pass PARTS?"""
    a, b, c, total = (data[name].to_numpy(float) for name in ("a", "b", "c", "total"))
    slack = 1e-7 + 1e-14 * np.abs(total)
    return len(data) == records and bool(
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


class Inline:
    """Runs a folder's tasks in a plain loop, without Prefect's delays."""

    def __init__(self, keys, folder):
        from tieout.job.loading import build_job
        from tieout.output.folder.run import Run

        self.run = Run(build_job(keys, folder, "test"), folder / "test.yaml", folder / "out")
        self.computed = set()

    def each(self, task, stage, title, parts):
        results = [task(self.run, *arguments) for arguments in parts]
        if not all((one[0] if isinstance(one, tuple) else one).reused for one in results):
            self.computed.add(stage)
        return results

    def offer(self):
        """Return the run's progress, and the checkpoint that it offers to the gate."""
        from tieout.engine import driver
        from tieout.engine.folder import output_files, workspace

        space = workspace.Folder(self)
        progress = driver.advance(space, driver.read(space, self.run.job))
        return progress, output_files.assemble(self, progress, driver.estimate(space, progress))


def run_in_chunks(keys, folder):
    """Return the folder that the flow's own steps offer to the gate."""
    from tieout.engine.folder.workspace import input_paths
    from tieout.output.checks.replaying import replay_files

    progress, offered = Inline(keys, folder).offer()
    files = offered.folder / "data.parquet", offered.folder / "changes.parquet"
    batch = progress.records
    assert not replay_files(batch.schema, input_paths(batch), np.zeros(0, np.uint64), *files)
    return offered.folder


def read_exactly(path):
    """Read Parquet without turning whole numbers beside a gap into floats."""
    return pd.read_parquet(path, dtype_backend="pyarrow")


def amend(job, **keys):
    job.write_text(yaml.safe_dump(yaml.safe_load(job.read_text()) | keys))
    return job


def summary(out):
    return json.loads((out / "summary.json").read_text())


def stage_states(out):
    """Return what became of each stage in the folder's last run."""
    from tieout.output.folder import journal

    return {stage.name: stage.state for stage in journal.read_runs(out)[-1].stages}


def published(out):
    return {path.name: path.read_bytes() for path in out.iterdir() if path.is_file()}


def heed_ctrl_c():
    """A shell's background job ignores Ctrl-C, and so would the processes that it starts."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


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


def panel(periods, levels, units=30, variables=("y",)):
    """Return units that move with each period's level, within 2%. Unit 0 is large."""
    generator = np.random.default_rng(1)
    base = np.exp(generator.normal(5, 1, (units, len(variables))))
    base[0] = 2000
    values = np.vstack([base * x * generator.uniform(0.98, 1.02, base.shape) for x in levels])
    ids = {"unit": np.tile(np.arange(units), len(levels)), "t": np.repeat(list(periods), units)}
    return pd.DataFrame(ids | dict(zip(variables, values.round().T, strict=True)))


def by_period(frame):
    return [
        rows.drop(columns="t").reset_index(drop=True) for _, rows in frame.groupby("t", sort=False)
    ]


def note_codes(result):
    return {note["code"]: note for note in result.summary["note_details"]}
