"""Keeps every registered shoe and strap in range connected, and recovers from a lost adapter."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

from bleak.exc import BleakError

from gateway.protocol.ble.heart_rate import HEART_RATE_SERVICE
from gateway.protocol.ble.service import SERVICE, LinkError, advertised_name
from gateway.tokens import Keyring, Principal
from gateway.transports.ble.adapter import CONNECT_S, SCAN_CHANGE_S, Adapter, Advertisement, explain
from gateway.transports.ble.driver import wait_until
from gateway.transports.ble.scheduler import ConnectScheduler
from gateway.transports.ble.session import DisconnectedError, PeripheralSession, ShoeSession
from gateway.transports.ble.straps.registry import AddressLoader, StrapRegistry
from gateway.transports.ble.straps.session import StrapSession
from gateway.transports.ble_status import RadioState

log = logging.getLogger(__name__)

ROUND_S = 10.0
"""Restart the scan this often. A running scan does not notice a lost adapter; a new one fails."""
EAGER_S = 120.0
"""After a start, a registration or a lost connection, scan without a pause for this long."""
SHORT_ROUND_S = 4.0
PAUSE_S = 16.0
"""Later, scan briefly between pauses. A Raspberry Pi's Wi-Fi shares the antenna."""
RETRY_S = 1.0
STRAP_POLL_S = 1.0
"""How often to check for newly registered or retired devices, and for an overdue `ack`."""


class Central:
    """Alternates scanning with connecting to one peripheral at a time, as many adapters require.

    It does not scan while every registered device is connected.
    """

    def __init__(
        self,
        adapter: Adapter,
        keyring: Keyring,
        offer: Callable[[str, bytes], object],
        note_radio: Callable[[str, RadioState], None],
        straps: AddressLoader | None = None,
    ) -> None:
        self.problem: str | None = "Starting"
        """Why the adapter cannot be used, if it cannot."""
        self.adapter_checked = asyncio.Event()
        """Set once it is known whether there is an adapter."""
        self.offer = offer
        self.link_key = keyring.link_key
        self._adapter = adapter
        self._keyring = keyring
        self._note_radio = note_radio
        self._now = asyncio.get_running_loop().time
        self._scheduler = ConnectScheduler()
        self._straps = StrapRegistry(straps, keyring, offer)
        self._sessions: set[PeripheralSession] = set()
        self._proven: dict[str, PeripheralSession] = {}
        self._logged: dict[str, str] = {}
        self._round_ends_at = 0.0
        self._round_shortened = asyncio.Event()
        self._eager_until = 0.0
        self._keyring_changes = keyring.changes

    def send(self, device: str, message: bytes) -> None:
        """Queue a message for a device, if it is connected."""
        self._straps.answer(device, message)
        if isinstance(session := self._proven.get(device), ShoeSession):
            session.send(message)

    def flush(self) -> None:
        """Pass on the straps' batched beats. Call this before ingest stops."""
        for session in self._strap_sessions():
            session.flush()

    async def run(self) -> None:
        """Scan and connect until cancelled."""
        await self._straps.refresh()
        self._keyring.on_revoke.append(self._on_revoke)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._poll_straps())
            try:
                while True:
                    await self._scan()
                    for advertisement in self._scheduler.next_round(self._now()):
                        attempt_over = asyncio.Event()
                        tasks.create_task(self._run_session(advertisement, attempt_over))
                        await attempt_over.wait()
                    await self._pause()
            finally:
                self._keyring.on_revoke.remove(self._on_revoke)
                for session in self._sessions:
                    session.stop(DisconnectedError("The gateway has stopped."))

    def changed(self, session: PeripheralSession) -> None:
        """Record a status. The newest session wins: a shoe may be back before the old one ends."""
        assert session.device is not None
        if (before := self._proven.get(session.device)) is not session:
            log.info("%s is connected over Bluetooth.", session.device)
            self._proven[session.device] = session
            self._logged.pop(session.device, None)
            if before:
                before.stop(LinkError("Another connection has proved to be this device."))
            if not self._is_anyone_missing():
                self._end_round(0)
        self._note_radio(session.device, session.state)
        if isinstance(session, StrapSession):
            self._resolve_claims(session)

    async def _scan(self) -> None:
        """Scan until a peripheral is due or the round ends. Without an adapter, wait for one."""
        while True:
            try:
                async with asyncio.timeout(ROUND_S + 2 * (CONNECT_S + SCAN_CHANGE_S)):
                    await self._scan_round()
            except Exception as error:  # noqa: BLE001 - Each back end has errors of its own.
                self._note_adapter(explain(error))
                await asyncio.sleep(RETRY_S)
            else:
                return

    async def _scan_round(self) -> None:
        round_s = ROUND_S if self.problem or self._now() < self._eager_until else SHORT_ROUND_S
        self._round_ends_at = self._now() + round_s * self._is_anyone_missing()
        async with self._adapter.scanning(self._on_advertisement):
            if self.problem:
                self._note_adapter(None)
                self._eager_until = self._now() + EAGER_S
                await self._close_stale_connections()
            while self._now() < self._round_ends_at:
                self._round_shortened.clear()
                await wait_until(self._round_shortened, self._round_ends_at)

    async def _pause(self) -> None:
        """Wait until a scan is due. With no connection, only a scan shows a lost adapter."""
        due_at = self._now() + PAUSE_S
        while True:
            missing, now = self._is_anyone_missing(), self._now()
            if missing and now < self._eager_until:
                return
            if (missing or not self._proven) and now >= due_at:
                return
            self._round_shortened.clear()
            await wait_until(self._round_shortened, due_at if now < due_at else now + PAUSE_S)

    def _is_anyone_missing(self) -> bool:
        return any(device not in self._proven for device in self._keyring.devices())

    def _scan_anew(self, after_s: float) -> None:
        self._eager_until = self._now() + EAGER_S
        self._end_round(after_s)

    def _end_round(self, after_s: float) -> None:
        self._round_ends_at = min(self._round_ends_at, self._now() + after_s)
        self._round_shortened.set()

    def _on_advertisement(self, advertisement: Advertisement) -> None:
        if name := self._shoe_name(advertisement) or self._strap_device(advertisement):
            self._scheduler.saw(name, advertisement, self._now())
            self._end_round(self._scheduler.wait_s(advertisement.address, self._now()))

    def _is_registered(self, name: str | None) -> bool:
        return any(name == advertised_name(device) for device in self._keyring.devices())

    def _shoe_name(self, advertisement: Advertisement) -> str | None:
        is_ours = advertisement.is_shoe and self._is_registered(advertisement.name)
        return advertisement.name if is_ours else None

    def _strap_device(self, advertisement: Advertisement) -> str | None:
        """Return the device that a strap is registered for, unless that has a strap connected."""
        claimants = advertisement.is_strap and self._straps.claimants(
            advertisement.address, advertisement.name
        )
        taken = (session.device for session in self._strap_sessions())
        return claimants[0] if claimants and claimants[0] not in taken else None

    def _strap_sessions(self) -> list[StrapSession]:
        return [session for session in self._sessions if isinstance(session, StrapSession)]

    async def _poll_straps(self) -> None:
        while True:
            await asyncio.sleep(STRAP_POLL_S)
            self._straps.offer_again()
            changes = self._keyring.changes
            if await self._straps.refresh() or changes != self._keyring_changes:
                self._keyring_changes = changes
                self._scan_anew(0)  # BlueZ may report a peripheral only once in a scan.
                for session in self._strap_sessions():
                    self._resolve_claims(session)

    def _resolve_claims(self, session: StrapSession) -> None:
        """A strap's beats go to one device. Any other device that matches it shows the reason."""
        advertisement = session.advertisement
        claimants = self._straps.claimants(advertisement.address, advertisement.name)
        if claimants[:1] != [session.device]:
            session.stop(DisconnectedError("The strap is no longer this device's."))
        for other in claimants[1:]:
            if other not in self._proven:
                problem = "Another device is registered for this strap, and takes its beats."
                self._note_radio(other, RadioState("ble", connected=False, problem=problem))

    async def _close_stale_connections(self) -> None:
        """A peripheral does not advertise while the system holds a connection of an earlier run."""
        if self._sessions:
            return
        held, claimants = self._adapter.connected_peripherals, self._straps.claimants
        ours = [one for one in await held(SERVICE) if self._is_registered(one.name)]
        ours += [one for one in await held(HEART_RATE_SERVICE) if claimants(one.address, one.name)]
        for peripheral in ours:
            log.info("Closing a connection to %r that was left open.", peripheral.name)
            with suppress(BleakError):  # It may have gone by itself.
                client = self._adapter.client(peripheral, lambda: None)
                await client.connect()
                await client.disconnect()

    def _session_for(self, advertisement: Advertisement) -> PeripheralSession | None:
        """Return None if the device was retired, or got another strap, since the advertisement."""
        if self._shoe_name(advertisement):
            return ShoeSession(self._adapter, advertisement, self)
        if device := self._strap_device(advertisement):
            return StrapSession(self._adapter, advertisement, self.changed, self._straps, device)
        return None

    async def _run_session(self, advertisement: Advertisement, attempt_over: asyncio.Event) -> None:
        if (session := self._session_for(advertisement)) is None:
            self._scheduler.ended(advertisement.address, self._now(), proven=False, orderly=False)
            attempt_over.set()
            return
        self._sessions.add(session)
        try:
            await session.run(attempt_over.set)
        finally:
            attempt_over.set()
            self._sessions.remove(session)
            self._scheduler.ended(
                advertisement.address, self._now(), proven=session.proven, orderly=session.orderly
            )
            self._report_end(session, advertisement)

    def _report_end(self, session: PeripheralSession, advertisement: Advertisement) -> None:
        """An impostor's failure must not hide that the real shoe is connected."""
        device = session.device or advertisement.name or ""
        if self._proven.get(device) is session:
            del self._proven[device]
            self._scan_anew(RETRY_S)  # The cause may be a lost adapter.
        self._log_end(device, advertisement.address, session.failure)
        if device not in self._proven and device in self._keyring.devices():
            self._note_radio(device, session.state)

    def _log_end(self, device: str, address: str, failure: LinkError | None) -> None:
        """Log a repeated failure only once: a shoe with an old token fails for months."""
        level = logging.INFO if isinstance(failure, DisconnectedError) else logging.WARNING
        repeated = self._logged.get(device) == str(failure)
        self._logged[device] = str(failure)
        log.log(logging.DEBUG if repeated else level, "%s at %s: %s", device, address, failure)

    def _on_revoke(self, principal: Principal) -> None:
        """Disconnect a shoe whose token is revoked. A strap uses no token, and stays connected."""
        for session in self._sessions:
            revoked = principal.device and session.device == principal.device
            if revoked and isinstance(session, ShoeSession):
                session.stop(LinkError("The device's token was revoked."))

    def _note_adapter(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.warning("No Bluetooth. %s The rest of the gateway runs.", problem)
        elif not problem and self.adapter_checked.is_set():
            log.info("Bluetooth is back.")
        self.problem = problem
        self.adapter_checked.set()
