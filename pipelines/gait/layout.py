"""An insole's sensors: where they are, what they measure, and when they count as touched."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from pipelines.arrays import Floats, Indices

Foot = Literal["left", "right"]
Side = Literal["medial", "lateral", "centre"]

FEET: tuple[Foot, Foot] = ("left", "right")
STANDARD_REGIONS = ("heel", "midfoot", "forefoot")
MAX_SENSORS = 1024


class Sensor(Struct, frozen=True):
    """One sensor. Positions are in foot lengths, and the same for a left and a right insole."""

    x: Annotated[float, Meta(ge=-1, le=1, description="From the midline; lateral is positive")]
    y: Annotated[float, Meta(ge=0, le=1, description="From the heel (0) to the toes (1)")]
    region: Annotated[str, Meta(pattern=r"^[a-z][a-z0-9_]{0,31}$")]
    side: Side = "centre"
    cost: Annotated[
        float, Meta(ge=1, le=MAX_SENSORS, description="Power for one reading; the cheapest is 1")
    ] = 1.0

    def __post_init__(self) -> None:
        if self.region == "mean":
            raise ValueError("A region cannot be called 'mean', because mean_peak is a metric")


class Layout(Struct, frozen=True, cache_hash=True):
    """An insole's sensors, numbered from 0. A reading above `threshold` is contact."""

    name: Annotated[str, Meta(min_length=1, max_length=64)]
    unit: Annotated[str, Meta(max_length=16)]
    threshold: Annotated[float, Meta(ge=0, le=1e12)]
    sensors: Annotated[tuple[Sensor, ...], Meta(min_length=1, max_length=MAX_SENSORS)]

    @property
    def size(self) -> int:
        return len(self.sensors)

    @property
    def positions(self) -> Floats:
        """Each sensor's (x, y), shape (sensors, 2)."""
        return np.array([(sensor.x, sensor.y) for sensor in self.sensors], dtype=float)

    @property
    def costs(self) -> Floats:
        """The relative power that one reading of each sensor takes, shape (sensors,)."""
        return np.array([sensor.cost for sensor in self.sensors], dtype=float)

    @property
    def regions(self) -> tuple[str, ...]:
        """The standard regions, even where they hold no sensor, and then the layout's own."""
        return tuple(dict.fromkeys([*STANDARD_REGIONS, *(s.region for s in self.sensors)]))

    def in_region(self, region: str) -> Indices:
        return np.flatnonzero([sensor.region == region for sensor in self.sensors])

    def on_side(self, side: Side) -> Indices:
        return np.flatnonzero([sensor.side == side for sensor in self.sensors])
