"""Breaking a sensor on purpose, or loading some more, to see whether it is noticed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Self

import numpy as np

from pipelines.arrays import Floats
from pipelines.errors import InputError

AMOUNTS = {"dead": 0.0, "stuck": 100.0, "gain": 0.5, "offset": 50.0, "drift": 2.0, "noise": 30.0}
"""Each kind's default: a stuck value, a factor, an offset, its rise a second, or a spread."""

_NUMBER = r"\d{1,9}(?:\.\d+)?|\.\d+"
_WHEN = rf"(?:@({_NUMBER})(?:-({_NUMBER}))?)?"
_FORM = re.compile(rf"(\w+):(\d{{1,9}})(?::([-+]?(?:{_NUMBER})))?{_WHEN}")
_HOT_SPOT = re.compile(rf"(\d{{1,9}}(?:,\d{{1,9}})*):({_NUMBER}){_WHEN}")


@dataclass(frozen=True)
class Injection:
    """A fault in one sensor, for the stances that strike from `from_s` until `to_s`."""

    kind: str
    sensor: int
    amount: float
    from_s: float = 0.0
    to_s: float = inf

    @classmethod
    def parse(cls, text: str, sensors: int) -> Self:
        """Read KIND:SENSOR[:AMOUNT][@FROM[-TO]], such as gain:3:0.5@60."""
        if not (found := _FORM.fullmatch(text.strip().lower())) or found[1] not in AMOUNTS:
            raise InputError(
                f"A fault is KIND:SENSOR[:AMOUNT][@FROM[-TO]], such as gain:3:0.5@60, not "
                f"{text!r}. The kinds: {', '.join(AMOUNTS)}."
            )
        kind, sensor, amount, from_s, to_s = found.groups()
        fault = cls(
            kind,
            int(sensor),
            float(amount or AMOUNTS[kind]),
            float(from_s or 0),
            float(to_s or inf),
        )
        fault.check(f"The fault {text}", sensors)
        return fault

    def check(self, name: str, sensors: int) -> None:
        """Raise InputError, calling it by `name`, unless it fits an insole of so many sensors."""
        if self.sensor >= sensors:
            raise InputError(f"{name} names sensor {self.sensor}, but the last is {sensors - 1}.")
        if self.to_s <= self.from_s:
            raise InputError(f"{name} ends before it begins.")

    def spoil(self, readings: Floats, start_s: float) -> Floats:
        """Return what the sensor reads in place of `readings`, shape (frames,)."""
        match self.kind:
            case "dead":
                return np.zeros_like(readings)
            case "stuck":
                return np.full_like(readings, self.amount)
            case "gain":
                return readings * self.amount
            case "offset":
                return readings + self.amount
            case "drift":
                return readings + self.amount * (start_s - self.from_s)
            case _:
                random = np.random.default_rng([self.sensor, round(1000 * abs(start_s))])
                return readings + self.amount * random.standard_normal(len(readings))


def hot_spot(text: str, sensors: int) -> list[Injection]:
    """Read SENSORS:FACTOR[@FROM[-TO]], such as 5,6:1.4@60.

    To the gateway, more load on a sensor looks just like a higher gain, so it is injected as one.
    """
    if not (found := _HOT_SPOT.fullmatch(text.replace(" ", ""))) or not float(found[2]):
        raise InputError(
            "A hot spot is SENSORS:FACTOR[@FROM[-TO]] with a factor above 0, such as 5,6:1.4@60, "
            f"not {text!r}."
        )
    named, factor, from_s, to_s = found.groups()
    spot = [
        Injection("gain", sensor, float(factor), float(from_s or 0), float(to_s or inf))
        for sensor in sorted({int(sensor) for sensor in named.split(",")})
    ]
    for one in spot:
        one.check(f"The hot spot {text}", sensors)
    return spot


def spoiled(field: Floats, start_s: float, faults: Sequence[Injection]) -> Floats:
    """Return a stance (frames, sensors) as an insole with these faults reads it."""
    active = [fault for fault in faults if fault.from_s <= start_s < fault.to_s]
    field = field.copy() if active else field
    for fault in active:
        field[:, fault.sensor] = fault.spoil(field[:, fault.sensor], start_s)
    return field
