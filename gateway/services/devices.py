"""Registering, changing, commanding and retiring devices."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from msgspec import structs
from sqlalchemy.exc import OperationalError

from gateway.cluster.membership import Membership
from gateway.control.controller import CommandRequest
from gateway.control.kinds import AnyDevice, kind_of
from gateway.control.outcome import Outcome
from gateway.errors import ConflictError, NotFoundError, UnavailableError
from gateway.ingest.database import Database
from gateway.ingest.transaction import ControllerCall, Transaction, TransactionFn
from gateway.protocol.messages import Command
from gateway.store.clinic import assignments
from gateway.tokens import Credential, Keyring, Principal, TokenScope, new_token
from gateway.transports.ble_status import RadioState
from gateway.views.devices import DeviceView, InsoleView
from pipelines.errors import InputError

log = logging.getLogger(__name__)


class DeviceService:
    """Each change is committed before its method returns, and any new command is sent."""

    def __init__(
        self,
        database: Database,
        keyring: Keyring,
        membership: Membership,
        radios: dict[str, RadioState],
    ) -> None:
        self.radios = radios
        """The state of each device's Bluetooth link. A restart forgets it."""
        self._database = database
        self._keyring = keyring
        self._membership = membership

    async def register(self, device: AnyDevice, also: TransactionFn[object] | None = None) -> str:
        """Add a device, in one commit with `also`, and return its token."""
        token, principal = new_token(), Principal(device.id)
        credential = Credential.of(principal, token)

        def add(tx: Transaction) -> None:
            add_device(tx, device, credential)
            if also:
                also(tx)

        await self._database.transact(add)
        await self._membership.change_keyring(partial(self._keyring.grant, principal, token))
        self._membership.note_registered(device.id)
        return token

    async def retire(self, device: str) -> None:
        """Take no more from a device, and end its token. Its data stays."""
        await self._database.transact(partial(_retire, device=device))
        self._database.follow_up.training_jobs.waiting.pop(device, None)
        await self._membership.change_keyring(partial(self._keyring.revoke, Principal(device)))
        self.radios.pop(device, None)

    async def configure(self, device: str, change: Callable[[Any], AnyDevice]) -> None:
        """Change a device's scale, curve or settings."""
        now = self._database.now
        await self._database.decide(device, lambda c: c.configure(change(c.device), now()))

    async def recalibrate(self, device: str, *, forget_faults: bool = False) -> None:
        """Calibrate a device anew."""
        now = self._database.now
        await self._database.decide(
            device, lambda c: c.recalibrate(now(), forget_faults=forget_faults)
        )

    async def command(self, device: str, request: CommandRequest) -> Command:
        """Store a command and send it, and return it with its number."""
        now = self._database.now
        reply = await self._database.decide(device, lambda c: c.command(request, now()))
        return reply.issued[-1]

    def note_radio(self, device: str, state: RadioState) -> None:
        """Take a transport's report on its Bluetooth link to a device."""
        if Principal(device) in self._keyring:
            self.radios[device] = state

    def with_radio(self, view: DeviceView) -> DeviceView:
        """Add the state of its Bluetooth link, at whichever worker, to a stored device."""
        own, peers = self.radios.get(view.id), self._membership.peer_radios.get(view.id)
        return structs.replace(view, radio=peers if peers and not (own and own.connected) else own)

    def as_of_now(self, view: DeviceView) -> DeviceView:
        """Add the Bluetooth link to a stored device, and drop a request that has expired since."""
        if isinstance(view, InsoleView) and (request := view.full_request):
            unanswered = request.state == "waiting"
            if unanswered and request.expires.timestamp() <= self._database.now():
                view = structs.replace(view, full_request=None)
        return self.with_radio(view)

    async def resume(self) -> None:
        """Load controllers after a start or another worker's end, so that their work goes on."""
        async for devices in self._membership.devices_to_resume():
            for device in devices:
                await self.decide_or_log(device, lambda _: Outcome())
            with suppress(OperationalError):  # A device's next packet queues it too.
                for device in await asyncio.to_thread(self._database.queries.amending):
                    self._database.follow_up.amendments.put(device, None)

    async def decide_or_log(self, device: str, call: ControllerCall) -> None:
        """Call a controller for background work, which the next packet starts again if it fails."""
        try:
            await self._database.decide(device, call)
        except (InputError, UnavailableError) as error:
            log.warning("%s: %s", device, error)
        except Exception:
            log.exception("The controller of %s failed.", device)


def add_device(tx: Transaction, device: AnyDevice, credential: Credential) -> None:
    """Store a new device. An id is never given twice, so two devices' strides cannot mix."""
    device.check()
    kind = kind_of(device)
    if row := tx.writer.find_device(device.id):
        was = "exists" if row.retired_at is None else "is retired, and keeps its data"
        raise ConflictError(f"The device {device.id} {was}. Choose another id.")
    tx.writer.add_device(device, kind.name, tx.now)
    tx.writer.set_token(credential, tx.now)
    tx.writer.set_state(device.id, kind.state())
    tx.decide(device.id, lambda _: Outcome())


def _retire(tx: Transaction, device: str) -> None:
    if (row := tx.writer.find_device(device)) is None:
        raise NotFoundError(f"There is no device {device!r}.")
    if row.retired_at is not None:
        return
    # This refuses a home gateway's device, unless that gateway has lost its token.
    if not row.gateway or tx.writer.has_token(Principal(scope=TokenScope(row.gateway, "gateway"))):
        tx.decide(device, lambda _: Outcome())
    tx.writer.retire_device(device, tx.now)
    assignments.end(tx.db, device, tx.now)
    tx.retired.append(device)
