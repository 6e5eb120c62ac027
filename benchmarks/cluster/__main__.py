"""How many shoes one worker and two keep up with, at what cost, and the time of a failover.

python -m benchmarks.cluster [--recorded] [SHOES ...]

The load grows through the given sizes, until neither one worker nor two keep up with it.
The walkers are synthetic, or with `--recorded` those of gaitpdb, turns and all.
"""

import asyncio
import sys
import time
from argparse import ArgumentParser
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from api.cli.serve import allow_many_files
from benchmarks.cluster.measurement import Measurement, measure
from benchmarks.tables import Block, percent, table
from benchmarks.throughput.trial import register
from gateway.clinic.alert_lifecycle import AlertEvaluation
from gateway.clinic.device_rules import SwapFinder
from gateway.emulator.runner import Step
from gateway.store.postgres import connected
from pipelines.gait.insoles import ULTRAFLEX_8
from rigs.clients import MqttLoadClient
from rigs.closed_loop import CALIBRATION, ClosedLoopLoad, recorded, synthetic
from rigs.cluster import Service, paused, service_of
from rigs.open_loop import OpenLoopLoad, PacedShoe
from rigs.postgres import Postgres, ask

COMMAND = "python -m benchmarks.cluster"
LOAD = Block("cluster-load", COMMAND, timed=True)
FAILOVER = Block("cluster-failover", COMMAND, timed=True)
DATABASE = Block("cluster-database", COMMAND, timed=True)

SIZES = 100, 300, 700, 1000
WARM_UP_S, SPAN_S, FAILURE_S = 6.0, 20.0, 6.0

_HEADER = [
    *("shoes", "workers", "keeps up", "median `ack`, ms", "99 %, ms", "CPU a stride, ms: workers"),
    *("PostgreSQL", "broker", "in all", "two over one", "other programs, cores"),
]


async def _add_shoes(
    service: Service, walks: Sequence[Sequence[Step]], numbers: range
) -> list[PacedShoe]:
    """Register and calibrate more shoes, a hundred at a time."""
    paced = []
    for number in numbers:
        lap, walk = divmod(number, len(walks))
        device, token = register(service.workers[0], number, ULTRAFLEX_8)
        paced.append(PacedShoe(device, token, walks[walk], 7 * lap))
    for first in range(0, len(paced), 100):
        calibrating = ClosedLoopLoad(
            paced[first : first + 100], partial(MqttLoadClient.open, service.broker.port)
        )
        await calibrating.walk(CALIBRATION, window=4)
    return paced


async def _steady_load(service: Service, load: OpenLoopLoad) -> Measurement:
    async with load.walking():
        await load.caught_up(time.monotonic() + WARM_UP_S, SPAN_S)
        return await measure(service, load, SPAN_S)


def _row(shoes: int, found: Measurement, one_worker: Measurement | None = None) -> list[str]:
    """Return the row of one worker, or that of two if one worker's figures are given."""
    usage, cpu_ms = found.usage, found.cpu_ms
    row = [f"{shoes:,}", "2" if one_worker else "1", "yes" if found.keeps_up else "no"]
    row += [f"{1000 * found.delay_s(percentile):,.0f}" for percentile in (50, 99)]
    row += [f"{ms:.2f}" for ms in (*cpu_ms, sum(cpu_ms))]
    row.append(f"{sum(cpu_ms) / sum(one_worker.cpu_ms):.2f}" if one_worker else "")
    ours_s = usage.workers_s + usage.postgres_s + usage.broker_s + usage.shoes_s
    row.append(f"{max(0.0, usage.machine_s - ours_s) / found.seconds:.1f}")
    print(*row, sep="  ", file=sys.stderr)
    return row


async def _failovers(service: Service, load: OpenLoopLoad) -> list[list[str]]:
    """Time the longest wait for an `ack`, and count what is not stored exactly once."""
    rows = []
    for failure in "paused", "killed":
        async with load.walking():
            await load.caught_up(time.monotonic() + WARM_UP_S, SPAN_S)
            leader, began = service.leader, time.monotonic()
            with paused(leader) if failure == "paused" else nullcontext():
                if failure == "killed":
                    service.stop(leader, kill=True)
                await load.caught_up(began + FAILURE_S, 60)
        answered_s = load.all_answered_s(began)
        longest_s = max(load.delays_s(began - 1, began + FAILURE_S))
        rows.append(
            [failure, f"{answered_s:.1f}", f"{longest_s:.1f}", str(load.amiss(service.url))]
        )
        print(*rows[-1], sep="  ", file=sys.stderr)
    service.start(leader)
    return rows


def _row_bytes(service: Service, name: str) -> int:
    """Return the size of one of a table's rows on disk, with its indexes."""
    size = f"SELECT pg_total_relation_size('{name}') / greatest(1, count(*)) FROM {name}"
    return int(ask(service.url, size)[0][0])


def _database(service: Service, shoes: int, found: Measurement) -> list[list[str]]:
    """The calibrations' full stances are left out, as they are next to nothing in a year."""
    walked = f"seq > {CALIBRATION}"
    commits_per_s = found.usage.commits / found.seconds
    locked = f"{percent(found.lock_of_commits)}; {percent(found.lock_of_time)}"
    locked += f"; {1000 * found.lock_of_time / commits_per_s:.0f} ms"
    rows = [
        ["Writing transactions a second", f"{commits_per_s:.0f}"],
        ["The sequence lock is held: of their time; of all time; for each", locked],
        ["Write-ahead log, bytes a stride", f"{found.per_stride(found.usage.log_bytes):,.0f}"],
    ]
    for name in "packets", "strides":
        ask(service.url, f"CREATE TABLE copy (LIKE {name} INCLUDING ALL)")
        ask(service.url, f"INSERT INTO copy SELECT * FROM {name} WHERE {walked} ORDER BY number")
        rows.append([f"`{name}`, bytes a stride", f"{_row_bytes(service, 'copy'):,}"])
        ask(service.url, "DROP TABLE copy")
    model_kb = (_row_bytes(service, "knowledge") + _row_bytes(service, "plans")) / 1000
    return [
        *rows,
        ["A model and its plan, kB", f"{model_kb:.0f}"],
        ["`states` at the end, kB a device", f"{_row_bytes(service, 'states') / 1000:.0f}"],
        ["The leader's review, ms a device", f"{_review_ms(service, shoes):.2f}"],
    ]


def _memory(one_worker: dict[int, Measurement]) -> list[str]:
    """Fit a line to one worker's memory against its shoes."""
    terms = np.array([[1.0, shoes] for shoes in one_worker])
    base, each = np.linalg.lstsq(terms, [one.resident_mb for one in one_worker.values()])[0]
    return ["A worker's memory, MB: by itself; for each shoe", f"{base:.0f}; {each:.2f}"]


def _review_ms(service: Service, shoes: int) -> float:
    """Return the processor time that the leader's review takes for each device."""
    with connected(service.url) as engine, engine.connect() as db:
        review = partial(
            AlertEvaluation.evaluate, db, None, lambda view: view, SwapFinder(), time.time(), 0
        )
        review()  # The first compiles its queries.
        began = time.process_time()
        review()
        return 1000 * (time.process_time() - began) / shoes


async def main(sizes: Sequence[int], walks: Sequence[Sequence[Step]], *, write: bool) -> None:
    """Measure, and publish the tables."""
    allow_many_files()
    rows, failovers = [], list[list[str]]()
    paced: list[PacedShoe] = []
    one: dict[int, Measurement] = {}
    two: dict[int, Measurement] = {}
    with (
        TemporaryDirectory() as folder,
        Postgres() as postgres,
        service_of(Path(folder), postgres) as service,
    ):
        for shoes in sizes:
            paced += await _add_shoes(service, walks, range(len(paced), shoes))
            load = OpenLoopLoad(paced, service.broker.port)
            two[shoes] = await _steady_load(service, load)
            service.stop(follower := service.other(service.leader))
            one[shoes] = await _steady_load(service, load)
            service.start(follower)
            rows += [_row(shoes, one[shoes]), _row(shoes, two[shoes], one[shoes])]
            failovers = failovers or await _failovers(service, load)
            if not (one[shoes].keeps_up or two[shoes].keeps_up):
                break
        LOAD.publish(table(_HEADER, rows), write=write)
        header = [f"the leader of {sizes[0]} shoes is", "acknowledged again, s", "longest wait, s"]
        FAILOVER.publish(table([*header, "lost or twice"], failovers), write=write)
        most = max((shoes for shoes in two if two[shoes].keeps_up), default=sizes[0])
        rows = [*_database(service, len(paced), two[most]), _memory(one)]
        DATABASE.publish(table([f"two workers, {most} shoes", ""], rows), write=write)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("shoes", type=int, nargs="*", default=SIZES)
    parser.add_argument("--recorded", action="store_true")
    given = parser.parse_args()
    walks = recorded() if given.recorded else synthetic(ULTRAFLEX_8, 50)
    default = tuple(given.shoes) == SIZES and not given.recorded
    asyncio.run(main(sorted(given.shoes), walks, write=default))
