"""Registering jobs with a Prefect server, each under a name of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType
from prefect.workers.process import ProcessWorker

from tieout.errors import InputError
from tieout.flows.editing import run_job
from tieout.job.loading import load_job
from tieout.job.sections import Schedule
from tieout.output.folder.names import job_name, slug


@dataclass(frozen=True)
class Deployed:
    """A job with its output folder. Runs start in a temporary folder, so paths are absolute."""

    job: Path
    out: Path
    name: str
    schedule: Schedule | None
    renamed: bool = False  # on the command line, so that its runs have to be told


def _clash(one: Deployed, other: object, remedy: str = "") -> InputError:
    folder = one.job.parent.parent if one.job.stem == "job" else one.job.parent
    offer = slug(f"{folder.name}-{one.name}")
    return InputError(
        f"{one.job}: the name '{one.name}' is taken by {other}. Give this job another, such as "
        f"`name: {offer}` in its file.{remedy}"
    )


def to_deploy(jobs: Sequence[Path], outs: Sequence[Path], name: str | None) -> list[Deployed]:
    """Give each job its name and its folder, and refuse two that would share either."""
    if name and len(jobs) > 1:
        raise InputError("--name is for a single job. Give each job file a `name` instead.")
    if len(outs) not in (1, len(jobs)):
        raise InputError("Give --out once, or once for each job.")
    deployed: list[Deployed] = []
    for at, path in enumerate(jobs):
        job = load_job(path)
        title = slug(job_name(path, name or job.name))
        out = outs[at] if len(outs) == len(jobs) else outs[0] / title
        one = Deployed(path.absolute(), out.absolute(), title, job.schedule, bool(name))
        for other in deployed:
            if other.name == one.name:
                raise _clash(one, other.job)
            if other.out.resolve() == one.out.resolve():
                raise InputError(f"{other.job} and {path} would both publish in {out}.")
        deployed.append(one)
    return deployed


def refuse_taken_name(one: Deployed, local: bool) -> None:
    """Refuse to replace another job's deployment. A `local` job's file shows if it has moved."""
    with get_client(sync_client=True) as client:
        try:
            other = client.read_deployment_by_name(f"{run_job.name}/{one.name}").parameters
        except ObjectNotFound:
            return
    path = Path(other.get("job", one.job))
    if path.resolve() != one.job.resolve() and (path.exists() or not local):
        raise _clash(one, path, " Or pass --name, or --replace to take that job off its schedule.")


def deployment(one: Deployed, pool: str | None = None) -> Any:
    """Return a job's deployment. The flow goes by its module, since workers have no checkout.

    A served job has a runner of its own with one slot. Prefect's limit would add nothing there
    but a slot that a killed run can keep.
    """
    parameters = {"job": str(one.job), "out": str(one.out), "scheduled": True}
    limit = ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.ENQUEUE)
    return run_job.to_deployment(
        one.name,
        parameters=parameters | ({"name": one.name} if one.renamed else {}),
        schedules=[Cron(one.schedule.cron, timezone=one.schedule.timezone)] if one.schedule else [],
        concurrency_limit=limit if pool else None,
        entrypoint_type=EntrypointType.MODULE_PATH,
        work_pool_name=pool,
        job_variables={"env": {"PYTHONSAFEPATH": "1"}} if pool else {},
        tags=["tieout"],
    )


def ensure_pool(name: str) -> None:
    """Create a missing work pool. `prefect work-pool create` would make the server go online."""
    with get_client(sync_client=True) as client:
        try:
            client.read_work_pool(name)
        except ObjectNotFound:
            template = ProcessWorker.get_default_base_job_template()
            pool = WorkPoolCreate(name=name, type="process", base_job_template=template)
            client.create_work_pool(pool)
