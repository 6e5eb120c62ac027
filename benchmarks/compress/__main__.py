"""Compressed sampling: quality, loss, rate control, speed, and the trials of Charbiwala's thesis.

    python -m benchmarks.compress [SECTION ...]

With no section it runs them all.
"""

from benchmarks.compress import ecg, thesis
from benchmarks.tables import Block, chosen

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
    for name in chosen(SECTIONS):
        BLOCKS[name].publish(SECTIONS[name]())


if __name__ == "__main__":
    main()
