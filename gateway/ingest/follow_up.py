"""What happens once a commit is on disk: messages go out, and background work is queued."""

import asyncio
from collections.abc import Callable
from typing import Generic, TypeVar

from gateway.control.controller import TrainingJob
from gateway.ingest.transaction import Replies

Item = TypeVar("Item")
Downlink = Callable[[str, bytes], None]
"""Sends bytes to a device if it can, without waiting."""


class DeviceQueue(Generic[Item]):
    """First in, first out, with at most one item for each device: the latest."""

    def __init__(self) -> None:
        self.waiting: dict[str, Item] = {}
        self._added = asyncio.Event()

    def put(self, device: str, item: Item) -> None:
        """Add a device's item, or replace it in its place."""
        self.waiting[device] = item
        self._added.set()

    async def get(self) -> tuple[str, Item]:
        """Wait for the oldest item, and remove it."""
        while not self.waiting:
            self._added.clear()
            await self._added.wait()
        device = next(iter(self.waiting))
        return device, self.waiting.pop(device)


class FollowUp:
    """The queues lose nothing in a crash: all that they hold is in the stored states too."""

    def __init__(self) -> None:
        self.downlinks: list[Downlink] = []
        self.training_jobs = DeviceQueue[TrainingJob]()
        self.amendments = DeviceQueue[None]()

    def after_commit(self, replies: Replies) -> None:
        """Queue background work, and send acks and commands by the downlinks: MQTT and Bluetooth.

        A message that came by HTTP is answered in its response instead.
        """
        for device, reply in replies.items():
            if reply.training_job:
                self.training_jobs.put(device, reply.training_job)
            else:
                self.training_jobs.waiting.pop(device, None)
            if reply.amending:
                self.amendments.put(device, None)
            if reply.pushed or (reply.issued and not reply.relayed):
                for payload in map(reply.encoding.encode, reply.messages):
                    for send in self.downlinks:
                        send(device, payload)
