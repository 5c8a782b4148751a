"""The suites applied to a run's files, part by part and with checkpoints."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from tieout.data.previous import PREVIOUS_FILE
from tieout.data.record_rules import RecordRules
from tieout.data.schema import Schema
from tieout.engine.batch import Batch, Chunk
from tieout.engine.folder.checkpoints import Checkpoint, checkpointed
from tieout.engine.folder.workspace import input_paths
from tieout.expectations import file_suite, gate_suite, input_suite
from tieout.expectations.validation import failures
from tieout.io.arrow import read_frame
from tieout.output.alarms import Alarm
from tieout.output.checks.replaying import record_keys, replay_files
from tieout.output.folder.files import dump, write_json
from tieout.output.folder.names import FILE_SUITE, GATE_RESULTS, IMPUTATIONS, INPUT_SUITE
from tieout.output.folder.published import ROWS, parts_of, read_part
from tieout.output.folder.run import Run
from tieout.output.gaps import left_empty
from tieout.output.summarising import plain
from tieout.rules.syntax import hidden, quote
from tieout.stage_names import StageName
from tieout.threads import in_threads
from tieout.version import FORMAT_VERSION

FINDINGS, _SUITES = "findings.pickle", "suites.pickle"


def _input_keys(batch: Batch) -> np.ndarray:
    return batch.delivered([hidden("key")]).iloc[:, 0].to_numpy(np.uint64)


def _check_input(folder: Path, batch: Batch, step: int) -> None:
    schema, findings = batch.schema, input_suite.check_ids(_input_keys(batch))
    suite = input_suite.input_suite(schema)
    (folder / INPUT_SUITE).write_text(suite.text)

    def view(chunk: Chunk) -> pd.DataFrame:
        return schema.view(chunk.delivered(list(schema.types)))

    for at in range(0, len(batch.chunks), step):
        frames = in_threads(view, batch.chunks[at : at + step])
        findings += input_suite.check_records(schema, pd.concat(frames, ignore_index=True))
    dump(suite.overall(findings), folder / FINDINGS)


def check_input(run: Run, batch: Batch) -> Checkpoint:
    """Validate the input suite on all chunks."""
    step = max(ROWS // run.job.execution.chunk_size, 1)
    return checkpointed(run, StageName.CHECK_INPUT, _check_input, batch, step)


def _records(offered: Checkpoint) -> Checkpoint:
    """Return the part of the offered files that the suites on the records read."""
    names = offered.digests.keys() & {"data.parquet", PREVIOUS_FILE}
    return replace(offered, digests={name: offered.digests[name] for name in sorted(names)})


def _left_empty(schema: Schema, folder: Path) -> Counter[str]:
    data, skips, empty = folder / "data.parquet", schema.rules.routing.skips, Counter[str]()
    recalled = [quote(name) for name in schema.rules.previous]
    for rows in parts_of(data) if skips else ():
        previous = read_part([folder / PREVIOUS_FILE] * bool(recalled), rows, recalled)
        records = read_part([data], rows, schema.completed)
        view = schema.view_of_published(records, previous.convert_dtypes() if recalled else None)
        empty.update({name: left_empty(schema, view, name) for name in skips})
    return empty


def _write_suites(folder: Path, schema: Schema, records: Checkpoint) -> None:
    data, empty = records["data.parquet"].path, _left_empty(schema, records.folder)
    suites = gate_suite.record_suites(RecordRules.of(schema), schema.roles.id, data, empty)
    dump(suites, folder / _SUITES)
    for name, suite in suites.items():
        (folder / name).write_text(suite.text)


def write_suites(run: Run, batch: Batch, offered: Checkpoint) -> Checkpoint:
    """Store the suites on the records, as they will be enforced and published."""
    return checkpointed(run, StageName.GATE, _write_suites, batch.schema, _records(offered))


def _check_records(folder: Path, records: Checkpoint, suites: Checkpoint, rows: range) -> None:
    dump(gate_suite.check_part(suites[_SUITES].load(), records.folder, rows), folder / FINDINGS)


def gate_records(run: Run, offered: Checkpoint, suites: Checkpoint, rows: range) -> Checkpoint:
    """Validate those suites on some rows of the offered data."""
    return checkpointed(run, StageName.GATE, _check_records, _records(offered), suites, rows)


def _failing_imputations(schema: Schema, offered: Checkpoint, published: int) -> int | None:
    """Count the expectations on records that the exported imputations do not meet."""
    if IMPUTATIONS not in offered.digests:
        return None
    path = offered[IMPUTATIONS].path
    sets = pq.read_metadata(path).num_rows // max(published, 1)
    empty = {name: sets * count for name, count in _left_empty(schema, offered.folder).items()}
    suites = gate_suite.record_suites(RecordRules.of(schema), schema.roles.id, path, empty)
    return len(failures(gate_suite.check_imputations(suites, offered.folder)))


def _check_file(
    folder: Path,
    batch: Batch,
    offered: Checkpoint,
    suites: Checkpoint,
    parts: Sequence[Checkpoint],
    alarms: list[Alarm],
    max_unresolved: int,
) -> None:
    schema, data, changes = batch.schema, offered["data.parquet"].path, offered["changes.parquet"]
    published = record_keys(data, schema.roles.id)
    unresolved = record_keys(offered.folder / "unresolved.parquet", schema.roles.id)
    totals = offered.folder / "totals.parquet"
    facts = file_suite.Facts(
        read=_input_keys(batch),
        published=published,
        unresolved=unresolved,
        max_unresolved=max_unresolved,
        unaudited=replay_files(schema, input_paths(batch), unresolved, data, changes.path),
        columns=pq.read_schema(data).names,
        totals=read_frame(totals) if totals.name in offered.digests else None,
        alarms=alarms,
        failing_imputations=_failing_imputations(schema, offered, len(published)),
    )
    ruled = gate_suite.overall(suites[_SUITES].load(), [part[FINDINGS].load() for part in parts])
    ruled[FILE_SUITE] = file_suite.check_file(schema, facts)
    (folder / FILE_SUITE).write_text(ruled[FILE_SUITE][0].text)
    results = {name: suite.results(findings) for name, (suite, findings) in ruled.items()}
    write_json(folder / GATE_RESULTS, {"format_version": FORMAT_VERSION, "suites": plain(results)})
    dump([finding for _, findings in ruled.values() for finding in findings], folder / FINDINGS)


def gate_file(run: Run, batch: Batch, *given: object) -> Checkpoint:
    """Validate the facts about the whole offered file, and store the results of all suites."""
    return checkpointed(run, StageName.GATE, _check_file, batch, *given, run.job.max_unresolved)
