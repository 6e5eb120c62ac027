"""Shoes that stream and take commands, and a gateway that is killed under them again and again."""

import asyncio
import random
import sqlite3
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import Literal

from gateway.control.insole.device import Device, Settings
from gateway.emulator.provisioning import AdminClient, admin_client
from gateway.emulator.shoe import Shoe
from gateway.protocol.codec import Encoding, decode_up
from gateway.protocol.messages import Ack, Cue, Down, Stance
from gateway.store import files, journal
from gateway.store.database import FILE_NAME
from gateway.store.packed_packets import unpack_packet
from gateway.store.pending_rows import PlainRows
from gateway.store.verify import check
from gateway.tasks import running
from pipelines.errors import InputError
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.walker import Walker
from rigs.daemon import TOKEN, Daemon

_IN_FLIGHT = 8
_TICK_S = 0.01
_TIMEOUT_S = 120.0
_STORED = """
    SELECT p.seq, p.payload, s.seq FROM packets p LEFT JOIN strides s USING (device, number)
    WHERE p.device = ? AND p.seq > ?"""


@dataclass
class Tally:
    """What the gateway acknowledged or accepted. `broken` has a line for each loss."""

    kills: int = 0
    kills_under_load: int = 0
    """Those at which a stance was waiting for its `ack`."""
    acknowledged: int = 0
    commands: int = 0
    broken: list[str] = field(default_factory=list)


class _Walker:
    """A shoe that keeps a few stances in flight, and records each ack and command."""

    def __init__(self, name: str) -> None:
        settings = Settings(calibration_strides=5, relearn=False)
        self.device = Device(name, "left", ULTRAFLEX_8, 100.0, 0.25, settings)
        self.shoe = Shoe(ULTRAFLEX_8.size, 0.25)
        self.made: dict[int, Stance] = {}
        self.acked = self.checked = 0
        self.heard_commands: set[int] = set()
        self.accepted: set[int] = set()
        self.walking = True

    async def fit(self, admin: AdminClient, transport: Literal["mqtt", "http"]) -> None:
        self._radio = (await admin.provision(self.device, transport, Encoding.MSGPACK))(self)

    def heard(self, message: Down) -> None:
        if isinstance(message, Ack):
            self.acked = max(self.acked, message.seq)
        elif not isinstance(message, Cue):
            self.heard_commands.add(message.command)
        self.shoe.receive(message)

    def connected(self) -> None:
        self.shoe.reconnected()

    async def walk(self) -> None:
        fields = cycle([one for _, one in islice(Walker(ULTRAFLEX_8).strides("left"), 100)])
        async with running(self._radio.run()):
            while True:
                walk_s = 1.1 * len(self.made)
                if self.walking and len(self.shoe.outbox.held) < _IN_FLIGHT:
                    stance = self.shoe.step(next(fields), walk_s)
                    self.made[stance.seq] = stance
                self._radio.send(self.shoe.due(time.monotonic(), walk_s))
                await asyncio.sleep(_TICK_S)

    async def send_commands(self, admin: AdminClient) -> None:
        route = f"/v1/devices/{self.device.id}/commands"
        while True:
            await asyncio.sleep(random.uniform(0, 0.5))
            if self.walking:
                with suppress(InputError):  # Unanswered, and so not accepted.
                    answer = await admin.call("POST", route, {"type": "full", "strides": 1})
                    self.accepted.add(answer["command"])

    @property
    def settled(self) -> bool:
        return self.acked == len(self.made) and self.accepted <= self.heard_commands

    def losses(self, db: sqlite3.Connection, entries: list[PlainRows]) -> list[str]:
        """Check that each stance acknowledged since the last call is stored once, unchanged."""
        rows = db.execute(_STORED, (self.device.id, self.checked)).fetchall()
        for inserts, *_ in entries:
            strides = {
                (one["device"], one["number"]): one["seq"] for one in inserts.get("strides", ())
            }
            rows += [
                (one["seq"], one["payload"], strides.get((one["device"], one["number"])))
                for one in inserts.get("packets", ())
                if one["device"] == self.device.id
            ]
        whole = Counter(
            s for seq, data, s in rows if decode_up(unpack_packet(data)) == self.made.get(seq)
        )
        stored, since, self.checked = Counter(row[0] for row in rows), self.checked, self.acked
        return [
            f"{self.device.id}: stance {seq} is there {stored[seq]} times, {whole[seq]} whole."
            for seq in range(since + 1, self.acked + 1)
            if (stored[seq], whole[seq]) != (1, 1)
        ]


async def crash(gateway: Daemon, rounds: int, shoes: int = 6, seed: int = 0) -> Tally:
    """Kill a running gateway so many times. Half of the shoes use MQTT, and half HTTP.

    The database is read while the gateway is dead, so that no resend can cover up a loss.
    """
    tally, moments = Tally(), random.Random(seed)
    walkers = [_Walker(f"shoe-{number}") for number in range(shoes)]
    async with admin_client(gateway.url, TOKEN) as admin:
        for number, walker in enumerate(walkers):
            await walker.fit(admin, "http" if number % 2 else "mqtt")
        async with running(
            *(w.walk() for w in walkers), *(w.send_commands(admin) for w in walkers)
        ):
            for _ in range(rounds):
                await _until_all_stream(walkers)
                await asyncio.sleep(moments.uniform(0, 1.5))
                tally.kills += 1
                tally.kills_under_load += any(walker.shoe.outbox.held for walker in walkers)
                gateway.stop(kill=True)
                await asyncio.sleep(
                    0.2
                )  # Lets the last acks be read. One read later is checked later.
                tally.broken += _losses(gateway, walkers)
                await asyncio.to_thread(gateway.start)
            await _settle(walkers)
    for walker in walkers:
        walker.checked = 0
        missing = sorted(walker.accepted - walker.heard_commands)
        tally.broken += [f"{walker.device.id}: command {number} never came." for number in missing]
        tally.broken += [f"{walker.device.id} still waits."] * (walker.acked < len(walker.made))
        tally.acknowledged += walker.acked
        tally.commands += len(walker.accepted)
    tally.broken += _losses(gateway, walkers)
    tally.broken += check(gateway.folder / "data" / FILE_NAME).problems
    return tally


def _losses(gateway: Daemon, walkers: list[_Walker]) -> list[str]:
    """Read only, so that the gateway itself must recover the log, and apply its journal."""
    with files.reading(path := gateway.folder / "data" / FILE_NAME) as db:
        entries = journal.stored_in(db, path)
        return [line for walker in walkers for line in walker.losses(db, entries)]


async def _until_all_stream(walkers: list[_Walker]) -> None:
    before = [walker.acked for walker in walkers]
    async with asyncio.timeout(_TIMEOUT_S):
        for walker, acked in zip(walkers, before, strict=True):
            while walker.acked == acked:  # noqa: ASYNC110
                await asyncio.sleep(_TICK_S)


async def _settle(walkers: list[_Walker]) -> None:
    """Walk on a little, since commands go out after a shoe's own messages. Then wait for all."""
    await _until_all_stream(walkers)
    for walker in walkers:
        walker.walking = False
    with suppress(TimeoutError):
        async with asyncio.timeout(_TIMEOUT_S):
            while not all(walker.settled for walker in walkers):  # noqa: ASYNC110
                await asyncio.sleep(_TICK_S)
