"""The gateway's memory while 200 shoes walk at their own pace, and its work once they have stopped.

python -m benchmarks.throughput.soak [MINUTES]
"""

import asyncio
import sys
from functools import partial
from itertools import accumulate
from statistics import fmean

from benchmarks.tables import Block, paragraphs, table
from benchmarks.throughput.trial import SHOES, trial_of
from gateway.services.bandwidth import ALL_IDLE_S
from pipelines.gait.insoles import ULTRAFLEX_8
from rigs.closed_loop import recorded
from rigs.daemon import eventually

BLOCK = Block("soak", "python -m benchmarks.throughput.soak", timed=True)
MINUTES = 5

_PARTS = 5
_STRIDE_S = 1.55
"""Of the slowest walker, for whom each part waits."""
_IDLE_S = 60


async def main(minutes: float = MINUTES) -> None:
    """Measure, and write the table."""
    strides = round(SHOES * 60 * minutes / _PARTS / _STRIDE_S)
    async with trial_of(ULTRAFLEX_8, recorded(), SHOES) as trial:
        parts = [await trial.round(strides, window=1, live=True) for _ in range(_PARTS)]
        patients = partial(trial.gateway.get, "/v1/patients?limit=1000")
        eventually(lambda: not any(one["behind"] for one in patients()["items"]), 600)
        await asyncio.sleep(ALL_IDLE_S)
        busy_s = trial.busy_s
        await asyncio.sleep(_IDLE_S)
        idle_pct = 100 * (trial.busy_s - busy_s) / _IDLE_S
    busy = f"% of a core, at {fmean(part.strides_per_s for part in parts):.0f} strides a second"
    ends = (f"{seconds / 60:.0f}" for seconds in accumulate(part.seconds for part in parts))
    rows = [
        ["most resident, MB", *(f"{part.resident_mb:.0f}" for part in parts)],
        [busy, *(f"{100 * part.busy_s / part.seconds:.0f}" for part in parts)],
    ]
    idle = f"Once the shoes have stopped, the gateway takes {idle_pct:.2f} % of a core."
    BLOCK.publish(paragraphs(table(["until minute", *ends], rows), idle), write=minutes == MINUTES)


if __name__ == "__main__":
    asyncio.run(main(*map(float, sys.argv[1:])))
