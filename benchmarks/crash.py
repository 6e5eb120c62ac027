"""Kill the real gateway under load, many times, and count what it lost.

python -m benchmarks.crash [ROUNDS]

Half of the rounds go through the embedded broker, and half through Mosquitto. It exits 1 at a loss.
"""

import asyncio
import logging
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.tables import Block, table
from rigs.crashing import Tally, crash
from rigs.daemon import Daemon, Mosquitto

BLOCK = Block("crashes", "python -m benchmarks.crash")
ROUNDS = 200


def _through(broker: str, rounds: int) -> Tally:
    with ExitStack() as stack:
        folder, flags = Path(stack.enter_context(tempfile.TemporaryDirectory())), []
        if broker == "Mosquitto":
            port = stack.enter_context(Mosquitto(folder)).port
            flags = ["--broker-url", f"mqtt://127.0.0.1:{port}"]
        return asyncio.run(crash(stack.enter_context(Daemon(folder, *flags)), rounds))


def main(rounds: int = ROUNDS) -> None:
    """Measure, and write the table."""
    logging.disable(logging.ERROR)  # The shoes' MQTT client reports every broken connection.
    tallies = {broker: _through(broker, rounds // 2) for broker in ("embedded", "Mosquitto")}
    columns = ["broker", "kills", "under load", "stances acknowledged", "commands", "lost or twice"]
    rows = [
        [name, *(f"{count:,}" for count in (*counts, len(one.broken)))]
        for name, one in tallies.items()
        for counts in [(one.kills, one.kills_under_load, one.acknowledged, one.commands)]
    ]
    BLOCK.publish(table(columns, rows), write=rounds == ROUNDS)
    if broken := [line for tally in tallies.values() for line in tally.broken]:
        raise SystemExit("\n".join(broken))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
