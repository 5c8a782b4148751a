"""An editor: a schema with its fitted stages, for any records of the same survey."""

import pickle
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from tieout.data.schema import Schema
from tieout.engine import driver
from tieout.engine.batch import InMemory
from tieout.engine.in_memory import Memory, result_of
from tieout.engine.one_record import Check, check_record
from tieout.engine.stages import FittedStage
from tieout.errors import InputError
from tieout.imputation.strategy import Strategy, without_samples
from tieout.job.arguments import Call, call_on
from tieout.job.model import Job
from tieout.job.settings import settings_of
from tieout.notes import Note
from tieout.output.result import Result
from tieout.stage_names import StageName
from tieout.version import code_version


@dataclass(frozen=True, repr=False)
class Editor:
    """What `tieout.fit` returns. It can be pickled, for the same version of tieout."""

    _job: Job  # without its tables
    _schema: Schema
    _stages: dict[StageName, FittedStage]
    _notes: list[Note]  # from reading the records that it was fitted on
    _donors: pd.DataFrame  # their ids, if a method takes donors from them
    _added_id: str | None

    def apply(self, frame: Any, history: Any = None, overrides: Any = None) -> Result:
        """Edit and impute some records with the fitted models, and fit nothing.

        `frame` and the result are as for `tieout.edit`. `history` and `overrides` are the job's
        keys of those names, for these records.
        """
        call = call_on(self._job, self._added_id, frame, history, overrides)
        fitted = {name: InMemory(stage) for name, stage in self._stages.items()}
        with threadpool_limits(1):
            records = (space := Memory()).read(call.job.input, "data", self._schema)
            settings, donors = settings_of(call.job), InMemory(self._donors)
            progress = driver.Progress(settings, records, donors, None, fitted, self._notes)
            return result_of(space, call, progress, "editor.apply")

    def check(self, record: Mapping[str, Any], previous: Mapping[str, Any] | None = None) -> Check:
        """Return one record's failed rules, its repair, and each cell's admissible interval.

        A variable that `record` lacks is a gap. `previous` is its record of the period before.
        """
        previous = {} if previous is None else previous
        if not all(isinstance(one, Mapping | pd.Series) for one in (record, previous)):
            raise InputError("editor.check: give a record as a dict of its columns' values.")
        stages = list(self._stages.values())
        return check_record(self._job, self._schema, stages, dict(record), dict(previous))

    def __repr__(self) -> str:
        sizes = f"{len(self._schema.completed)} variables, {len(self._schema.rules.hard)} rules"
        return f"tieout.Editor({sizes}; stages: {', '.join(self._stages)})"

    def __reduce__(self) -> tuple[Any, ...]:
        """The content is pickled apart, so that the version is checked before it is opened."""
        return _unpickle, (code_version(), pickle.dumps(list(vars(self).values())))


def _unpickle(version: str, content: bytes) -> Editor:
    if version != code_version():
        raise InputError(
            "This editor was pickled by another version of tieout or of its numerical libraries. "
            "Call `tieout.fit` again."
        )
    return Editor(*pickle.loads(content))


def _refuse_whole_file(needs: Mapping[str, object]) -> None:
    if named := [what for what, asked in needs.items() if asked]:
        raise InputError(
            f"tieout.fit: {named[0]} needs the whole file, and an editor takes any records. Leave "
            "it out, or use `tieout.edit`."
        )


def fit_editor(call: Call) -> Editor:
    """Take the records through the stages, and keep what was fitted."""
    job = call.job
    if job.fit_on is not None:
        raise InputError("tieout.fit: give the table to fit on as the frame, and not as `fit_on`.")
    needs: dict[str, object] = {"a panel": job.is_panel, "`weighting`": job.weighting}
    needs |= {"the stage mass-impute": job.surveys, "the stage estimate": job.estimates}
    needs |= {
        f"the stage impute, by {s.method.name},": s.method.reach == "file" for s in job.impute
    }
    _refuse_whole_file(needs)
    progress = driver.read(space := Memory(), job)
    schema, stages = progress.records.schema, progress.stages
    _refuse_whole_file({f"the stage {stage.name}": stage.reach == "file" for stage in stages})
    # Imputing them too has the methods fit every pattern of gaps that these records have.
    fitted = {}
    for name, kept in driver.advance(space, progress).fitted.items():
        stage = replace(kept.load(), events=Counter())
        if isinstance(stage.model, Strategy):
            stage = replace(stage, model=without_samples(schema, stage.model))
        fitted[name] = stage
    donors = (
        progress.donors.load() if any(stage.all_at_once for stage in stages) else pd.DataFrame()
    )
    notes = progress.records.prepared.load().notes
    return Editor(job.with_tables(None, []), schema, fitted, notes, donors, call.added_id)
