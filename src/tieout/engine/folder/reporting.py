"""The last two files of a run, summary.json and report.html, which tell how the gate ruled."""

from collections.abc import Mapping
from pathlib import Path

from tieout.data.schema import Schema
from tieout.engine.assembly import summary_of
from tieout.engine.driver import Progress
from tieout.engine.folder.checkpoints import Checkpoint, checkpointed
from tieout.engine.folder.output_files import FIGURES
from tieout.io.arrow import read_frame
from tieout.job.periods import paths_in
from tieout.notes import About, Note
from tieout.output.folder import ownership
from tieout.output.folder.files import Stored, file_digest, write_json
from tieout.output.folder.journal import read_run
from tieout.output.folder.publication import copy_name
from tieout.output.folder.published import relative_to_folder
from tieout.output.folder.run import Run
from tieout.output.folder.series import last_period
from tieout.output.last_period import with_last_period
from tieout.output.report.page import TABLES, render
from tieout.output.summarising import with_seconds
from tieout.output.summary import RunEntry, Summary
from tieout.stage_names import StageName


def run_summary(run: Run, progress: Progress, offered: Checkpoint) -> Summary:
    """Return the summary of the offered files, with what belongs to this run."""
    last = last_period(run.out, run.period)
    summary = summary_of(run.job, progress, offered[FIGURES].load())
    repeated = [
        Note.of(About.SAME_FILE, file=path.name)
        for path in paths_in([run.job.data, run.job.surveys])
        if last and run.period and path.exists() and run.digest(path) in last.inputs.values()
    ]
    names = [path.name for path in run.inputs]
    inputs = {
        name if names.count(name) == 1 else f"{path.parent.name}/{name}": run.digest(path)
        for name, path in zip(names, run.inputs, strict=True)
    }
    started, job = f"{run.started:%Y-%m-%d %H:%M} UTC", relative_to_folder(run.job_file, run.out)
    facts = RunEntry(id=run.id, name=run.name, started=started, period=run.period, job=job)
    summary = with_last_period(run.job, summary, last).with_notes(repeated)
    return summary.with_keys(inputs=inputs, run=facts)


def write_report(
    run: Run, schema: Schema, offered: Checkpoint, summary: Summary, beside: Mapping[str, Stored]
) -> Checkpoint:
    """Store report.html and summary.json, which has the hashes of the files `beside` it."""
    journal = {one.name: one for one in read_run(run.journal).stages if one.name != "publish"}
    summary = with_seconds(summary, {name: stage.seconds for name, stage in journal.items()})
    stages = [one.with_keys(reused=journal[one.name].state == "reused") for one in summary.stages]
    edited = ownership.edited(run.out) if summary.gate and summary.gate.passed else ()
    summary = summary.with_keys(stages=stages).with_notes(
        Note.of(About.EDITED_FILE_KEPT, file=name, copy=copy_name(run, name)) for name in edited
    )

    def write(folder: Path) -> None:
        names = [name for name in TABLES if f"{name}.parquet" in offered.digests]
        tables = {name: read_frame(offered[f"{name}.parquet"].path) for name in names}
        page = folder / "report.html"
        page.write_text(render(schema, summary, offered[FIGURES].load().excerpt, tables), "utf-8")
        files = {name: stored.digest for name, stored in sorted(beside.items())}
        files[page.name] = file_digest(page)
        write_json(folder / "summary.json", summary.with_keys(files=files).as_data(), run.private)

    return checkpointed(run, StageName.PUBLISH, write)  # a closure, so never reused
