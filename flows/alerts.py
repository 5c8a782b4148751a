"""Whom `--notify` names, and telling them."""

from contextlib import suppress
from typing import Any

import httpx
from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block
from prefect.blocks.notifications import CustomWebhookNotificationBlock

from tieout.errors import InputError, RunError

TEST = "This is a test alert. Nothing has gone wrong."


def is_webhook(target: str) -> bool:
    """Is it a URL, and not a saved block?"""
    return target.startswith(("http://", "https://"))


def recipient(target: str) -> Any:
    """Return the block for a webhook's URL, or a saved notification block given as type/name."""
    if is_webhook(target):
        text = {"text": "{{subject}}\n{{body}}"}
        return CustomWebhookNotificationBlock(
            name="tieout", url=target, headers=None, cookies=None, json_data=text
        )
    with suppress(ValueError):
        if isinstance(block := Block.load(target), NotificationBlock):
            return block
    raise InputError(
        f"--notify: '{target}' is neither a URL nor a notification block, such as "
        "slack-webhook/ops."
    )


def send(block: Any, subject: str, body: str) -> None:
    """Send an alert. An error does not quote the address, which is often a secret."""
    try:
        with block.raise_on_failure():
            block.notify(body, subject)
    except Exception as error:  # each kind of block has its own
        answered = isinstance(error, httpx.HTTPStatusError)
        cause = f"status {error.response.status_code}" if answered else type(error).__name__  # type: ignore[attr-defined]
        raise RunError(f"--notify: the alert was not delivered ({cause}).") from None
