"""How often swapped shoes are named, and how often shoes that were not swapped.

python -m benchmarks.swaps [--tuning]

The first column tries the comparison alone. Each person's first 20 strides calibrate both shoes,
and every later 20, of the same walk or of a later one, stand for a new calibration of one shoe.
The second goes through the controller, which must first decide to calibrate anew. There a shoe
reads its own foot for 30 strides, and then the person's next 70 as each case has them.
People who walked less are left out of it.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from benchmarks.tables import Block, percent, table
from gateway.control.insole.device import Device
from pipelines.arrays import Floats
from pipelines.faults.baseline import learn_baseline
from pipelines.faults.swap import Calibration, mirror_of, swaps
from pipelines.gait.layout import FEET, Foot, Layout
from rigs.in_memory import InMemoryHarness
from rigs.people import Half, Walk, feet_of

BLOCK = Block("swapped-shoes", "python -m benchmarks.swaps")
STRIDES = 20
BEFORE, AFTER = 30, 70
FACTORS = (0.5, 0.65, 1.5, 2.0)

Person = dict[Foot, list[Walk]]
Named = Mapping[str, Sequence[bool]]


def people_of(half: Half) -> list[Person]:
    """Return each person's walks, foot by foot, in the order of their names."""
    people: dict[str, Person] = defaultdict(lambda: defaultdict(list))
    walks = [*feet_of("gaitpdb", half), *feet_of("gaitpdb_repeats", half)]
    for (_, foot), walk in sorted({(walk.name, walk.foot): walk for walk in walks}.items()):
        people[walk.person][foot].append(walk)
    return list(people.values())


def cases(own: Floats, other: Floats, layout: Layout) -> Iterator[tuple[str, Floats]]:
    """Yield what a shoe might read, given what each foot bears, shape (..., sensors)."""
    mirror = mirror_of(layout)
    yield "A left insole under a right foot, or the reverse", other[..., mirror]
    yield "The electronics have changed shoes", other
    yield "One insole mirrored", own[..., mirror]
    yield "Nothing changed", own


def by_comparison(people: Sequence[Person]) -> Named:
    """Return for each case whether each later run of strides is named as swapped."""
    named = defaultdict(list)
    for person in people:
        runs = [[one for walk in person[foot] for one in _runs(walk)] for foot in FEET]
        firsts = [own[0] for own in runs]
        for pair in zip(*(own[1:] for own in runs), strict=False):
            for own, other in (pair, pair[::-1]):
                sensors = np.arange(own.layout.size)
                spots = [np.where(sensors == one, by, 1) for one in sensors for by in FACTORS]
                for case, loads in (
                    *cases(own.loads, other.loads, own.layout),
                    *(("One sensor carries 0.5 to 2 times its load", s * own.loads) for s in spots),
                ):
                    named[case].append(swaps([*firsts, own._replace(loads=loads)])[-1] is not None)
    return named


def by_controller(people: Sequence[Person]) -> Named:
    """Return for each case whether each shoe stands named as swapped at the end."""
    named = defaultdict(list)
    for person in people:
        fields = {foot: [s.field for walk in person[foot] for s in walk.stances] for foot in FEET}
        if min(map(len, fields.values())) < BEFORE + AFTER:
            continue
        shoes = {foot: _walked(person[foot][0], fields[foot][:BEFORE]) for foot in FEET}
        for foot, other in (FEET, FEET[::-1]):
            layout = person[foot][0].layout
            later = zip(*(fields[one][BEFORE:][:AFTER] for one in (foot, other)), strict=False)
            forks: dict[str, InMemoryHarness] = defaultdict(shoes[foot].fork)
            for own, others in later:
                for case, field in cases(own, others, layout):
                    forks[case].step(field)
            for case, fork in forks.items():
                history = [*_calibrations(shoes[other]), *_calibrations(fork)]
                named[case].append(swaps(history)[-1] is not None)
    return named


def _runs(walk: Walk) -> Iterator[Calibration]:
    fields = [stance.field for stance in walk.stances]
    for first in range(0, len(fields) - STRIDES + 1, STRIDES):
        baseline = learn_baseline(fields[first : first + STRIDES], walk.layout)
        yield Calibration(walk.foot, walk.layout, baseline.usual_load)


def _walked(walk: Walk, fields: Sequence[Floats]) -> InMemoryHarness:
    shoe = InMemoryHarness(Device("shoe", walk.foot, walk.layout, walk.rate_hz, 0.01))
    for field in fields:
        shoe.step(field)
    return shoe


def _calibrations(shoe: InMemoryHarness) -> list[Calibration]:
    device, learned = shoe.controller.device, shoe.history.wearer_models.values()
    return [Calibration(device.foot, device.layout, one.baseline.usual_load) for one in learned]


def main() -> None:
    """Measure, and write the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="only print, for the tuning people")
    tuning = parser.parse_args().tuning
    people, rows = people_of("tuning" if tuning else "held-out"), []
    shoes = {case: f"{sum(of)} of {len(of)}" for case, of in by_controller(people).items()}
    for case, named in by_comparison(people).items():
        share = sum(named) / len(named)
        alone = f"{percent(share, 1 if 0 < share < 0.01 else 0)} of {len(named):,}"
        rows.append([case, alone, shoes.get(case, "")])
    header = ["named as swapped", "the comparison alone", "shoes, through the controller"]
    BLOCK.publish(table(header, rows), write=not tuning)


if __name__ == "__main__":
    main()
