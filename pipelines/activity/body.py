"""A person's motion sensors, their power (Benbasat 2007, 7.2), and what is read of a window."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from pipelines.arrays import Floats
from pipelines.errors import InputError

MAX_SENSORS = 32
MAX_CHANNELS = 128
MIN_FRAMES = 8
MAX_FRAMES = 4096

_AXIS = re.compile(r"(.+_(acc|gyro))_[xyz]", re.IGNORECASE)
_QUOTED_AT_HZ = 25.0


class Cost(NamedTuple):
    """A sensor's power when every frame is read, and how long it takes to wake."""

    power_mw: float
    wake_s: float = 0.0


DEFAULT_COSTS = {"acc": Cost(0.371, 0.0091), "gyro": Cost(22.0, 0.036)}
"""At 25 Hz: Benbasat's ADXL202 and ADXRS300 (tables 7.1 and 7.4)."""


class Sensor(msgspec.Struct, frozen=True):
    """Channels that wake and sleep together."""

    name: str
    channels: tuple[str, ...]
    power_mw: float
    """When every frame is read."""
    wake_s: float = 0.0


class SensorSet(msgspec.Struct, frozen=True):
    """A wearer's sensors. A full window has shape (frames, channels), in the sensors' order."""

    sensors: tuple[Sensor, ...]
    rate_hz: float
    window_s: float

    def __post_init__(self) -> None:
        if not (0 < self.rate_hz < math.inf and 0 < self.window_s < math.inf):
            raise InputError("The rate and the window's length must be numbers above 0.")
        if not MIN_FRAMES - 0.5 <= (frames := self.rate_hz * self.window_s) <= MAX_FRAMES:
            raise InputError(
                f"A window of {self.window_s:g} s at {self.rate_hz:g} Hz has {frames:,.0f} frames. "
                f"Choose a length that gives {MIN_FRAMES} to {MAX_FRAMES:,}."
            )
        if not 0 < len(self.sensors) <= MAX_SENSORS or len(self.channels) > MAX_CHANNELS:
            raise InputError(
                f"There are {len(self.sensors)} sensors with {len(self.channels)} channels. "
                f"Give 1 to {MAX_SENSORS} sensors, with at most {MAX_CHANNELS} channels in all."
            )
        if twice := [name for name, times in Counter(self.channels).items() if times > 1]:
            raise InputError(f"The channel {twice[0]} appears twice.")
        for sensor in self.sensors:
            if not (sensor.channels and 0 < sensor.power_mw < 1e6 and 0 <= sensor.wake_s < 1e3):
                raise InputError(
                    f"The sensor {sensor.name} needs a channel, a power_mw above 0 and under a "
                    "million, and a wake_s from 0 to under 1,000."
                )

    @classmethod
    def of(
        cls,
        channels: Sequence[str],
        rate_hz: float,
        window_s: float,
        costs: Mapping[str, Cost] | None = None,
    ) -> Self:
        """Group channels into sensors. Costs go by a channel's name, a sensor's, or acc or gyro."""
        costs = {name.lower(): cost for name, cost in (costs or {}).items()}
        groups: dict[str, list[str]] = {}
        for channel in channels:
            groups.setdefault(_sensor_of(channel, costs), []).append(channel)
        sensors = (
            Sensor(name, tuple(own), *_cost(name, own[0], rate_hz, costs))
            for name, own in groups.items()
        )
        return cls(tuple(sensors), rate_hz, window_s)

    @property
    def frames(self) -> int:
        return round(self.rate_hz * self.window_s)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(channel for sensor in self.sensors for channel in sensor.channels)

    @property
    def columns(self) -> list[slice]:
        """Where each sensor's channels are in a full window."""
        edges = accumulate((len(sensor.channels) for sensor in self.sensors), initial=0)
        return [slice(*pair) for pair in pairwise(edges)]

    @property
    def full(self) -> tuple[int, ...]:
        """The counts that read everything."""
        return (self.frames,) * len(self.sensors)

    def samples(self, counts: Sequence[int]) -> int:
        """Return how many numbers a window holds under these counts."""
        return sum(n * len(sensor.channels) for n, sensor in zip(counts, self.sensors, strict=True))

    def step(self, count: int) -> int:
        """Return the frames between a sensor's readings: the largest power of two that fits."""
        return 1 << (int(self.frames // count).bit_length() - 1)

    def frames_read(self, count: int) -> range:
        """Return the frames that a count stands for: a step apart, and ending with the last."""
        step = self.step(count) if count else 1
        return range(self.frames - 1 - (count - 1) * step, self.frames, step)

    def power_mw(self, counts: Sequence[int], before: Sequence[int] | None = None) -> float:
        """Return the sensors' mean power over a window, given the counts of it and the last."""
        pairs = enumerate(zip(counts, before or counts, strict=True))
        return sum(self.sensor_mw(at, count, not last) for at, (count, last) in pairs)

    def sensor_mw(self, sensor: int, count: int, woken: bool = False) -> float:
        """Return a sensor's mean power over a window, perhaps the first after it slept.

        It wakes for each reading, unless the next is due sooner than it could wake again.
        """
        if not count:
            return 0.0
        own = self.sensors[sensor]
        wake_frames = max(1e-9, own.wake_s * self.rate_hz)
        each = min(wake_frames, self.step(count))
        awake = min(self.frames, count * each) + woken * (wake_frames - each)
        return own.power_mw * awake / (self.frames * min(wake_frames, 1))


def kind_of(channel: str) -> str | None:
    """Return `acc` or `gyro`, if a channel is named as an axis of one."""
    return found[2].lower() if (found := _AXIS.fullmatch(channel)) else None


def _sensor_of(channel: str, costs: Mapping[str, Cost]) -> str:
    """Return the name of a channel's sensor: `hip_mag_x` may have its cost under `hip_mag`."""
    stem = channel.rpartition("_")[0]
    grouped = channel.lower() not in costs and (stem.lower() in costs or kind_of(channel))
    return stem if grouped else channel


def _cost(sensor: str, channel: str, rate_hz: float, costs: Mapping[str, Cost]) -> Cost:
    kind = kind_of(channel) or ""
    if given := costs.get(sensor.lower()) or costs.get(kind):
        return given
    if not kind:
        raise InputError(
            f"The channel {channel} is not named like hip_acc_x or hip_gyro_z, and has no cost. "
            "Rename it, remove it, or give its power_mw in a costs file (--costs)."
        )
    power_mw, wake_s = DEFAULT_COSTS[kind]
    return Cost(power_mw * (min(1, wake_s * rate_hz) / (wake_s * _QUOTED_AT_HZ)), wake_s)


Counts = tuple[int, ...]
"""For each sensor, how many of its frames are read. `SensorSet.frames_read` says which."""


class Window(NamedTuple):
    """For each sensor its readings, shape (count, channels), oldest first."""

    readings: tuple[Floats, ...]

    @classmethod
    def take(cls, body: SensorSet, full: Floats, counts: Sequence[int]) -> Self:
        """Return what some counts read of a full window, shape (frames, channels)."""
        spans = zip(map(body.frames_read, counts), body.columns, strict=True)
        return cls(tuple(full[read.start :: read.step, columns] for read, columns in spans))

    @classmethod
    def unpack(cls, body: SensorSet, counts: Sequence[int], samples: ArrayLike) -> Self:
        """Return the window whose `counts` and `samples` these are."""
        if len(counts) != len(body.sensors) or not all(0 <= n <= body.frames for n in counts):
            raise InputError(
                f"counts must be {len(body.sensors)} numbers from 0 to {body.frames}, "
                "one for each sensor."
            )
        flat = np.asarray(samples, dtype=float)
        if flat.shape != (due := body.samples(counts),):
            raise InputError(f"{flat.size} samples, but the counts call for {due}.")
        if not np.isfinite(flat).all():
            raise InputError("A sample is not a finite number.")
        shapes = [(n, len(sensor.channels)) for n, sensor in zip(counts, body.sensors, strict=True)]
        parts = np.split(flat, np.cumsum([n * width for n, width in shapes])[:-1])
        return cls(tuple(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))

    @property
    def counts(self) -> Counts:
        return tuple(map(len, self.readings))

    @property
    def samples(self) -> Floats:
        """All readings in a row: by sensor, then by frame, then by channel."""
        return np.concatenate([block.ravel() for block in self.readings])
