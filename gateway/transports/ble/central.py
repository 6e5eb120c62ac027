"""Keeps every registered shoe and strap in range connected, whatever becomes of the adapter."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

from bleak.exc import BleakError

from gateway.protocol.ble.heart_rate import HEART_RATE_SERVICE
from gateway.protocol.ble.service import SERVICE, LinkError, advertised_name
from gateway.tokens import Keyring, Principal
from gateway.transports.ble.adapter import CONNECT_S, Adapter, Advertisement, explain
from gateway.transports.ble.connection import Connection, HangUpError
from gateway.transports.ble.driver import wait_until
from gateway.transports.ble.scheduler import ConnectScheduler
from gateway.transports.ble.session import Session
from gateway.transports.ble.straps.registry import Addresses, Registry
from gateway.transports.ble.straps.session import StrapSession
from gateway.transports.radio import RadioState

log = logging.getLogger(__name__)

ROUND_S = 10.0
"""A scan is begun anew this often. One whose adapter has gone says nothing; a new one fails."""
RETRY_S = 1.0
TENDING_S = 1.0
"""This often it looks for straps that were registered or retired, and for a late `ack`."""


class Central:
    """Scans and connects by turns, to one peripheral at a time: many adapters can do no more."""

    def __init__(
        self,
        adapter: Adapter,
        keyring: Keyring,
        offer: Callable[[str, bytes], object],
        note_radio: Callable[[str, RadioState], None],
        straps: Addresses | None = None,
    ) -> None:
        self.problem: str | None = "Starting"
        """Why the adapter cannot be used, if it cannot."""
        self.tried = asyncio.Event()
        """Set once it is known whether there is an adapter."""
        self.offer, self.link_key = offer, keyring.link_key
        self._adapter, self._keyring, self._note_radio = adapter, keyring, note_radio
        self._now = asyncio.get_running_loop().time
        self._roster, self._straps = ConnectScheduler(), Registry(straps, keyring, offer)
        self._sessions: set[Connection] = set()
        self._proven: dict[str, Connection] = {}
        self._logged: dict[str, str] = {}
        self._round_ends_at, self._round_cut = 0.0, asyncio.Event()

    def send(self, device: str, message: bytes) -> None:
        """Send a message soon, if the device is connected."""
        self._straps.answer(device, message)
        if isinstance(session := self._proven.get(device), Session):
            session.send(message)

    def flush(self) -> None:
        """Offer the beats that have gathered, while the hub still takes them."""
        for session in self._strap_sessions():
            session.flush()

    async def run(self) -> None:
        """Run until cancelled."""
        await self._straps.refresh()
        self._keyring.on_revoke.append(self._revoked)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._tend_straps())
            try:
                while True:
                    await self._scan()
                    for sighting in self._roster.turns(self._now()):
                        next_may_go = asyncio.Event()
                        tasks.create_task(self._attend(sighting, next_may_go))
                        await next_may_go.wait()
            finally:
                self._keyring.on_revoke.remove(self._revoked)
                for session in self._sessions:
                    session.stop(HangUpError("The gateway has stopped."))

    def changed(self, session: Connection) -> None:
        """The latest proof wins: a shoe may be back before its old connection has timed out."""
        assert session.device is not None
        if (before := self._proven.get(session.device)) is not session:
            log.info("%s is connected over Bluetooth.", session.device)
            self._proven[session.device] = session
            self._logged.pop(session.device, None)
            if before:
                before.stop(LinkError("Another connection has proved to be this device."))
        self._note_radio(session.device, session.state)
        if isinstance(session, StrapSession):
            self._settle_claims(session)

    async def _scan(self) -> None:
        """Listen until someone is due, or the round is over. Without an adapter, wait for one."""
        while True:
            try:
                async with asyncio.timeout(ROUND_S + 2 * CONNECT_S):
                    await self._listen()
            except Exception as error:  # noqa: BLE001 - Each back end has errors of its own.
                self._note_adapter(explain(error))
                await asyncio.sleep(RETRY_S)
            else:
                return

    async def _listen(self) -> None:
        self._round_ends_at = self._now() + ROUND_S
        async with self._adapter.scanning(self._saw):
            if self.problem:
                self._note_adapter(None)
                await self._release_leftovers()
            while self._now() < self._round_ends_at:
                self._round_cut.clear()
                await wait_until(self._round_cut, self._round_ends_at)

    def _end_round(self, after_s: float) -> None:
        self._round_ends_at = min(self._round_ends_at, self._now() + after_s)
        self._round_cut.set()

    def _saw(self, sighting: Advertisement) -> None:
        if name := self._shoe_name(sighting) or self._strap_device(sighting):
            self._roster.saw(name, sighting, self._now())
            self._end_round(self._roster.wait_s(sighting.address, self._now()))

    def _is_registered(self, name: str | None) -> bool:
        return any(name == advertised_name(device) for device in self._keyring.devices())

    def _shoe_name(self, sighting: Advertisement) -> str | None:
        return sighting.name if sighting.is_shoe and self._is_registered(sighting.name) else None

    def _strap_device(self, sighting: Advertisement) -> str | None:
        """Return whose strap it is, unless that device has one already."""
        claimants = sighting.is_strap and self._straps.claimants(sighting.address, sighting.name)
        taken = (session.device for session in self._strap_sessions())
        return claimants[0] if claimants and claimants[0] not in taken else None

    def _strap_sessions(self) -> list[StrapSession]:
        return [session for session in self._sessions if isinstance(session, StrapSession)]

    async def _tend_straps(self) -> None:
        while True:
            await asyncio.sleep(TENDING_S)
            self._straps.offer_again()
            if await self._straps.refresh():
                self._end_round(0)  # BlueZ may tell of a peripheral only once in a scan.
                for session in self._strap_sessions():
                    self._settle_claims(session)

    def _settle_claims(self, session: StrapSession) -> None:
        """A strap's beats go to one device. Any other that it fits is told why it gets none."""
        claimants = self._straps.claimants(session.sighting.address, session.sighting.name)
        if claimants[:1] != [session.device]:
            session.stop(HangUpError("The strap is no longer this device's."))
        for other in claimants[1:]:
            if other not in self._proven:
                problem = "Another device is registered for this strap, and takes its beats."
                self._note_radio(other, RadioState("ble", connected=False, problem=problem))

    async def _release_leftovers(self) -> None:
        """A peripheral does not advertise while the system holds a connection of an earlier run."""
        if self._sessions:
            return
        held, claimants = self._adapter.held, self._straps.claimants
        ours = [one for one in await held(SERVICE) if self._is_registered(one.name)]
        ours += [one for one in await held(HEART_RATE_SERVICE) if claimants(one.address, one.name)]
        for peripheral in ours:
            log.info("Closing a connection to %r that was left open.", peripheral.name)
            with suppress(BleakError):  # It may have gone by itself.
                client = self._adapter.client(peripheral, lambda: None)
                await client.connect()
                await client.disconnect()

    def _session_for(self, sighting: Advertisement) -> Connection | None:
        """A device may have been retired, or found another strap, since this one was heard."""
        if self._shoe_name(sighting):
            return Session(self._adapter, sighting, self)
        if device := self._strap_device(sighting):
            return StrapSession(self._adapter, sighting, self.changed, self._straps, device)
        return None

    async def _attend(self, sighting: Advertisement, next_may_go: asyncio.Event) -> None:
        if (session := self._session_for(sighting)) is None:
            self._roster.ended(sighting.address, self._now(), proven=False, orderly=False)
            next_may_go.set()
            return
        self._sessions.add(session)
        try:
            await session.run(next_may_go.set)
        finally:
            next_may_go.set()
            self._sessions.remove(session)
            self._roster.ended(
                sighting.address, self._now(), proven=session.proven, orderly=session.orderly
            )
            self._report_end(session, sighting)

    def _report_end(self, session: Connection, sighting: Advertisement) -> None:
        """A false shoe's failure must not hide that the real one is connected."""
        device = session.device or sighting.name or ""
        if self._proven.get(device) is session:
            del self._proven[device]
            self._end_round(RETRY_S)  # The adapter may be what has gone.
        self._log_end(device, sighting.address, session.failure)
        if device not in self._proven and device in self._keyring.devices():
            self._note_radio(device, session.state)

    def _log_end(self, device: str, address: str, failure: LinkError | None) -> None:
        """A shoe with an old token fails in the same way for months. Say so once."""
        level = logging.INFO if isinstance(failure, HangUpError) else logging.WARNING
        repeated = self._logged.get(device) == str(failure)
        self._logged[device] = str(failure)
        log.log(logging.DEBUG if repeated else level, "%s at %s: %s", device, address, failure)

    def _revoked(self, bearer: Principal) -> None:
        """A strap has no use for a token, so a new one leaves it connected."""
        for session in self._sessions:
            if isinstance(session, Session) and bearer.device and session.device == bearer.device:
                session.stop(LinkError("The device's token has ended."))

    def _note_adapter(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.warning("No Bluetooth. %s The rest of the gateway runs.", problem)
        elif not problem and self.tried.is_set():
            log.info("Bluetooth is back.")
        self.problem = problem
        self.tried.set()
