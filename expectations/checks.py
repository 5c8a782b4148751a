"""The two suites applied to a run's files, part by part and with checkpoints."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from tieout.dataset.previous import PREVIOUS_FILE
from tieout.expectations import gate_suite, input_suite
from tieout.expectations.validation import Finding, as_json
from tieout.pipeline.alarms import alarms
from tieout.rules.syntax import hidden
from tieout.storage.assembling import STATISTICS
from tieout.storage.checkpoints import Checkpoint, checkpointed
from tieout.storage.chunks import read_frame
from tieout.storage.reading import Input, open_study
from tieout.storage.replaying import replay_files
from tieout.storage.run import Run
from tieout.tables.columns import keys
from tieout.tables.typed import to_frame

FINDINGS, SUITE = "findings.pickle", "suite.json"
_ROWS = 200_000  # validated at once: each expectation has a fixed cost, so chunks are bundled


def _stored(
    run: Run, stage: str, depends_on: object, check: Callable[[Path], list[Finding]]
) -> Checkpoint:
    return checkpointed(
        run,
        stage,
        depends_on,
        lambda folder: (folder / FINDINGS).write_bytes(pickle.dumps(check(folder))),
    )


def _input_keys(source: Input) -> np.ndarray:
    columns = [read_frame(chunk.input.path, [hidden("key")]).iloc[:, 0] for chunk in source.chunks]
    return np.concatenate([column.to_numpy(np.uint64) for column in columns])


def check_input(run: Run, source: Input) -> Checkpoint:
    """Validate the input suite on all chunks."""

    def check(folder: Path) -> list[Finding]:
        study, step = open_study(run, source).study, max(_ROWS // run.job.execution.chunk_size, 1)
        (folder / SUITE).write_text(
            as_json("tieout input", input_suite.on_records(study) + input_suite.on_ids())
        )
        findings = input_suite.check_ids(_input_keys(source))
        for at in range(0, len(source.chunks), step):
            frames = [
                study.view(read_frame(c.input.path, list(study.types)))
                for c in source.chunks[at : at + step]
            ]
            findings += input_suite.check_records(study, pd.concat(frames, ignore_index=True))
        return findings

    return _stored(
        run,
        "check-input",
        [source.fingerprint, run.job.id, [c.identity for c in source.chunks]],
        check,
    )


def gate_parts(offered: Checkpoint) -> list[list[int]]:
    """Return the row groups of the offered data, in bundles."""
    metadata, rows = pq.read_metadata(offered["data.parquet"].path), 0
    bundles: list[list[int]] = [[]]
    for group in range(metadata.num_row_groups):
        if rows >= _ROWS:
            bundles, rows = [*bundles, []], 0
        bundles[-1].append(group)
        rows += metadata.row_group(group).num_rows
    return bundles


def gate_records(run: Run, source: Input, offered: Checkpoint, groups: Sequence[int]) -> Checkpoint:
    """Validate the rules and the absence of gaps on some row groups of the offered data."""

    def rows(name: str, columns: Sequence[str] | None) -> pd.DataFrame:
        with pq.ParquetFile(offered[name].path) as file:
            return to_frame(file.read_row_groups(groups, columns and list(columns)))

    def check(_: Path) -> list[Finding]:
        study = open_study(run, source).study
        previous = rows(PREVIOUS_FILE, None) if study.rules.previous else None
        return gate_suite.check_records(study, rows("data.parquet", study.completed), previous)

    digests = [offered.digests.get(name) for name in ("data.parquet", PREVIOUS_FILE)]
    return _stored(run, "gate", [source.fingerprint, digests, groups], check)


def gate_file(run: Run, source: Input, offered: Checkpoint) -> Checkpoint:
    """Validate the facts about the whole offered file, and save the gate's suite."""

    def ids(name: str) -> np.ndarray:
        found = [np.zeros(0, dtype=np.uint64)]
        if name in offered.digests:
            with pq.ParquetFile(offered[name].path) as file:
                found += [
                    keys(to_frame(part), run.job.id)
                    for part in file.iter_batches(columns=run.job.id)
                ]
        return np.concatenate(found)

    def check(folder: Path) -> list[Finding]:
        study = open_study(run, source).study
        unresolved = ids("unresolved.parquet")
        files = offered["data.parquet"].path, offered["changes.parquet"].path
        facts = gate_suite.Facts(
            read=_input_keys(source),
            published=ids("data.parquet"),
            unresolved=unresolved,
            unaudited=replay_files(study, source.chunks, unresolved, *files),
            columns=pq.read_schema(offered["data.parquet"].path).names,
            totals=read_frame(offered["totals.parquet"].path)
            if "totals.parquet" in offered.digests
            else None,
            alarms=alarms(run.job, offered[STATISTICS].unpickled()[0]),
        )
        (folder / SUITE).write_text(
            as_json("tieout gate", gate_suite.on_records(study) + gate_suite.on_file(study, facts))
        )
        return gate_suite.check_file(study, facts)

    inputs = [chunk.input.digest for chunk in source.chunks]
    return _stored(
        run,
        "gate",
        [source.fingerprint, inputs, offered.digests, run.job.max_unresolved, run.job.alarms],
        check,
    )
