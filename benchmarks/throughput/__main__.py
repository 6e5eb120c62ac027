"""Strides a second with 200 shoes, against a subscriber that only stores their messages.

python -m benchmarks.throughput

Each row is a gateway of its own. Its figures are the medians of three rounds, after one to warm up.
"""

import asyncio
from collections.abc import Sequence
from statistics import median

from benchmarks.tables import Block, table
from benchmarks.throughput.trial import SHOES, Way, trial_of
from gateway.emulator.runner import Step
from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.gait.layout import Layout
from rigs.closed_loop import recorded, synthetic

BLOCK = Block("throughput", "python -m benchmarks.throughput", timed=True)
_HEADER = ["", "sparse", "strides/s", "baseline/s", "ratio", "CPU a stride, ms", "resident, MB"]


async def _row(name: str, layout: Layout, walks: Sequence[Sequence[Step]], way: Way) -> list[str]:
    strides, rounds, baselines = 6000 if layout.size < 20 else 2000, [], []
    async with trial_of(layout, walks, SHOES, way, behind=True) as trial:
        await trial.round(strides)
        for _ in range(3):
            rounds.append(await trial.round(strides))
            baselines.append(await trial.baseline(rounds[-1].sent))
    ratios = (one.strides_per_s / base for one, base in zip(rounds, baselines, strict=True))
    return [
        name,
        f"{100 * median(one.sparse / one.strides for one in rounds):.0f} %",
        f"{median(one.strides_per_s for one in rounds):,.0f}",
        f"{median(baselines):,.0f}",
        f"{median(ratios):.3f}",
        f"{median(one.busy_ms for one in rounds):.2f}",
        f"{max(one.resident_mb for one in rounds):.0f}",
    ]


async def main() -> None:
    """Measure, and write the table."""
    real, steady, dense = recorded(), synthetic(ULTRAFLEX_8, 50), synthetic(PEDAR_99, 10)
    rows = [
        await _row("Mosquitto", ULTRAFLEX_8, real, "mosquitto"),
        await _row("Mosquitto, synthetic", ULTRAFLEX_8, steady, "mosquitto"),
        await _row("embedded broker", ULTRAFLEX_8, real, "embedded"),
        await _row("HTTP", ULTRAFLEX_8, real, "http"),
        await _row("Mosquitto, 99 sensors, synthetic", PEDAR_99, dense, "mosquitto"),
    ]
    BLOCK.publish(table(_HEADER, rows))


if __name__ == "__main__":
    asyncio.run(main())
