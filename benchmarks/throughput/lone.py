"""What a home gateway asks of its SD card and its memory. It needs Linux, and a real disk.

python -m benchmarks.throughput.lone

Each row is a gateway of its own, whose shoes replay a recorded walk at its own pace.
"""

import asyncio
import sqlite3
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import psutil

from benchmarks import processes
from benchmarks.tables import Block, paragraphs, table
from benchmarks.throughput.trial import trial_of
from gateway.emulator.runner import Step
from gateway.store.database import FILE_NAME
from gateway.store.journal import QUIET_S
from gateway.store.packed_strides import unpack_results
from pipelines.gait.insoles import ULTRAFLEX_8
from rigs.closed_loop import Sent, recorded
from rigs.daemon import Daemon

BLOCK = Block("lone", "python -m benchmarks.throughput.lone")
STRIDES, KEPT_STRIDES = 150, 5000

_HEADER = ["kB written for a stride", "by the gateway", "to the disk", "over baseline"]
_SETTLED_S = QUIET_S + 6
"""By then the journal is applied, and the walk is summarised."""

Walks = Sequence[Sequence[Step]]


def _written(process: psutil.Process) -> tuple[int, int]:
    """Return the bytes given to `write`, and those of the pages that this made dirty."""
    counters = process.io_counters()
    return counters.write_chars, counters.write_bytes


def _baseline(folder: Path, sent: Sent) -> float:
    """Return the bytes that reach the disk for each message that is only appended to a table."""
    with closing(sqlite3.connect(folder / "baseline.db", isolation_level=None)) as db:
        db.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE t (a, b)")
        _, before = _written(psutil.Process())
        db.executemany("INSERT INTO t VALUES (?, ?)", sent)
        return (_written(psutil.Process())[1] - before) / len(sent)


@asynccontextmanager
async def _watched(gateway: Daemon) -> AsyncIterator[None]:
    async def watch() -> None:
        async with (
            httpx.AsyncClient(headers=gateway.http.headers, timeout=None, trust_env=False) as http,
            http.stream("GET", f"{gateway.url}/v1/stream") as stream,
        ):
            async for _ in stream.raise_for_status().aiter_bytes():
                pass

    watching = asyncio.create_task(watch())
    yield
    if not watching.cancel():
        watching.result()


async def _row(name: str, walks: Walks, shoes: int, *, watched: bool = False) -> list[str]:
    async with AsyncExitStack() as stack:
        trial = await stack.enter_async_context(trial_of(ULTRAFLEX_8, walks, shoes, "embedded"))
        if watched:
            await stack.enter_async_context(_watched(trial.gateway))
        await asyncio.sleep(_SETTLED_S)
        before = _written(gateway := psutil.Process(trial.gateway.process.pid))
        walked = await trial.round(STRIDES * shoes, window=1, live=True)
        await asyncio.sleep(_SETTLED_S)
        given, dirty = (
            (b - a) / walked.strides for a, b in zip(before, _written(gateway), strict=True)
        )
        baseline = _baseline(trial.gateway.folder, walked.sent)
    return [name, f"{given / 1000:.1f}", f"{dirty / 1000:.1f}", f"{dirty / baseline:.1f}"]


def _used_bytes(db: sqlite3.Connection) -> int:
    used = "SELECT (page_count - freelist_count) * page_size"
    pragmas = "pragma_page_count, pragma_freelist_count, pragma_page_size"
    return int(db.execute(f"{used} FROM {pragmas}").fetchone()[0])


async def _kept(walks: Walks) -> str:
    """A sparse stride's size is what a compacted copy of the database loses with it."""
    async with trial_of(ULTRAFLEX_8, walks, 10, "embedded", behind=True) as trial:
        with closing(sqlite3.connect(trial.gateway.folder / "data" / FILE_NAME)) as db:
            await asyncio.sleep(_SETTLED_S)
            before = _used_bytes(db)
            walked = await trial.round(KEPT_STRIDES)
            await asyncio.sleep(_SETTLED_S)
            growth = (_used_bytes(db) - before) / walked.strides
            db.execute("VACUUM INTO ?", [str(copy := trial.gateway.folder / "copy.db")])
        with closing(sqlite3.connect(copy, isolation_level=None)) as db:
            before = _used_bytes(db)
            rows = db.execute("SELECT device, number, results FROM strides").fetchall()
            sparse = [row[:2] for row in rows if unpack_results(row[2]).source == "sparse"]
            for name in "strides", "packets":
                db.executemany(f"DELETE FROM {name} WHERE device = ? AND number = ?", sparse)
            db.execute("VACUUM")
            each = (before - _used_bytes(db)) / len(sparse)
    return f"""A sparse stride keeps {each:,.0f} bytes, with its packet and their indexes. The
        database grows by {growth:,.0f} bytes a stride in all, with full strides, new calibrations,
        the change feed and summaries."""


async def _idle() -> str:
    with TemporaryDirectory() as folder, Daemon(Path(folder)) as gateway:
        gateway.get("/health")
        await asyncio.sleep(_SETTLED_S)
        return (
            f"A gateway with no device takes {processes.resident_mb(gateway.process.pid):.0f} MB."
        )


async def main() -> None:
    """Measure, and write the table."""
    walks = recorded()
    one, pair, watched, kept, idle = await asyncio.gather(
        _row("one shoe", walks, 1),
        _row("a pair", walks, 2),
        _row("one shoe, while a client reads the stream", walks, 1, watched=True),
        _kept(walks),
        _idle(),
    )
    BLOCK.publish(paragraphs(table(_HEADER, [one, pair, watched]), kept, idle))


if __name__ == "__main__":
    asyncio.run(main())
