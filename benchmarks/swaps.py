"""How often swapped shoes are named, and how often shoes that were not swapped.

python -m benchmarks.swaps [tuning|held-out]

Each person's first 20 strides calibrate both shoes. Every later run of 20, of the same walk or
of a later one, then stands for a new calibration of one shoe: as it was, with a hot spot, or with
the other foot's readings or mirrored ones.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import cast

import numpy as np

from benchmarks.accuracy.markdown import table
from benchmarks.people import Half, feet_of
from pipelines.arrays import Floats
from pipelines.faults.baseline import learn_baseline
from pipelines.faults.swap import Calibration, mirror_of, swaps
from pipelines.gait.layout import FEET, Foot

STRIDES = 20
FACTORS = (0.5, 0.65, 1.5, 2.0)


def calibrations_of(half: Half) -> list[dict[Foot, list[Calibration]]]:
    """Return each person's runs of strides, foot by foot."""
    people: dict[str, dict[Foot, list[Calibration]]] = defaultdict(lambda: defaultdict(list))
    walks = [*feet_of("gaitpdb", half), *feet_of("gaitpdb_repeats", half)]
    for (_, foot), walk in sorted({(walk.name, walk.foot): walk for walk in walks}.items()):
        fields = [stance.field for stance in walk.stances]
        for first in range(0, len(fields) - STRIDES + 1, STRIDES):
            baseline = learn_baseline(fields[first : first + STRIDES], walk.layout)
            people[walk.person][foot].append(Calibration(foot, walk.layout, baseline.usual_load))
    return list(people.values())


def cases(own: Calibration, other: Calibration) -> Iterator[tuple[str, Floats]]:
    """Yield what a shoe might read, given a run of each foot."""
    mirror = mirror_of(own.layout)
    yield "A left insole under a right foot, or the reverse", other.loads[mirror]
    yield "The electronics have changed shoes", other.loads
    yield "One insole mirrored", own.loads[mirror]
    yield "Nothing changed", own.loads
    for sensor in range(own.layout.size):
        for factor in FACTORS:
            gains = np.where(np.arange(own.layout.size) == sensor, factor, 1)
            yield "One sensor carries 0.5 to 2 times its load", gains * own.loads


def main() -> None:
    """Print the table, in Markdown."""
    people = calibrations_of(cast("Half", sys.argv[1] if sys.argv[1:] else "held-out"))
    named = defaultdict(list)
    for runs in people:
        firsts = [runs[foot][0] for foot in FEET]
        for pair in zip(*(runs[foot][1:] for foot in FEET), strict=False):
            for own, other in (pair, pair[::-1]):
                for case, loads in cases(own, other):
                    named[case].append(swaps([*firsts, own._replace(loads=loads)])[-1] is not None)
    rows = ([case, f"{len(of):,}", f"{100 * np.mean(of):.1f} %"] for case, of in named.items())
    print(table([f"{len(people)} people", "calibrations", "named as swapped"], rows))


if __name__ == "__main__":
    main()
