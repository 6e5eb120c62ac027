"""Identifying a copy by its stances, since all copies for one recipient bear the same watermark.

Each stance is stored as a checksum, which finds it unchanged, and a coarse shape, which finds it
after noise, rounding or a change of unit. Neither gives its readings back.
"""

import zlib
from typing import NamedTuple, Self

import msgspec
import numpy as np
import scipy
from msgspec import Struct

from pipelines.arrays import Floats, Mask
from pipelines.gait.layout import Layout
from pipelines.recordings.recording import Recording
from pipelines.watermark.detection import stance_fields

_GROUPS, _PHASES = 16, 3
_NEAR_SHARE = 0.5
"""A shape matches within this share of the distance to its nearest neighbour in the copy."""
_FURTHEST = 0.05
_ALIKE = 1e-3
_SHAPES_AT_ONCE = 1000


class StanceMatches(NamedTuple):
    """Which of a file's stances are a copy's, and which of those are unchanged."""

    found: Mask
    unchanged: Mask


class Fingerprint(Struct, frozen=True):
    """A recording's layout, and its stances in order, foot after foot."""

    layout: Layout
    checksums: list[int]
    packed_shapes: bytes

    @classmethod
    def of(cls, recording: Recording) -> Self:
        fields = stance_fields(recording)
        shapes = np.array([_shape(field) for field in fields], dtype="<f4")
        return cls(recording.layout, [_checksum(field) for field in fields], shapes.tobytes())

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        return msgspec.msgpack.decode(packed, type=cls)

    def pack(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @property
    def shapes(self) -> Floats:
        """Of shape (stances, features)."""
        return np.frombuffer(self.packed_shapes, "<f4").reshape(-1, _GROUPS * _PHASES).astype(float)

    def match(self, file: "Fingerprint") -> StanceMatches:
        """Find its stances in a file. One may match by chance, so changed ones count in pairs."""
        own, theirs = self.shapes, file.shapes
        apart = scipy.spatial.distance.cdist(own, own)
        nearest = np.where(apart > _ALIKE, apart, np.inf).min(axis=1, initial=np.inf)
        reach = np.minimum(_NEAR_SHARE * nearest, _FURTHEST)
        unchanged = np.isin(file.checksums, self.checksums)
        found = unchanged.copy()
        for first in range(0, len(theirs), _SHAPES_AT_ONCE):
            near = (
                scipy.spatial.distance.cdist(theirs[first : first + _SHAPES_AT_ONCE + 1], own)
                < reach
            )
            pairs = first + np.flatnonzero((near[:-1, :-1] & near[1:, 1:]).any(axis=1))
            found[pairs] = found[pairs + 1] = True
        return StanceMatches(found, unchanged)


def _checksum(field: Floats) -> int:
    """Only the well loaded frames count, since a stance's bounds move when a file is cut."""
    load = field.sum(axis=1)
    return zlib.crc32((field[load >= load.max() / 2].round(6) + 0.0).astype("<f8").tobytes())


def _shape(field: Floats) -> Floats:
    """Return how the load is shared among groups of sensors, early, midway and late."""
    field = field.clip(0) / field.clip(0).sum()
    load = field.sum(axis=1)
    done = load.cumsum() - load / 2
    phases = np.array([(1 - done) ** 2, 2 * done * (1 - done), done**2])
    groups = np.arange(field.shape[1]) * min(_GROUPS, field.shape[1]) // field.shape[1]
    shares: Floats = phases @ field @ np.eye(_GROUPS)[groups]
    return shares.ravel()
