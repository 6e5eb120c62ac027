"""Breaking a sensor on purpose, to see whether it is noticed."""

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
_FORM = re.compile(
    rf"(\w+):(\d{{1,9}})(?::([-+]?(?:{_NUMBER})))?(?:@({_NUMBER})(?:-({_NUMBER}))?)?"
)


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
        if fault.sensor >= sensors:
            raise InputError(
                f"The fault {text} names sensor {sensor}, but the last is {sensors - 1}."
            )
        if fault.to_s <= fault.from_s:
            raise InputError(f"The fault {text} ends before it begins.")
        return fault

    def spoil(self, readings: Floats, start_s: float) -> Floats:
        """Return what the sensor reads in place of `readings`, shape (epochs,)."""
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


def spoiled(field: Floats, start_s: float, faults: Sequence[Injection]) -> Floats:
    """Return a stance (epochs, sensors) as an insole with these faults reads it."""
    active = [fault for fault in faults if fault.from_s <= start_s < fault.to_s]
    field = field.copy() if active else field
    for fault in active:
        field[:, fault.sensor] = fault.spoil(field[:, fault.sensor], start_s)
    return field
