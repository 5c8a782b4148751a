"""From finished chunks to the files that are offered to the gate."""

from __future__ import annotations

import json
import pickle
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tieout.data.previous import PREVIOUS_FILE
from tieout.data.schema import Schema
from tieout.engine.folder import chunks as on_disk
from tieout.engine.folder.checkpoints import Checkpoint, checkpointed
from tieout.engine.folder.chunks import Chunk, read_frame, write_frame
from tieout.engine.folder.estimating import FOUND
from tieout.engine.folder.reading import Input, open_prepared
from tieout.engine.folder.staging import dependencies
from tieout.io.arrow import PARQUET, to_arrow, to_frame
from tieout.io.cells.columns import readable_ids
from tieout.io.exports import VERSION_KEY, write_csv, write_excel
from tieout.io.own_files import COMPLETED_KEY
from tieout.job.sources import path_of
from tieout.output import audit
from tieout.output.banff_status import status_table
from tieout.output.folder.run import Run
from tieout.output.outcome import outcome
from tieout.output.report.excerpts import excerpt, merged_excerpts
from tieout.output.summary import check_only_rules, summarise
from tieout.register.achieved import achieved_totals, columns_needed
from tieout.rules.syntax import hidden
from tieout.threads import in_threads
from tieout.version import FORMAT_VERSION

STATISTICS = "statistics.pickle"  # the one file of these checkpoints that is not published
_VERSION = {VERSION_KEY: str(FORMAT_VERSION)}


def _columns(chunks: Sequence[Chunk], names: Sequence[str]) -> pd.DataFrame:
    return pd.concat([read_frame(chunk.input.path, names) for chunk in chunks], ignore_index=True)


def audit_chunk(run: Run, source: Input, chunk: Chunk) -> Checkpoint:
    """Store one chunk's finished records and audit tables."""

    def donor_ids(rows: np.ndarray) -> np.ndarray:
        ids = _columns(source.chunks, run.job.id).iloc[rows]
        return readable_ids(ids, run.job.id)

    def write(folder: Path) -> None:
        schema = open_prepared(run, source).schema
        delivered = read_frame(chunk.input.path)
        state = on_disk.state_of(schema, chunk, delivered)
        found = outcome(schema, state, delivered, donor_ids)
        write_frame(found.data, folder / "data.parquet")
        write_frame(audit.storable(found.changes), folder / "changes.parquet")
        write_frame(found.unresolved, folder / "unresolved.parquet")
        if found.previous is not None:
            write_frame(found.previous, folder / PREVIOUS_FILE)
        if found.outliers is not None:
            write_frame(found.outliers, folder / "outliers.parquet")
        if found.weights is not None:
            write_frame(found.weights, folder / "weights.parquet")
        if "banff_status" in run.job.export:
            write_frame(status_table(schema, state), folder / "status.parquet")
        statistics = found.tally, found.details, found.review, excerpt(schema, state, found)
        (folder / STATISTICS).write_bytes(pickle.dumps(statistics))

    inputs = [other.input.digest for other in source.chunks]
    depends_on = [run.job.export, inputs, *dependencies(run, source, "round", [chunk])]
    return checkpointed(run, "assemble", depends_on, write)


def _pandas_types(schema: Schema) -> dict[str, str]:
    """Keep what a Parquet input told pandas about the columns that pass through."""
    data = path_of(schema.job.data)
    if data is None or data.suffix.lower() not in PARQUET or data.is_dir():
        return {}
    told = pq.read_schema(data).pandas_metadata or {}
    kept = [
        c
        for c in told.get("columns", [])
        if c["name"] in schema.columns and c["name"] not in schema.variables
    ]
    return {"pandas": json.dumps(told | {"columns": kept, "index_columns": []})} if told else {}


def _concatenate(paths: Sequence[Path], target: Path, metadata: dict[str, str]) -> None:
    """A column that is whole in one chunk and fractional in another becomes float in all."""
    schema = pa.unify_schemas(
        [pq.read_schema(path) for path in paths], promote_options="permissive"
    )
    with pq.ParquetWriter(target, schema.with_metadata(_VERSION | metadata)) as writer:
        for path in paths:
            with pq.ParquetFile(path) as file:
                if file.metadata.num_rows:
                    writer.write_table(file.read().cast(schema))


def _parts(paths: Sequence[Path]) -> Iterator[pd.DataFrame]:
    for path in paths:
        with pq.ParquetFile(path) as file:
            yield to_frame(file.schema_arrow.empty_table())
            yield from map(to_frame, file.iter_batches(50_000))


def assemble(
    run: Run, source: Input, parts: Sequence[Checkpoint], estimated: Checkpoint | None
) -> Checkpoint:
    """Join the chunks into the files that the gate will judge."""
    job = run.job

    def write(folder: Path) -> None:
        prepared = open_prepared(run, source)
        schema = prepared.schema
        tallies, details, reviews, excerpts = zip(
            *(part[STATISTICS].unpickled() for part in parts), strict=True
        )
        completed = {COMPLETED_KEY: json.dumps(list(schema.completed))}
        optional = ["previous"] * bool(schema.rules.previous) + ["outliers"] * bool(job.outliers)
        optional += ["weights"] * bool(job.weighting)

        def join(name: str) -> None:
            paths = [part[f"{name}.parquet"].path for part in parts]
            if name != "unresolved" or any(pq.read_metadata(path).num_rows for path in paths):
                metadata = _pandas_types(schema) | completed if name == "data" else {}
                _concatenate(paths, folder / f"{name}.parquet", metadata)

        in_threads(join, ["data", "changes", "unresolved", *optional])
        none = dict[str, pd.DataFrame](), list[str]()
        tables, notes = estimated[FOUND].unpickled() if estimated else none
        if estimated and (sets := sorted(set(estimated.digests) - {FOUND})):
            _concatenate([estimated[n].path for n in sets], folder / "imputations.parquet", {})
        if (listed := details[0].get("totals")) is not None:
            summed = read_frame(folder / "data.parquet", columns_needed(job, listed))
            weights = read_frame(folder / "weights.parquet") if job.weighting else None
            tables["totals"] = achieved_totals(
                schema, listed, schema.view_of_published(summed), weights
            )
        for name, table in (tables | {"linkage": prepared.linkage}).items():
            if table is not None:
                pq.write_table(
                    to_arrow(table).replace_schema_metadata(_VERSION), folder / f"{name}.parquet"
                )
        for path in sorted(folder.glob("*.parquet")):
            if "csv" in job.export:
                write_csv(_parts([path]), path.with_suffix(".csv"))
            if "excel" in job.export:
                write_excel(_parts([path]), path.with_suffix(".xlsx"), path.stem)
        if "banff_status" in job.export:
            write_csv(
                _parts([part["status.parquet"].path for part in parts]), folder / "status.csv"
            )
        if reviews[0] is not None:
            write_excel(
                [audit.highest_scores(schema, list(reviews))], folder / "review.xlsx", "review"
            )
        checked = [
            job.id[0],
            *(name for rule in check_only_rules(schema) for name in rule.variables),
        ]
        # Whether a cell is skipped depends on its filters.
        checked += [
            name for own in checked for name in schema.rules.routing.skipped_when(own).names()
        ]
        before = schema.view(
            _columns(source.chunks, [*checked, *(hidden("blank", n) for n in checked)])
        )
        previous = read_frame(folder / PREVIOUS_FILE) if schema.rules.previous else None
        after = schema.view_of_published(read_frame(folder / "data.parquet", checked), previous)
        summary = summarise(prepared, reduce(add, tallies), details[0], before, after, {}, notes)
        (folder / STATISTICS).write_bytes(pickle.dumps((summary, merged_excerpts(excerpts))))

    depends_on = [
        source.prepared.path.parent.name,
        [c.folder.name for c in (*parts, estimated) if c],
    ]
    return checkpointed(run, "assemble", depends_on, write)
