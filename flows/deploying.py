"""Registering a job with a Prefect server: its schedule, and a notification when a run fails."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from uuid import UUID

from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.deployments.runner import RunnerDeployment
from prefect.events.actions import SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType
from prefect.workers.process import ProcessWorker

from tieout.errors import InputError
from tieout.flows.editing import run_job
from tieout.job.sections import Schedule
from tieout.storage.names import job_name, slug


def deployment(
    job: Path, out: Path, schedule: Schedule | None, pool: str | None = None
) -> RunnerDeployment:
    """Runs start in a temporary folder, so paths are absolute and the flow goes by its module."""
    return RunnerDeployment.from_flow(
        run_job,
        name=slug(job_name(job)),
        parameters={"job": str(job.absolute()), "out": str(out.absolute()), "scheduled": True},
        schedules=[Cron(schedule.cron, timezone=schedule.timezone)] if schedule else [],
        concurrency_limit=ConcurrencyLimitConfig(
            limit=1, collision_strategy=ConcurrencyLimitStrategy.ENQUEUE
        ),
        entrypoint_type=EntrypointType.MODULE_PATH,
        work_pool_name=pool,
        job_variables={"env": {"PYTHONSAFEPATH": "1"}} if pool else {},
        tags=["tieout"],
    )


def ensure_pool(name: str) -> None:
    """Through the client: `prefect work-pool create` makes the server fetch from the internet."""
    with get_client(sync_client=True) as client:
        try:
            client.read_work_pool(name)
        except ObjectNotFound:
            template = ProcessWorker.get_default_base_job_template()
            client.create_work_pool(
                WorkPoolCreate(name=name, type="process", base_job_template=template)
            )


def _block_id(name: str, target: str) -> UUID:
    if target.startswith(("http://", "https://")):
        block = CustomWebhookNotificationBlock(
            name=name,
            url=target,
            headers=None,
            cookies=None,
            json_data={"text": "{{subject}}\n{{body}}"},
        )
        saved: Any = block.save(name, overwrite=True)
        return UUID(str(saved))
    kind, _, own = target.partition("/")
    with get_client(sync_client=True) as client:
        try:
            return client.read_block_document_by_name(own, kind).id
        except ObjectNotFound:
            raise InputError(
                f"--notify: '{target}' is neither a URL nor a notification block, such as "
                "slack-webhook/ops."
            ) from None


def notify_on_failure(deployment_id: UUID, name: str, target: str) -> None:
    """`target` is a webhook's URL, or a saved notification block as type/name."""
    title = f"tieout-{name}-failed"
    automation = AutomationCore(
        name=title,
        trigger=EventTrigger(
            expect={"prefect.flow-run.Failed", "prefect.flow-run.Crashed"},
            match_related={"prefect.resource.id": f"prefect.deployment.{deployment_id}"},
            for_each={"prefect.resource.id"},
            posture=Posture.Reactive,
            threshold=1,
        ),
        actions=[
            SendNotification(
                block_document_id=_block_id(title, target),
                subject="tieout: {{ flow_run.name }} {{ flow_run.state.name }}",
                body="{{ flow_run.state.message }}",
            )
        ],
    )
    with get_client(sync_client=True) as client:
        for old in client.read_automations_by_name(title):
            client.delete_automation(old.id)
        client.create_automation(automation)
