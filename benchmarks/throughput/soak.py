"""The gateway's memory while 200 shoes walk at their own pace, and its work once they have stopped.

python -m benchmarks.throughput.soak [MINUTES]
"""

import asyncio
import sys
from functools import partial

from benchmarks.accuracy.markdown import table
from benchmarks.throughput.trial import SHOES, trial_of
from gateway.services.bandwidth import ALL_IDLE_S
from pipelines.gait.insoles import ULTRAFLEX_8
from rigs.closed_loop import recorded
from rigs.daemon import eventually

_PARTS = 5
_STRIDE_S = 1.55
"""Of the slowest walker, for whom each part waits."""
_IDLE_S = 60


async def main(minutes: float = 15) -> None:
    """Print the table, in Markdown."""
    strides, rows, minute = round(SHOES * 60 * minutes / _PARTS / _STRIDE_S), [], 0.0
    async with trial_of(ULTRAFLEX_8, recorded(), SHOES) as trial:
        for _ in range(_PARTS):
            part = await trial.round(strides, window=1, live=True)
            minute += part.seconds / 60
            figures = minute, part.strides_per_s, 100 * part.busy_s / part.seconds, part.resident_mb
            rows.append([f"{figure:.0f}" for figure in figures])
        print(table(["until minute", "strides/s", "% of a core", "most resident, MB"], rows))
        patients = partial(trial.gateway.get, "/v1/patients?limit=1000")
        eventually(lambda: not any(one["behind"] for one in patients()["items"]), 600)
        await asyncio.sleep(ALL_IDLE_S)
        busy_s = trial.busy_s
        await asyncio.sleep(_IDLE_S)
        print(f"\nIdle, it takes {100 * (trial.busy_s - busy_s) / _IDLE_S:.2f} % of a core.")


if __name__ == "__main__":
    asyncio.run(main(*map(float, sys.argv[1:])))
