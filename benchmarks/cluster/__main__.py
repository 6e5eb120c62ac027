"""How many walking shoes one worker and two hold, at what cost, and how soon one stands in.

python -m benchmarks.cluster [--recorded] [SHOES ...]

The crowd grows through the given sizes, until neither one worker nor two keep up with it.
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

from api.cli.process import allow_many_files
from benchmarks.cluster.meter import Reading, measure
from benchmarks.tables import table
from benchmarks.throughput.trial import register
from gateway.clinic.alert_lifecycle import AlertEvaluation
from gateway.clinic.swaps import SwapFinder
from gateway.emulator.wearer import Step
from gateway.store.postgres import connected
from pipelines.gait.insoles import ULTRAFLEX_8
from rigs.clients import MqttLoadClient
from rigs.closed_loop import CALIBRATION, ClosedLoopLoad, recorded, synthetic
from rigs.cluster import Service, paused, service_of
from rigs.open_loop import OpenLoopLoad, PacedShoe
from rigs.postgres import Postgres, ask

SIZES = 100, 200, 300, 450, 700, 1000, 2000
WARM_UP_S, SPAN_S, MISHAP_S = 6.0, 20.0, 6.0

_HEADER = [
    *("shoes", "workers", "held", "strides/s", "median ack, ms", "99 %, ms"),
    *("CPU a stride, ms: workers", "PostgreSQL", "broker", "in all", "log, bytes a stride"),
    *("writes/s", "turn, of commits", "of all time", "resident, MB", "shoes' cores", "others'"),
]


async def _recruits(
    service: Service, walks: Sequence[Sequence[Step]], numbers: range
) -> list[PacedShoe]:
    """Register and calibrate more shoes, a hundred at a time."""
    strollers = []
    for number in numbers:
        lap, walk = divmod(number, len(walks))
        device, token = register(service.workers[0], number, ULTRAFLEX_8)
        strollers.append(PacedShoe(device, token, walks[walk], 7 * lap))
    for first in range(0, len(strollers), 100):
        crowd = ClosedLoopLoad(
            strollers[first : first + 100], partial(MqttLoadClient.open, service.broker.port)
        )
        await crowd.walk(CALIBRATION, window=4)
    return strollers


async def _steadily(service: Service, street: OpenLoopLoad) -> Reading:
    async with street.walking():
        await street.caught_up(time.monotonic() + WARM_UP_S, SPAN_S)
        return await measure(service, street, SPAN_S)


def _row(shoes: int, workers: int, reading: Reading) -> list[str]:
    spent, seconds = reading.spent, reading.seconds
    parts = spent.workers_s, spent.postgres_s, spent.broker_s
    row = [f"{shoes:,}", str(workers), "yes" if reading.held else "no"]
    row += [f"{len(reading.delays_s) / seconds:,.0f}"]
    row += [f"{1000 * reading.delay_s(percentile):,.0f}" for percentile in (50, 99)]
    row += [f"{1000 * reading.each(busy_s):.2f}" for busy_s in (*parts, sum(parts))]
    row += [f"{reading.each(spent.log_bytes):,.0f}", f"{spent.commits / seconds:.0f}"]
    row += [f"{100 * share:.0f} %" for share in (reading.turn_of_commits, reading.turn_of_time)]
    others_s = max(0.0, spent.machine_s - sum(parts) - spent.shoes_s)
    row += [
        f"{reading.resident_mb:.0f}",
        *(f"{s / seconds:.2f}" for s in (spent.shoes_s, others_s)),
    ]
    print(*row, sep="  ", file=sys.stderr)
    return row


async def _mishaps(service: Service, street: OpenLoopLoad) -> list[list[str]]:
    """Time the longest wait for an `ack`, and count what is not stored exactly once."""
    rows = []
    for mishap in "paused", "killed":
        async with street.walking():
            await street.caught_up(time.monotonic() + WARM_UP_S, SPAN_S)
            leader, began = service.leader, time.monotonic()
            with paused(leader) if mishap == "paused" else nullcontext():
                if mishap == "killed":
                    service.stop(leader, kill=True)
                await street.caught_up(began + MISHAP_S, 60)
        answered_s = street.all_answered_s(began)
        longest_s = max(street.delays_s(began - 1, began + MISHAP_S))
        rows.append(
            [mishap, f"{answered_s:.1f}", f"{longest_s:.1f}", str(street.amiss(service.url))]
        )
        print(*rows[-1], sep="  ", file=sys.stderr)
    service.start(leader)
    return rows


def _storage(service: Service) -> list[list[str]]:
    """The calibrations' full stances are left out, as they are next to nothing in a year."""
    walked = f"seq > {CALIBRATION}"
    rows = []
    for name in "packets", "strides":
        ask(service.url, f"CREATE TABLE copy (LIKE {name} INCLUDING ALL)")
        ask(service.url, f"INSERT INTO copy SELECT * FROM {name} WHERE {walked} ORDER BY number")
        each = "SELECT pg_total_relation_size('copy') / count(*), count(*) FROM copy"
        rows.append([name, *(f"{figure:,}" for figure in ask(service.url, each)[0])])
        ask(service.url, "DROP TABLE copy")
    for name in "knowledge", "plans", "states", "commands", "events", "walks", "feed":
        each = (
            f"SELECT pg_total_relation_size('{name}') / greatest(1, count(*)), count(*) FROM {name}"
        )
        rows.append([name, *(f"{figure:,}" for figure in ask(service.url, each)[0])])
    return rows


def _review_ms(service: Service, shoes: int) -> float:
    """Return the processor time that the leader's review takes for each device."""
    with connected(service.url) as engine, engine.connect() as db:
        review = partial(
            AlertEvaluation.take, db, None, lambda view: view, SwapFinder(), time.time(), 0
        )
        review()  # The first compiles its queries.
        began = time.process_time()
        review()
        return 1000 * (time.process_time() - began) / shoes


async def main(sizes: Sequence[int], walks: Sequence[Sequence[Step]]) -> None:
    """Print the tables, in Markdown."""
    allow_many_files()
    rows, mishaps = [], list[list[str]]()
    strollers: list[PacedShoe] = []
    with (
        TemporaryDirectory() as folder,
        Postgres() as postgres,
        service_of(Path(folder), postgres) as service,
    ):
        for shoes in sizes:
            strollers += await _recruits(service, walks, range(len(strollers), shoes))
            street = OpenLoopLoad(strollers, service.broker.port)
            two = await _steadily(service, street)
            service.stop(follower := service.other(service.leader))
            one = await _steadily(service, street)
            service.start(follower)
            rows += [_row(shoes, 1, one), _row(shoes, 2, two)]
            mishaps = mishaps or await _mishaps(service, street)
            if not (one.held or two.held):
                break
        print(table(_HEADER, rows), end="\n\n")
        header = [
            f"the leader, at {sizes[0]} shoes",
            "acknowledged again, s",
            "longest wait, s",
            "lost or twice",
        ]
        print(table(header, mishaps), end="\n\n")
        print(table(["table", "bytes a row", "rows"], _storage(service)), end="\n\n")
        print(f"The review takes {_review_ms(service, len(strollers)):.2f} ms a device.")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("shoes", type=int, nargs="*", default=SIZES)
    parser.add_argument("--recorded", action="store_true")
    given = parser.parse_args()
    asyncio.run(
        main(sorted(given.shoes), recorded() if given.recorded else synthetic(ULTRAFLEX_8, 50))
    )
