"""A generator's film, shape and circuit. docs/research/ says which defaults are assumed."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct

from pipelines.errors import InputError
from pipelines.gait.layout import MAX_SENSORS
from pipelines.harvesting.cone import VACUUM_F_PER_M, Cone

MOST_LAYERS = 255
AREAS_MM2 = (0.01, 1e5)

_Length = Annotated[float, Meta(ge=0.01, le=100)]
_Ohms = Annotated[float, Meta(ge=0, le=1e9)]
_Area = Annotated[float, Meta(ge=AREAS_MM2[0], le=AREAS_MM2[1])]
_Layers = Annotated[int, Meta(ge=1, le=MOST_LAYERS)]
_Count = Annotated[int, Meta(ge=1, le=MAX_SENSORS)]


class Ogden(Struct, frozen=True):
    """One term of the strain energy: mu / alpha × (the three stretches ** alpha, summed, − 3)."""

    mu_kpa: Annotated[float, Meta(ge=-1e6, le=1e6)]
    alpha: Annotated[float, Meta(ge=-20, le=20)]

    def __post_init__(self) -> None:
        if abs(self.alpha) < 0.01:
            raise InputError("An Ogden term's alpha cannot be 0, or within 0.01 of it.")


class Harvester(Struct, frozen=True, kw_only=True):
    """The generators of one insole. Ranges are checked when it is decoded, the rest always."""

    radius_mm: _Length = 5.0
    driver_radius_mm: _Length = 2.5
    stroke_mm: _Length = 9.0
    """The driver meets a stop at this depth."""
    film_mm: Annotated[float, Meta(ge=0.001, le=10)] = 0.5
    """One layer, before the pre-stretch."""
    prestretch: Annotated[float, Meta(ge=1, le=10)] = 3.0
    layers: Annotated[tuple[_Layers, ...], Meta(min_length=1, max_length=16)] = (3, 6, 9)
    """The thicknesses to choose from. Layers are wired in parallel."""
    ogden: Annotated[tuple[Ogden, ...], Meta(min_length=1, max_length=6)] = (
        Ogden(50.0, 2.0),
        Ogden(0.02, 6.0),
    )
    permittivity: Annotated[float, Meta(ge=1, le=1000)] = 4.5
    resistivity_ohm_m: Annotated[float, Meta(ge=1e6, le=1e20)] = 3.1e13
    max_voltage_v: Annotated[float, Meta(ge=1, le=1e5)] = 8000.0
    """At any moment: the voltage rises as a charged film relaxes."""
    max_field_mv_per_m: Annotated[float, Meta(ge=1, le=1000)] = 100.0
    circuit_ohm: _Ohms = 1000.0
    electrode_ohm: _Ohms = 11_700.0
    """Of one layer."""
    transfer_ms: Annotated[float, Meta(ge=0.001, le=10)] = 1.0
    """How long a charge or a discharge takes."""
    efficiency: Annotated[float, Meta(ge=0.01, le=1)] = 0.8
    """Of the converter, each way."""
    switching_uj: Annotated[float, Meta(ge=0, le=1e6)] = 10.0
    """To drive one generator's switches through one cycle."""
    most_generators: _Count = MAX_SENSORS
    most_per_epoch: _Count = 5
    """The timing may add readings to a frame until their costs, with the plan's, reach this."""
    sensor_area_mm2: _Area | Annotated[tuple[_Area, ...], Meta(max_length=MAX_SENSORS)] | None = (
        None
    )
    """One for all sensors, or one each. It turns readings in newtons into pressure."""

    def __post_init__(self) -> None:
        if self.driver_radius_mm > 0.95 * self.radius_mm:
            raise InputError(
                f"driver_radius_mm is {self.driver_radius_mm:g}, which leaves no film within a "
                f"radius_mm of {self.radius_mm:g}. Make it at most 95 % of that."
            )
        if any(a >= b for a, b in pairwise(self.layers)):
            raise InputError("layers must rise, as in [3, 6, 9].")
        if (depth_m := self.cone.unstable_m()) is not None:
            raise InputError(
                f"With these ogden terms the film gives way at a depth of {1000 * depth_m:.1f} mm. "
                "Give terms whose force rises over the whole of stroke_mm."
            )

    @property
    def cone(self) -> Cone:
        return _cone_of(self)

    @property
    def footprint_mm2(self) -> float:
        """The part of the sole whose pressure drives one generator."""
        return math.pi * self.radius_mm**2

    @property
    def limit_v(self) -> float:
        """The highest voltage that both the circuit and the film bear."""
        return min(self.max_voltage_v, 1e6 * self.max_field_mv_per_m * self.cone.thickness_m)

    @property
    def leak_s(self) -> float:
        """The time constant with which charge leaks through the film, whatever its stretch."""
        return self.resistivity_ohm_m * self.permittivity * VACUUM_F_PER_M


@lru_cache(maxsize=64)
def _cone_of(harvester: Harvester) -> Cone:
    return Cone(
        radius_m=harvester.radius_mm / 1000,
        driver_m=harvester.driver_radius_mm / 1000,
        stroke_m=harvester.stroke_mm / 1000,
        thickness_m=harvester.film_mm / 1000 / harvester.prestretch**2,
        prestretch=harvester.prestretch,
        ogden=tuple((1000 * term.mu_kpa, term.alpha) for term in harvester.ogden),
        permittivity=harvester.permittivity,
    )
