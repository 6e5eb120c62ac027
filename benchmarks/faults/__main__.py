"""Broken sensors, real changes of load and bad starts, through the real controller.

python -m benchmarks.faults [--tuning] [PART ...]

Each foot calibrates on 20 strides and goes on at k = 1, with default settings, on a shoe that knows
only the five messages unless a column says otherwise. The people are the held-out ones. With
--tuning they are those on whom the thresholds are chosen.
"""

import argparse
from collections.abc import Callable

from benchmarks.faults import broken, changes, feet, healthy, recovery
from benchmarks.tables import Block, table
from rigs.people import Half

Columns = dict[str, dict[str, str]]


def _changes(half: Half) -> Columns:
    few = list(changes.trials(feet.eight_sensors(half), each=6, settles_in=10))
    many = list(changes.trials(feet.dense(half, 170), each=12, settles_in=60))
    return {
        "8 sensors: 5 % from 10 strides on": changes.cells(few, 0.05),
        "46 to 99: 10 % from 60 on": changes.cells(many, 0.1),
    }


def _broken(half: Half) -> Columns:
    few = feet.eight_sensors(half)
    return {
        "8 sensors": broken.cells(broken.run(few, 5)),
        "with the shoe's checks": broken.cells(broken.run(few, 2, escalates=True)),
        "`subsets`": broken.cells(broken.run(few, 2, cross_check="subsets")),
        "46 to 99, read by the plan": broken.cells(broken.run(feet.dense(half, 100), 6)),
    }


def _healthy(half: Half) -> Columns:
    few = feet.eight_sensors(half)
    walked = {
        "8 sensors": [healthy.run(foot) for foot in few],
        "with the shoe's checks": [healthy.run(foot, escalates=True) for foot in few],
        "46 to 99, drawn out": [healthy.run(foot) for foot in feet.dense(half, 320)],
        "synthetic, 99": [healthy.run(foot) for foot in healthy.steady(1020)],
    }
    for column, results in walked.items():
        for one in results:
            for alarm in one.alarms:
                print(f"{column}, {one.foot}, {alarm}")
    return {column: healthy.cells(results) for column, results in walked.items()}


def _recovery(half: Half) -> Columns:
    return {
        "8 sensors": recovery.cells(feet.eight_sensors(half)),
        "46 to 99": recovery.cells(feet.dense(half, 100)),
    }


PARTS: dict[str, Callable[[Half], Columns]] = {
    "changes": _changes,
    "broken": _broken,
    "healthy": _healthy,
    "recovery": _recovery,
}
BLOCKS = {part: Block(f"faults-{part}", f"python -m benchmarks.faults {part}") for part in PARTS}


def main() -> None:
    """Print a table for each part, and put those of the held-out people into the manual."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--tuning", action="store_true")
    chosen = parser.parse_args()
    if unknown := set(chosen.parts) - set(PARTS):
        parser.error(f"There is no part {min(unknown)!r}. The parts: {', '.join(PARTS)}.")
    for part in chosen.parts or PARTS:
        columns = PARTS[part]("tuning" if chosen.tuning else "held-out")
        names = next(iter(columns.values()))
        rows = ([name, *(cells[name] for cells in columns.values())] for name in names)
        BLOCKS[part].publish(table(["", *columns], rows), write=not chosen.tuning)


if __name__ == "__main__":
    main()
