"""The suites applied to a run's files, part by part and with checkpoints."""

from __future__ import annotations

import pickle
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from tieout.data.previous import PREVIOUS_FILE
from tieout.data.record_rules import RecordRules
from tieout.data.schema import Schema
from tieout.engine.folder.checkpoints import Checkpoint, checkpointed
from tieout.engine.folder.chunks import Chunk, read_frame
from tieout.engine.folder.reading import Input, open_prepared
from tieout.expectations import file_suite, gate_suite, input_suite
from tieout.expectations.validation import failures
from tieout.output.alarms import Alarm
from tieout.output.checks.replaying import record_keys, replay_files
from tieout.output.folder.files import write_json
from tieout.output.folder.names import FILE_SUITE, GATE_RESULTS, IMPUTATIONS, INPUT_SUITE
from tieout.output.folder.published import ROWS, parts_of, read_part
from tieout.output.folder.run import Run
from tieout.output.gaps import left_empty
from tieout.output.summary import plain
from tieout.rules.syntax import hidden, quote
from tieout.threads import in_threads
from tieout.version import FORMAT_VERSION

FINDINGS, _SUITES = "findings.pickle", "suites.pickle"


def _stored(
    run: Run, stage: str, depends_on: object, check: Callable[[Path], object]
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

    def check(folder: Path) -> object:
        schema, step = (
            open_prepared(run, source).schema,
            max(ROWS // run.job.execution.chunk_size, 1),
        )
        suite, findings = (
            input_suite.input_suite(schema),
            input_suite.check_ids(_input_keys(source)),
        )
        (folder / INPUT_SUITE).write_text(suite.text)

        def viewed(chunk: Chunk) -> pd.DataFrame:
            return schema.view(read_frame(chunk.input.path, list(schema.types)))

        for at in range(0, len(source.chunks), step):
            frames = in_threads(viewed, source.chunks[at : at + step])
            findings += input_suite.check_records(schema, pd.concat(frames, ignore_index=True))
        return suite.overall(findings)

    depends_on = [source.fingerprint, run.job.id, [c.identity for c in source.chunks]]
    return _stored(run, "check-input", depends_on, check)


def _records(offered: Checkpoint) -> list[str | None]:
    return [offered.digests.get(name) for name in ("data.parquet", PREVIOUS_FILE)]


def _left_empty(schema: Schema, folder: Path) -> Counter[str]:
    data, skips, found = folder / "data.parquet", schema.rules.routing.skips, Counter[str]()
    recalled = [quote(name) for name in schema.rules.previous]
    for rows in parts_of(data) if skips else ():
        previous = read_part([folder / PREVIOUS_FILE] * bool(recalled), rows, recalled)
        records = read_part([data], rows, schema.completed)
        view = schema.view_of_published(records, previous.convert_dtypes() if recalled else None)
        found.update({name: left_empty(schema, view, name) for name in skips})
    return found


def write_suites(run: Run, source: Input, offered: Checkpoint) -> Checkpoint:
    """Store the suites on the records, as they will be enforced and published."""

    def write(folder: Path) -> None:
        schema, data = open_prepared(run, source).schema, offered["data.parquet"].path
        empty = _left_empty(schema, offered.folder)
        suites = gate_suite.record_suites(RecordRules.of(schema), run.job.id, data, empty)
        (folder / _SUITES).write_bytes(pickle.dumps(suites))
        for name, suite in suites.items():
            (folder / name).write_text(suite.text)

    return checkpointed(run, "gate", [source.fingerprint, run.job.id, _records(offered)], write)


def gate_records(run: Run, offered: Checkpoint, suites: Checkpoint, rows: range) -> Checkpoint:
    """Validate those suites on some rows of the offered data."""

    def check(_: Path) -> object:
        return gate_suite.check_part(suites[_SUITES].unpickled(), offered.folder, rows)

    return _stored(run, "gate", [suites.digests, _records(offered), rows], check)


def _failing_imputations(schema: Schema, offered: Checkpoint) -> int | None:
    """Count the expectations on records that the exported imputations do not meet."""
    if IMPUTATIONS not in offered.digests:
        return None
    assert schema.job.estimates
    count, path = schema.job.estimates.replicates, offered[IMPUTATIONS].path
    empty = {name: count * own for name, own in _left_empty(schema, offered.folder).items()}
    suites = gate_suite.record_suites(RecordRules.of(schema), schema.job.id, path, empty)
    return len(failures(gate_suite.check_imputations(suites, offered.folder)))


def _facts(
    schema: Schema, source: Input, offered: Checkpoint, alarms: list[Alarm]
) -> file_suite.Facts:
    data, totals = offered["data.parquet"].path, offered.folder / "totals.parquet"
    unresolved = record_keys(offered.folder / "unresolved.parquet", schema.job.id)
    inputs = [chunk.input.path for chunk in source.chunks]
    return file_suite.Facts(
        read=_input_keys(source),
        published=record_keys(data, schema.job.id),
        unresolved=unresolved,
        unaudited=replay_files(schema, inputs, unresolved, data, offered["changes.parquet"].path),
        columns=pq.read_schema(data).names,
        totals=read_frame(totals) if totals.name in offered.digests else None,
        alarms=alarms,
        failing_imputations=_failing_imputations(schema, offered),
    )


def gate_file(
    run: Run,
    source: Input,
    offered: Checkpoint,
    suites: Checkpoint,
    parts: Sequence[Checkpoint],
    alarms: list[Alarm],
) -> Checkpoint:
    """Validate the facts about the whole offered file, and store the results of all suites."""

    def check(folder: Path) -> object:
        schema, stored = open_prepared(run, source).schema, [p[FINDINGS].unpickled() for p in parts]
        ruled = gate_suite.overall(suites[_SUITES].unpickled(), stored)
        ruled[FILE_SUITE] = file_suite.check_file(schema, _facts(schema, source, offered, alarms))
        (folder / FILE_SUITE).write_text(ruled[FILE_SUITE][0].text)
        results = {name: suite.results(findings) for name, (suite, findings) in ruled.items()}
        content = {"format_version": FORMAT_VERSION, "suites": plain(results)}
        write_json(folder / GATE_RESULTS, content, run.private)
        return [finding for _, findings in ruled.values() for finding in findings]

    inputs = [chunk.input.digest for chunk in source.chunks]
    found = [one.digests for one in (offered, suites, *parts)]
    depends_on = [source.fingerprint, inputs, found, run.job.max_unresolved, alarms]
    return _stored(run, "gate", depends_on, check)
