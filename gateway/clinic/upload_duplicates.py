"""Telling that a foot was uploaded before, alone or with the other, and in whatever format.

Its strides are compared, since those are kept for good and hardly feel a format's rounding. Two
walks never agree in the time and the peak of stride after stride.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from sqlalchemy import Connection

from gateway.control.insole.device import Device
from gateway.store.clinic import recordings
from gateway.store.clinic.recordings import Upload
from gateway.store.frames import unpack_readings
from gateway.store.registrations import registration
from gateway.store.rows import unpack_stride
from pipelines.arrays import Floats
from pipelines.gait.stride import Stride

_MOST_COMPARED = 200
_FRAMES_APART = 2.5
"""Rounded readings may move a strike by a frame, that of the first stride too."""
_MEAN_SHARE, _LARGEST_SHARE = 0.004, 0.02
"""Of the highest peak: by how much rounding changes the peaks on average, and at most."""


def compared_every(strides: int) -> int:
    """Return n, if of so many strides the first and then each nth are compared."""
    return 1 + strides // _MOST_COMPARED


class FootOutline(NamedTuple):
    """When some of a foot's strides began, and their peaks. With no stride, its frames count."""

    device: Device
    strides: int
    times_s: Floats
    peaks: dict[str, Floats]

    @classmethod
    def of_strides(cls, device: Device, count: int, some: Sequence[Stride]) -> Self:
        names = (name for name in some[0].metrics if name.endswith("peak"))
        peaks = {name: np.array([_value(one, name) for one in some]) for name in names}
        return cls(device, count, np.array([one.start_s for one in some]), peaks)

    @classmethod
    def of_frames(cls, device: Device, frames: Iterable[tuple[float, Floats]]) -> Self:
        times_s, peaks = np.array([(at_s, row.max()) for at_s, row in frames]).reshape(-1, 2).T
        return cls(device, 0, times_s, {"peak": peaks})

    @classmethod
    def stored(cls, db: Connection, device: str) -> Self:
        registered = registration(db, device)
        if count := recordings.stride_count(db, device):
            rows = recordings.strides_of(db, device, compared_every(count))
            return cls.of_strides(registered, count, [unpack_stride(row).stride for row in rows])
        frames = ((row.start_s, unpack_readings(row)) for row in recordings.frames_of(db, device))
        return cls.of_frames(registered, frames)

    def is_like(self, other: "FootOutline") -> bool:
        if self._counts != other._counts or not len(self.times_s):
            return False
        if np.ptp(self.times_s - other.times_s) * self.device.rate_hz > _FRAMES_APART:
            return False
        same_regions = self.device.layout.name == other.device.layout.name
        for name in self.peaks.keys() & other.peaks.keys() if same_regions else ["peak"]:
            apart, highest = np.abs(self.peaks[name] - other.peaks[name]), self.peaks["peak"].max()
            if apart.mean() > _MEAN_SHARE * highest or apart.max() > _LARGEST_SHARE * highest:
                return False
        return True

    @property
    def _counts(self) -> tuple[str, int, int, int]:
        return self.device.foot, self.device.layout.size, self.strides, len(self.times_s)


class Duplicate(NamedTuple):
    """A recording with feet that another has too. `same` has the other's outline and its own."""

    upload: Upload
    same: list[tuple[FootOutline, FootOutline]]


def duplicates_of(db: Connection, patient: str, feet: Sequence[FootOutline]) -> list[Duplicate]:
    """Return a patient's recordings that hold all of some feet, or nothing but one of them."""
    found = []
    counts = {one.strides for one in feet}
    for upload in recordings.listing(patient).all(db):
        alike = (one for one in upload.devices if recordings.stride_count(db, one) in counts)
        stored = [FootOutline.stored(db, device) for device in alike]
        same = [(new, old) for new in feet for old in stored if new.is_like(old)]
        if len(same) == min(len(feet), len(upload.devices)):
            found.append(Duplicate(upload, same))
    return found


def _value(stride: Stride, metric: str) -> float:
    estimate = stride.metrics.get(metric)
    return estimate.value if estimate else 0.0
