"""From finished chunks to the output's tables and its summary, in memory or in a folder."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from tieout.engine.batch import Batch, Loadable
from tieout.engine.driver import Progress
from tieout.engine.stages import STAGES
from tieout.io.cells.columns import readable_ids
from tieout.job.model import Job
from tieout.job.settings import OutputSettings
from tieout.notes import About, Note
from tieout.output.audit import highest_scores
from tieout.output.banff_status import status_table
from tieout.output.imputations import completed_sets
from tieout.output.outcome import Tally, outcome
from tieout.output.report.excerpts import Excerpt, excerpt, merged_excerpts
from tieout.output.summarising import check_only_rules, rule_entries, summarise
from tieout.output.summary import RuleEntry, Summary
from tieout.register.achieved import achieved_totals
from tieout.rules.syntax import hidden
from tieout.variance.estimates import Estimated

Tables = dict[str, pd.DataFrame]  # by the names of their files
# Returns the audited chunks' table of a name, or some of its columns; None if there is none.
ReadTable = Callable[[str, Sequence[str] | None], pd.DataFrame | None]


@dataclass(frozen=True)
class Figures:
    """What the summary and the report need of some finished records."""

    tally: Tally
    excerpt: Excerpt
    review: pd.DataFrame | None
    rules: Sequence[RuleEntry] = ()  # of the whole file


def audit(
    batch: Batch, settings: OutputSettings, donors: Loadable[pd.DataFrame]
) -> tuple[Tables, Figures]:
    """Return a chunk's finished records with their audit tables."""
    schema, state = batch.schema, batch.chunks[0].state(batch.prepared.load())
    state = state.sorted_by(state.row)

    def donor_ids(rows: np.ndarray) -> np.ndarray:
        return readable_ids(donors.load().iloc[rows], schema.roles.id)

    result = outcome(schema, state, batch.delivered(), donor_ids, settings)
    tables = dict(result.tables)
    if "banff_status" in settings.export:
        tables["status"] = status_table(schema, state)
    return tables, Figures(result.tally, excerpt(schema, state, result), result.review)


def conclude(
    batch: Batch,
    settings: OutputSettings,
    parts: Sequence[Figures],
    read: ReadTable,
    estimated: Estimated | None,
) -> tuple[Tables, Figures]:
    """Return the tables and the figures that take all chunks."""
    schema, tally = batch.schema, reduce(add, (part.tally for part in parts))
    tables = dict(estimated.tables) if estimated else {}
    if estimated:
        tally = replace(tally, log=replace(tally.log, notes=(*tally.log.notes, *estimated.notes)))
    if (linkage := batch.prepared.load().linkage) is not None:
        tables["linkage"] = linkage

    def published(columns: list[str], previous: pd.DataFrame | None = None) -> pd.DataFrame:
        return schema.view_of_published(read("data", columns), previous)

    if settings.benchmark and tally.log.totals is not None:
        asked = settings.benchmark, tally.log.totals
        tables["totals"] = achieved_totals(schema, *asked, published, read("weights", None))
    checked = [
        schema.roles.id[0],
        *(n for rule in check_only_rules(schema) for n in rule.variables),
    ]
    checked += [n for name in checked for n in schema.rules.routing.skipped_when(name).names()]
    before = schema.view(batch.delivered([*checked, *(hidden("blank", n) for n in checked)]))
    rules = rule_entries(schema, tally, before, published(checked, read("previous", None)))
    lists = [part.review for part in parts if part.review is not None]
    review = highest_scores(schema, lists, settings.review) if lists else None
    return tables, Figures(tally, merged_excerpts([part.excerpt for part in parts]), review, rules)


def imputations(batch: Batch, estimated: Estimated | None) -> Iterator[pd.DataFrame]:
    """Yield the data sets of multiple imputation that are to be exported."""
    if estimated and estimated.imputations:
        state = batch.state()
        published = state.take(np.flatnonzero(state.resolved))
        yield from completed_sets(batch.schema, published, batch.delivered(), estimated.imputations)


def summary_of(job: Job, progress: Progress, figures: Figures) -> Summary:
    """Return the summary of a run's records."""
    prepared = progress.records.prepared.load()
    titles = {str(stage.name): STAGES[stage.name].title for stage in progress.stages}
    summary = summarise(job, prepared, figures.tally, list(figures.rules), titles)
    earlier = [note for note in progress.notes if note not in prepared.notes]
    notes = [replace(note, of_fitted_table=True) for note in earlier]
    tying = [str(stage.name) for stage in progress.stages if stage.all_at_once]
    if progress.training and (tying := ["weighting", *tying] if job.weighting else tying):
        notes.append(Note.of(About.RECORDS_TIED, stages=", ".join(tying)))
    return summary.with_notes(notes)
