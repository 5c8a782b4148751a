"""From finished chunks to the files that are offered to the gate."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tieout.data.schema import Schema
from tieout.engine import assembly
from tieout.engine.batch import Batch, Loadable
from tieout.engine.driver import Progress
from tieout.engine.folder.checkpoints import Checkpoint, checkpointed
from tieout.engine.folder.workspace import Tasks
from tieout.intake.preparing import Prepared
from tieout.io.arrow import PARQUET, read_frame, to_arrow, to_frame, write_frame
from tieout.io.exports import VERSION_KEY, write_csv, write_excel
from tieout.io.own_files import COMPLETED_KEY
from tieout.job.settings import OutputSettings
from tieout.job.sources import path_of
from tieout.output.audit import storable
from tieout.output.folder.files import dump
from tieout.output.folder.names import IMPUTATIONS
from tieout.stage_names import StageName
from tieout.threads import in_threads
from tieout.variance.estimates import Estimated
from tieout.version import FORMAT_VERSION

FIGURES = "figures.pickle"  # the one file of these checkpoints that is not published
_STATUS = "status.parquet"  # which is published as text
_VERSION = {VERSION_KEY: str(FORMAT_VERSION)}


def _write_audit(
    folder: Path, batch: Batch, settings: OutputSettings, donors: Loadable[pd.DataFrame]
) -> None:
    tables, figures = assembly.audit(batch, settings, donors)
    for name, table in (tables | {"changes": storable(tables["changes"])}).items():
        write_frame(table, folder / f"{name}.parquet")
    dump(figures, folder / FIGURES)


def _pandas_types(schema: Schema, data: Path | None) -> dict[str, str]:
    """Keep what a Parquet input told pandas about the columns that pass through."""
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


def write_tables(folder: Path, tables: assembly.Tables) -> None:
    """Write each table as Parquet, with the format version."""
    for name, table in tables.items():
        versioned = to_arrow(table).replace_schema_metadata(_VERSION)
        pq.write_table(versioned, folder / f"{name}.parquet")


def write_exports(folder: Path, export: Sequence[str]) -> None:
    """Write each of a folder's Parquet files in the other formats that the job asks for."""
    for path in sorted(folder.glob("*.parquet")):
        if "csv" in export:
            write_csv(_parts([path]), path.with_suffix(".csv"))
        if "excel" in export:
            write_excel(_parts([path]), path.with_suffix(".xlsx"), path.stem)


def _write_output(
    folder: Path,
    batch: Batch,
    prepared: Loadable[Prepared],
    settings: OutputSettings,
    data: Path | None,
    parts: Sequence[Checkpoint],
    kept: Loadable[Estimated] | None,
) -> None:
    schema, estimated = prepared.load().schema, kept.load() if kept else None

    def join(name: str) -> None:
        paths, metadata = [part[name].path for part in parts], {}
        if name == "data.parquet":
            metadata = _pandas_types(schema, data) | {COMPLETED_KEY: json.dumps(schema.completed)}
        if name != "unresolved.parquet" or any(pq.read_metadata(p).num_rows for p in paths):
            _concatenate(paths, folder / name, metadata)

    def read(name: str, columns: Sequence[str] | None) -> pd.DataFrame | None:
        path = folder / f"{name}.parquet"
        return read_frame(path, columns) if path.exists() else None

    in_threads(join, sorted(parts[0].digests.keys() - {FIGURES, _STATUS}))
    audited = [part[FIGURES].load() for part in parts]
    tables, figures = assembly.conclude(batch, settings, audited, read, estimated)
    write_tables(folder, tables)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        sets: list[Path] = []
        for frame in assembly.imputations(batch, estimated):
            sets.append(Path(scratch, f"{len(sets)}.parquet"))
            write_frame(frame, sets[-1])
        if sets:
            _concatenate(sets, folder / IMPUTATIONS, {})
    write_exports(folder, settings.export)
    if "banff_status" in settings.export:
        write_csv(_parts([part[_STATUS].path for part in parts]), folder / "status.csv")
    if figures.review is not None:
        write_excel([figures.review], folder / "review.xlsx", "review")
    dump(figures, folder / FIGURES)


def assemble(tasks: Tasks, progress: Progress, estimated: Loadable[Estimated] | None) -> Checkpoint:
    """Audit each chunk, and return the files that are offered to the gate."""
    stage, batch, settings = StageName.ASSEMBLE, progress.records, progress.settings.output
    chunks = [(stage, _write_audit, part, settings, progress.donors) for part in batch.split()]
    parts = tasks.each(checkpointed, stage, "Audit the changes", chunks)
    given = batch, batch.prepared, settings, path_of(tasks.run.job.data), parts, estimated
    return tasks.each(checkpointed, stage, "Assemble the output", [(stage, _write_output, *given)])[
        0
    ]
