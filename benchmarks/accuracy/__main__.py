"""The command: print the results, and write the page."""

import argparse
from pathlib import Path

from benchmarks.accuracy import costs, sections
from benchmarks.accuracy.contenders import has_pysensors

PAGE = Path(__file__).parents[2] / "docs" / "accuracy.md"


def main() -> None:
    """Measure each section, printing it as it is done."""
    parser = argparse.ArgumentParser(description="Measure the planners' accuracy and cost.")
    parser.add_argument("--quick", action="store_true", help="headline only; leave the page alone")
    if parser.parse_args().quick:
        print(sections.headline())
        return
    if not has_pysensors():
        raise SystemExit("The page includes PySensors: pip install python-sensors, or use --quick.")
    page = []
    for section in (*sections.ALL, costs.planning, costs.estimating):
        page.append(section())
        print(page[-1], end="\n\n", flush=True)
    PAGE.write_text("\n\n".join(page) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
