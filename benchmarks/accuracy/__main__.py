"""The command: print the tables, and put them into the manual."""

import argparse

from benchmarks.accuracy import costs, sections
from benchmarks.accuracy.contenders import has_pysensors
from benchmarks.accuracy.markdown import write_table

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


def page_of(section: str) -> str:
    """Return the page that holds a section's table."""
    return "README.md" if section == "summary" else "docs/accuracy.md"


def main() -> None:
    """Measure each section, and print or write it as soon as it is done."""
    parser = argparse.ArgumentParser(description="Measure the planners' accuracy and cost.")
    parser.add_argument("sections", nargs="*", help=f"by default all: {', '.join(SECTIONS)}")
    parser.add_argument("--quick", action="store_true", help=f"only {', '.join(QUICK)}")
    parser.add_argument("--write", action="store_true", help="replace the tables in the manual")
    given = parser.parse_args()
    names = [*(QUICK if given.quick else ()), *given.sections] or list(SECTIONS)
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}. There are: {', '.join(SECTIONS)}.")
    if "planners" in names and not has_pysensors():
        parser.error("the section planners needs `pip install python-sensors`. Or use --quick.")
    for name in names:
        table = SECTIONS[name]()
        print(f"{name}\n\n{table}\n", flush=True)
        if given.write:
            write_table(page_of(name), name, table)


if __name__ == "__main__":
    main()
