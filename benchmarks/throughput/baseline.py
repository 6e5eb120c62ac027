"""The baseline: a bare aiomqtt subscriber that only commits what it gets to SQLite."""

import asyncio
import multiprocessing
import socket
import sqlite3
import time
from contextlib import closing
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory

import aiomqtt

from rigs.clients import MqttLoadClient
from rigs.closed_loop import Sent

ROWS_A_COMMIT = 100


async def messages_per_s(port: int, folder: Path, sent: Sent) -> float:
    """Return the subscriber's rate, in a process of its own, on these messages.

    All of them wait at the broker before its clock starts, so no publisher can hold it back.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_run, args=(port, folder, len(sent), theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        ours.recv()
        with closing(await MqttLoadClient.open(port, "publisher", "none", lambda _: None)) as wire:
            await wire.publish([(f"baseline/v1/{device}/up", body) for device, body in sent])
            await wire.settle()
        ours.send("Go.")
        if not ours.poll(300):
            raise TimeoutError("the baseline did not get every message")
        return float(ours.recv())
    finally:
        process.kill()
        process.join()


def _run(port: int, folder: Path, count: int, parent: Connection) -> None:
    with (
        TemporaryDirectory(dir=folder) as own,
        closing(sqlite3.connect(Path(own) / "baseline.db")) as database,
    ):
        database.executescript(
            "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE t (topic, payload)"
        )
        rate = asyncio.run(_subscribe(port, database, count, parent))
    parent.send(rate)


async def _subscribe(
    port: int, database: sqlite3.Connection, count: int, parent: Connection
) -> float:
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", port, socket_options=no_delay) as client:
        await client.subscribe("baseline/v1/+/up", qos=1)
        parent.send("Subscribed.")
        parent.recv()
        began, rows, left = time.perf_counter(), [], count
        async for message in client.messages:
            rows.append((message.topic.value, message.payload))
            left -= 1
            if len(rows) == ROWS_A_COMMIT or not left:
                with database:
                    database.executemany("INSERT INTO t VALUES (?, ?)", rows)
                rows.clear()
            if not left:
                break
        return count / (time.perf_counter() - began)
