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
from tieout.engine.batch import Held
from tieout.engine.checking import Check, check_record
from tieout.engine.in_memory import Memory, result_of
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
        fitted = {name: Held(stage) for name, stage in self._stages.items()}
        with threadpool_limits(1):
            records = (space := Memory()).read(call.job.input, "data", self._schema)
            settings, donors = settings_of(call.job), Held(self._donors)
            progress = driver.Progress(settings, records, donors, None, fitted, self._notes)
            return result_of(space, call, progress, "editor.apply")

    def check(self, record: Mapping[str, Any], previous: Mapping[str, Any] | None = None) -> Check:
        """Return one record's failed rules, its repair, and each cell's admissible interval.

        A variable that `record` lacks is a gap. `previous` is its record of the period before.
        """
        if not all(
            isinstance(one, Mapping | pd.Series)
            for one in (record, {} if previous is None else previous)
        ):
            raise InputError("editor.check: give a record as a dict of its columns' values.")
        given = dict(record), {} if previous is None else dict(previous)
        return check_record(self._job, self._schema, list(self._stages.values()), *given)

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


def _refuse_whole_file(what: str) -> None:
    raise InputError(
        f"tieout.fit: {what} needs the whole file, and an editor takes any records. Leave it out, "
        "or use `tieout.edit`."
    )


def fit_editor(call: Call) -> Editor:
    """Take the records through the stages as far as the last fit, and keep what was fitted."""
    job = call.job
    asked = {
        "the stage mass-impute, with its `register`,": job.surveys,
        "the stage estimate, with `estimates`,": job.estimates,
        "`weighting`": job.weighting,
        "a panel, with its `period` among the `id`,": job.is_panel,
    }
    if whole := [what for what, given in asked.items() if given]:
        _refuse_whole_file(whole[0])
    if job.fit_on is not None:
        raise InputError("tieout.fit: give the table to fit on as the frame, and not as `fit_on`.")
    progress = driver.read(space := Memory(), job)
    schema, stages = progress.records.schema, progress.stages
    if whole := [stage.name for stage in stages if stage.reach == "file"]:
        methods = [step.method.name for step in job.impute if step.method.reach == "file"]
        cause = {
            "correct": ", by a rule across records,",
            "impute": f", by {''.join(methods[:1])},",
        }
        _refuse_whole_file(f"the stage {whole[0]}{cause.get(whole[0], '')}")
    # Imputing them too has the methods fit every pattern of gaps that these records have.
    fitted = {}
    for name, kept in driver.advance(space, progress, StageName.IMPUTE).fitted.items():
        stage = replace(kept.load(), events=Counter())
        if isinstance(stage.model, Strategy):
            stage = replace(stage, model=without_samples(schema, stage.model))
        fitted[name] = stage
    fitted[StageName.ROUND] = FittedStage(StageName.ROUND, False, progress.settings.round)
    donors = progress.donors.load() if any(stage.whole for stage in stages) else pd.DataFrame()
    notes = progress.records.prepared.load().notes
    return Editor(job.with_tables(None, []), schema, fitted, notes, donors, call.added_id)
