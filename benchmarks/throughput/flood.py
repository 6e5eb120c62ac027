"""How long walking shoes wait for their `ack` while another device sends all that it can.

python -m benchmarks.throughput.flood
"""

import asyncio
import time
from contextlib import closing, suppress
from itertools import count

import numpy as np

from benchmarks.tables import Block, table
from benchmarks.throughput.trial import Trial, Way, register, trial_of
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Stance
from gateway.tasks import running
from pipelines.gait.insoles import ULTRAFLEX_8
from rigs.closed_loop import recorded

BLOCK = Block("flood", "python -m benchmarks.throughput.flood", timed=True)

_WAYS: dict[Way, str] = {"embedded": "embedded broker", "http": "HTTP", "mosquitto": "Mosquitto"}
_SHOES, _STRIDES = 20, 500
_AT_ONCE = 200
_MOSQUITTOS_QUEUE = 1000
_SAMPLES = [100] * 70 * ULTRAFLEX_8.size


async def _flood(trial: Trial, sent: list[int]) -> None:
    """Send new stances in full, and ignore the answers. After a refusal, connect again."""
    device, token = register(trial.gateway, _SHOES, ULTRAFLEX_8)
    seqs = count(1)
    while True:
        with (
            suppress(OSError, RuntimeError),
            closing(await trial.load.connect(device, token, lambda _: None)) as client,
        ):
            while True:
                stances = (
                    Stance(boot=1, seq=seq, t_ms=1000 * seq, frames=70, plan=0, samples=_SAMPLES)
                    for _, seq in zip(range(_AT_ONCE), seqs, strict=False)
                )
                await client.send([Encoding.JSON.encode(stance) for stance in stances])
                sent.append(_AT_ONCE)
                await asyncio.sleep(0.001)
        await asyncio.sleep(0.01)


async def _waits(trial: Trial) -> tuple[str, float]:
    for one in trial.load.runners:
        one.waits_s.clear()
    walked = await trial.round(_STRIDES, window=1, live=True)
    waits_s = [wait_s for one in trial.load.runners for wait_s in one.waits_s]
    median, high = 1000 * np.quantile(waits_s, [0.5, 0.99])
    return f"{median:,.0f} / {high:,.0f}", walked.resident_mb


async def _row(way: Way) -> list[str]:
    sent: list[int] = []
    async with trial_of(ULTRAFLEX_8, recorded(), _SHOES, way, _MOSQUITTOS_QUEUE) as trial:
        quiet, _ = await _waits(trial)
        began = time.monotonic()
        async with running(_flood(trial, sent)):
            flooded, resident_mb = await _waits(trial)
        rate = sum(sent) / (time.monotonic() - began)
    return [_WAYS[way], f"{rate:,.0f}", quiet, flooded, f"{resident_mb:.0f}"]


async def main() -> None:
    """Measure, and write the table."""
    header = ["", "flood, stances/s", "quiet, ms: median / 99 %", "flooded, ms", "resident, MB"]
    BLOCK.publish(table(header, [await _row(way) for way in _WAYS]))


if __name__ == "__main__":
    asyncio.run(main())
