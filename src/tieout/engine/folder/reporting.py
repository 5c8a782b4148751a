"""The last two files of a run, summary.json and report.html, which tell how the gate ruled."""

from collections.abc import Mapping
from itertools import islice
from pathlib import Path

from tieout.data.schema import Schema
from tieout.engine.assembly import summary_of
from tieout.engine.driver import Progress
from tieout.engine.folder.checkpoints import Checkpoint, checkpointed
from tieout.engine.folder.output_files import FIGURES, write_exports, write_tables
from tieout.io.arrow import read_frame
from tieout.job.tables import input_files, paths_in
from tieout.notes import About, Note
from tieout.output.folder import ownership
from tieout.output.folder.files import Stored, file_digest, write_json
from tieout.output.folder.journal import read_run
from tieout.output.folder.publication import copy_name
from tieout.output.folder.published import Published, relative_to_folder
from tieout.output.folder.releases import is_intact, next_release, release_number
from tieout.output.folder.run import Run
from tieout.output.folder.series import earlier_periods, last_period
from tieout.output.last_period import series_of_summaries, with_last_period
from tieout.output.report.page import TABLES, render
from tieout.output.revisions import revision_tables
from tieout.output.summarising import with_seconds
from tieout.output.summary import RunEntry, Summary
from tieout.stage_names import StageName

_PLOTTED = 36  # earlier periods


def run_summary(run: Run, progress: Progress, offered: Checkpoint) -> Summary:
    """Return the summary of the offered files, with what belongs to this run."""
    last = last_period(run.out, run.period)
    summary = summary_of(run.job, progress, offered[FIGURES].load())
    notes = [
        Note.of(About.SAME_FILE, file=path.name)
        for path in paths_in([run.job.data, run.job.surveys])
        if last and run.period and path.exists() and run.digest(path) in last.inputs.values()
    ]
    absent = [path.parent.name for path in paths_in(run.job.history) if not path.parent.exists()]
    if last and run.period and last.run.period in absent:
        notes.append(Note.of(About.HISTORY_ELSEWHERE, period=last.run.period))
    names = [path.name for path in dict.fromkeys([*run.inputs, *input_files(run.job)])]
    inputs = {
        path.name if names.count(path.name) == 1 else f"{path.parent.name}/{path.name}": run.digest(
            path
        )
        for path in run.inputs
    }
    started, job = f"{run.started:%Y-%m-%d %H:%M} UTC", relative_to_folder(run.job_file, run.out)
    facts = RunEntry(id=run.id, name=run.name, started=started, period=run.period, job=job)
    summary = with_last_period(run.job, summary, last).with_notes(notes)
    summary = summary.with_keys(inputs=inputs, run=facts)
    earlier = [] if summary.series else list(islice(earlier_periods(run.out, run.period), _PLOTTED))
    if not earlier:
        return summary
    summaries = {one.folder.name: one.summary for one in earlier[::-1]} | {str(run.period): summary}
    return summary.with_keys(series=series_of_summaries(summaries))


def with_revisions(
    run: Run, offered: Checkpoint, summary: Summary
) -> tuple[Summary, dict[str, Stored]]:
    """Return the summary with its release's number, and the tables of its revisions."""
    present = Published(offered["data.parquet"].path.parent, summary)
    number, last = next_release(run.out, present.folder)
    summary = summary.with_keys(release=number)
    if last is None:
        return summary, {}
    tables = revision_tables(last, present, run.job.period_columns) if is_intact(last) else {}
    if not tables:
        return summary.with_notes([Note.of(About.NOT_COMPARED, release=release_number(last))]), {}

    def write(folder: Path) -> None:
        write_tables(folder, tables)
        write_exports(folder, run.job.export)

    stored = checkpointed(run, StageName.PUBLISH, write)  # a closure, so never reused
    files = {name: stored[name] for name in stored.digests}
    return summary.with_keys(revises=release_number(last)), files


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
        stored = {name: offered[name] for name in offered.digests} | dict(beside)
        names = [name for name in TABLES if f"{name}.parquet" in stored]
        tables = {name: read_frame(stored[f"{name}.parquet"].path) for name in names}
        page = folder / "report.html"
        page.write_text(render(schema, summary, offered[FIGURES].load().excerpt, tables), "utf-8")
        files = {name: stored.digest for name, stored in sorted(beside.items())}
        files[page.name] = file_digest(page)
        write_json(folder / "summary.json", summary.with_keys(files=files).as_data(), run.private)

    return checkpointed(run, StageName.PUBLISH, write)  # a closure, so never reused
