"""The command, and the block of the manual that each section fills."""

import argparse

from benchmarks.accuracy import costs, sections
from benchmarks.accuracy.methods import has_pysensors
from benchmarks.tables import Block

QUICK = {
    "headline": sections.headline,
    "summary": sections.summary,
    "metrics": sections.metrics,
    "intervals": sections.intervals,
    "widening": sections.widening,
}
"""These share their plans and estimates, so together they cost little more than the first."""
SECTIONS = QUICK | {
    "planners": sections.planners,
    "tuning": sections.tuning,
    "calibrations": sections.calibrations,
    "thinning": sections.thinning,
    "planning": costs.planning,
    "estimating": costs.estimating,
}
BLOCKS = {
    name: Block(
        name if name == "summary" else f"accuracy-{name}",
        f"python -m benchmarks.accuracy {name}",
        timed=name in ("planning", "estimating"),
    )
    for name in SECTIONS
}
"""The summary is the README's."""


def main() -> None:
    """Measure each section, and write its table as soon as it is done."""
    parser = argparse.ArgumentParser(description="Measure the planners' accuracy and cost.")
    parser.add_argument("sections", nargs="*", help=f"by default all: {', '.join(SECTIONS)}")
    parser.add_argument("--quick", action="store_true", help=f"only {', '.join(QUICK)}")
    given = parser.parse_args()
    names = [*(QUICK if given.quick else ()), *given.sections] or list(SECTIONS)
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}. There are: {', '.join(SECTIONS)}.")
    if "planners" in names and not has_pysensors():
        parser.error("the section planners needs `pip install python-sensors`. Or use --quick.")
    for name in names:
        BLOCKS[name].publish(SECTIONS[name]())


if __name__ == "__main__":
    main()
