"""What the rest of the gateway asks about other workers, and the answers when there are none."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import Protocol

from gateway.control.bandwidth import Demand
from gateway.control.bandwidth_report import WorkerShare
from gateway.transports.ble_status import RadioState
from gateway.transports.flood_throttle import FloodThrottle
from gateway.transports.mqtt import MqttClient
from gateway.views.queries import Queries


class Membership(Protocol):
    """This process's place among the gateway's workers."""

    leading: bool
    """Whether it does what is done once for all: the feed, device alerts, webhooks, retention."""
    problem: str | None
    commit_period_s: float
    """The least time from one commit of pushed packets to the next."""
    peer_radios: Mapping[str, RadioState]
    budget_changed: asyncio.Event
    """Set when another worker has changed the link's budget."""
    admin_token_is_set: bool
    """Whether the admin token comes from this process's settings, and not from the database."""

    @property
    def lapsed(self) -> bool:
        """Whether it was silent for so long that other workers may have stood in for it."""

    def running(self) -> AbstractAsyncContextManager[object]:
        """Take part while the block runs."""

    async def refresh_keyring(self) -> bool:
        """Make the keyring show every change that any worker has committed. False if it cannot."""

    async def change_keyring(self, committed: Callable[[], None]) -> None:
        """Make the keyring show a change of token that this process has just committed."""

    def devices_to_resume(self) -> AsyncIterator[list[str]]:
        """Yield devices whose controllers this process must load, each time that there are any."""

    def divide_budget(self, demands: Mapping[str, Demand], now: float) -> None:
        """Give this process's allocator its part of the link's budget. On the writer thread."""

    async def link_shares(self, own: WorkerShare) -> list[WorkerShare]:
        """Return every worker's devices on the link, given this one's."""

    def share_broker(self, client: MqttClient, throttle: FloodThrottle) -> None:
        """Keep a client of an outside broker subscribed to `own_devices`."""

    def own_devices(self) -> Collection[str] | None:
        """Return the devices to subscribe to, or None for all."""

    def summarises(self, patient: str) -> bool:
        """Return whether a patient's summaries are this process's to make."""

    def note_registered(self, device: str) -> None:
        """Make sure that a new device is heard."""


class Standalone:
    """The `Membership` of a gateway that has its database to itself."""

    lapsed = False

    def __init__(self, queries: Queries) -> None:
        self.leading = True
        self.problem: str | None = None
        self.commit_period_s = 0.0
        self.peer_radios: Mapping[str, RadioState] = {}
        self.budget_changed = asyncio.Event()
        self.admin_token_is_set = False
        self._queries = queries

    def running(self) -> AbstractAsyncContextManager[object]:
        return nullcontext()

    async def refresh_keyring(self) -> bool:
        return True

    async def change_keyring(self, committed: Callable[[], None]) -> None:
        committed()

    async def devices_to_resume(self) -> AsyncIterator[list[str]]:
        yield await asyncio.to_thread(self._queries.active_devices, here=True)

    def divide_budget(self, demands: Mapping[str, Demand], now: float) -> None:
        pass

    async def link_shares(self, own: WorkerShare) -> list[WorkerShare]:
        return [own]

    def share_broker(self, client: MqttClient, throttle: FloodThrottle) -> None:
        pass

    def own_devices(self) -> Collection[str] | None:
        return None

    def summarises(self, patient: str) -> bool:
        return True

    def note_registered(self, device: str) -> None:
        pass
