"""The feet that the trials walk on, and a shoe that walks them through the real controller."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from gateway.control.insole.device import Device, Settings
from gateway.control.outcome import Event
from gateway.emulator.shoe import Shoe
from pipelines.arrays import Floats
from pipelines.gait.layout import Layout
from pipelines.gait.stride import Stride
from rigs import people
from rigs.in_memory import InMemoryHarness

CALIBRATION = 20
LOADED = 50.0
"""A sensor is changed or broken on purpose only if its usual peak is above this."""
_SCALE = 0.01


@dataclass(frozen=True)
class Foot:
    """All of one foot's stances, walk after walk."""

    name: str
    layout: Layout
    rate_hz: float
    fields: list[Floats]

    @property
    def peaks(self) -> Floats:
        """Each sensor's usual peak in the calibration."""
        peaks: Floats = np.median([one.max(axis=0) for one in self.fields[:CALIBRATION]], axis=0)
        return peaks

    def calibrated(
        self, strides: int, *, escalates: bool = False, **settings: object
    ) -> InMemoryHarness:
        """Return a shoe that has walked the first strides. By default it knows no checks."""
        chosen = Settings(**settings)  # type: ignore[arg-type]
        device = Device("shoe", "left", self.layout, self.rate_hz, _SCALE, chosen)
        shoe = Shoe(self.layout.size, _SCALE, self.rate_hz, boot=1, escalates=escalates)
        walk(loop := InMemoryHarness(device, shoe), self.fields[:strides])
        return loop


def walk(loop: InMemoryHarness, fields: Iterable[Floats]) -> list[Stride]:
    """Walk on, and return each stride as it was first served."""
    return [loop.step(field).stride for field in fields]


def events_of(loop: InMemoryHarness, *kinds: str) -> list[Event]:
    """Return the events of some kinds."""
    return [event for event in loop.history.events if event.kind in kinds]


def eight_sensors(half: people.Half, *, repeats: bool = True) -> list[Foot]:
    """Return the feet of gaitpdb, each with all of its walks."""
    visits = people.visits_of("gaitpdb_repeats", half) if repeats else []
    known = {walks[0].person for walks in visits}
    visits += [one for one in people.visits_of("gaitpdb", half) if one[0].person not in known]
    return [_foot(walks) for walks in visits]


def dense(half: people.Half, strides: int | None = None) -> list[Foot]:
    """Return the feet with 46 to 99 sensors: as recorded, or drawn out to so many strides.

    They are far too short for that, so after the first 20 the later stances come again and again
    in a seeded order. A Pedar walk has not even 20: its stances recur from the start, each time
    with 3 % of noise on each sensor's gain.
    """
    feet = [_foot(walks) for walks in people.visits_of("speeds", half)]
    if strides is None:
        return feet
    feet += [_foot(walks) for walks in people.visits_of("pedar", half)]
    return [
        Foot(one.name, one.layout, one.rate_hz, list(islice(_drawn_out(one.fields), strides)))
        for one in feet
    ]


def _foot(walks: list[people.Walk]) -> Foot:
    first, fields = walks[0], [stance.field for one in walks for stance in one.stances]
    return Foot(f"{first.person} {first.foot}", first.layout, first.rate_hz, fields)


def _drawn_out(fields: list[Floats]) -> Iterator[Floats]:
    random, short = np.random.default_rng(0), len(fields) <= CALIBRATION
    pool = fields if short else fields[CALIBRATION:]
    yield from fields
    for _ in count():
        for at in random.permutation(len(pool)):
            yield pool[at] * np.exp(random.normal(0, 0.03 * short, pool[at].shape[1]))
