"""What a stride costs at ten times the devices, and at ten times the history.

python -m benchmarks.throughput.scale
"""

import asyncio
import sys
from statistics import median

from benchmarks.tables import Block, table
from benchmarks.throughput.trial import SHOES, trial_of
from pipelines.gait.insoles import ULTRAFLEX_8
from rigs.closed_loop import CALIBRATION, synthetic

BLOCK = Block("scale", "python -m benchmarks.throughput.scale", timed=True)

_ROUND = 4000
_IN_FLIGHT = 800
_HISTORIES = {SHOES // 10: [8000, 80_000], SHOES: [8000], 10 * SHOES: [48_000]}


async def main() -> None:
    """Measure, and write the table."""
    walks, rows = synthetic(ULTRAFLEX_8, 50), []
    for shoes, histories in _HISTORIES.items():
        stored, window = CALIBRATION * shoes, min(32, max(1, _IN_FLIGHT // shoes))
        async with trial_of(ULTRAFLEX_8, walks, shoes, behind=True) as trial:
            for history in histories:
                stored += (await trial.round(history - stored, window)).strides
                rounds = [await trial.round(_ROUND, window) for _ in range(3)]
                stored += sum(one.strides for one in rounds)
                cost_ms = median(one.busy_ms for one in rounds)
                baseline_ms = 1000 / await trial.baseline(rounds[-1].sent)
                costs = f"{cost_ms:.2f}", f"{cost_ms / baseline_ms:.1f}"
                rows.append([f"{shoes:,}", f"{history:,}", *costs, f"{trial.resident_mb:.0f}"])
                print(*rows[-1], file=sys.stderr)
    header = ["shoes", "strides stored", "CPU a stride, ms", "over baseline", "resident, MB"]
    BLOCK.publish(table(header, rows))


if __name__ == "__main__":
    asyncio.run(main())
