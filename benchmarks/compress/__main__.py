"""Compressed sampling: quality, loss, rate control, speed, and the trials of Charbiwala's thesis.

    python -m benchmarks.compress [SECTION ...]

With no section it runs them all.
"""

import sys

from benchmarks.compress import ecg, thesis
from benchmarks.tables import Block

SECTIONS = {
    "records": ecg.records,
    "methods": ecg.methods,
    "control": ecg.rate_control,
    "solver": ecg.solver,
    "spikes": thesis.spikes,
    "capmux": thesis.capmux,
    "tone": thesis.tone,
}
BLOCKS = {
    name: Block(
        f"compress-{name}",
        f"python -m benchmarks.compress {name}",
        timed=name in ("records", "solver"),
    )
    for name in SECTIONS
}


def main() -> None:
    """Measure each section, and write its table."""
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        raise SystemExit(f"No section {min(unknown)!r}. Give some of {', '.join(SECTIONS)}.")
    for name in sys.argv[1:] or SECTIONS:
        BLOCKS[name].publish(SECTIONS[name]())


if __name__ == "__main__":
    main()
