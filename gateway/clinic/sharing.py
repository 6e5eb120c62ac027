"""Making a recipient's copy: a walk's stances on one time line, with the watermark in them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import pairwise
from typing import Self

import numpy as np
from msgspec import structs
from numpy.typing import NDArray
from sqlalchemy import Connection

from gateway.clinic.excerpt import Excerpt, ExcerptRequest, ExcerptStance, excerpt_of
from gateway.clinic.fingerprint import Fingerprint
from gateway.store.clinic import copies, patients, summaries
from gateway.store.clinic.copies import Copy
from gateway.store.queries import Queries
from gateway.store.views import utc
from pipelines.arrays import Floats, Mask
from pipelines.errors import InputError
from pipelines.gait.insoles import BUILT_IN
from pipelines.gait.layout import Foot, Layout
from pipelines.recordings.cleaning import cleaned
from pipelines.recordings.formats.contents import Contents, Hints
from pipelines.recordings.recording import Recording
from pipelines.watermark.embedding import embed
from pipelines.watermark.seal import decimals_for

MARGIN_S = 0.3
"""Of zeros around a run of stances, by which a reader finds where they begin and end."""

_SAME_STRIDE_S = 0.1

Origins = NDArray[np.uint8]


class Origin(IntEnum):
    """Where a value comes from."""

    MEASURED = 0
    REBUILT = 1
    NOT_SENT = 2


@dataclass(frozen=True)
class Marked:
    """A recipient's copy, and each value's `Origin` in the shape of its foot's readings."""

    recording: Recording
    origins: dict[Foot, Origins]
    entry: Copy
    outline: Fingerprint

    @classmethod
    def of(cls, order: ExcerptRequest, key: int, queries: Queries) -> Self:
        """Mark a copy with the key of this number. It only reads, and may take a minute."""
        excerpt, secret = queries.read(
            lambda db: (excerpt_of(db, order), copies.secret_of(db, key))
        )
        plain, origins = _on_one_time_line(excerpt)
        recording = embed(plain, secret, order.recipient)
        start_s, end_s = excerpt.span_s
        rebuilt = np.concatenate([stance.rebuilt for stance in excerpt.stances])
        entry = Copy(
            patient=order.patient,
            walk=order.walk,
            recipient=order.recipient,
            by=order.by,
            made=utc(0),
            key_number=key,
            start=utc(start_s),
            end=utc(end_s),
            feet=list(recording.feet),
            layout=recording.layout.name,
            unit=recording.layout.unit,
            rate_hz=recording.rate_hz,
            strides=len(excerpt.stances),
            rebuilt_share=round(float(rebuilt.mean()), 4),
            notes=excerpt.notes,
            sha256="",
        )
        return cls(recording, origins, entry, Fingerprint.of(recording))

    def store(self, db: Connection, sha256: str, now: float) -> Copy:
        """Put it on the list with its file's digest, unless it was erased meanwhile."""
        patients.get(db, self.entry.patient)
        summaries.walk(db, self.entry.patient, self.entry.walk)
        entry = structs.replace(self.entry, made=utc(now), sha256=sha256)
        return copies.add(db, entry, self.outline.pack())


def _on_one_time_line(excerpt: Excerpt) -> tuple[Recording, dict[Foot, Origins]]:
    """Its time begins at 0, so that it does not tell when the walk was."""
    rate_hz, (first_s, last_s) = excerpt.shoe.rate_hz, excerpt.span_s
    margin = round(MARGIN_S * rate_hz)
    frames = round((last_s - first_s) * rate_hz) + 2 * margin + 1
    readings: dict[Foot | None, Floats] = {}
    origins: dict[Foot, Origins] = {}
    for foot, stances in excerpt.feet.items():
        starts = _starts(stances, first_s, rate_hz, margin)
        readings[foot], origins[foot] = _laid_out(stances, starts, frames, margin)
    _check_together([~np.isnan(foot[:, 0]) for foot in readings.values()])
    time_s = (np.arange(frames) / rate_hz).round(6)
    recording = _as_read(readings, time_s, _nameless(excerpt.shoe.layout))
    return _rounded(recording), origins


def _starts(
    stances: Sequence[ExcerptStance], first_s: float, rate_hz: float, margin: int
) -> list[int]:
    """A foot is moved onto the frames as a whole, so that its stride times stay as they were."""
    own_s = stances[0].step.at_s
    first = margin + round((own_s - first_s) * rate_hz)
    return [first + round((stance.step.at_s - own_s) * rate_hz) for stance in stances]


def _laid_out(
    stances: Sequence[ExcerptStance], starts: Sequence[int], frames: int, margin: int
) -> tuple[Floats, Origins]:
    """Swings are zero. Where a stride may be missing, or the wearer stood, frames are lost."""
    readings = np.zeros((frames, stances[0].field.shape[1]))
    origins = np.full(readings.shape, Origin.NOT_SENT, dtype=np.uint8)
    stops = [start + len(stance.field) for start, stance in zip(starts, stances, strict=True)]
    for stance, start, stop in zip(stances, starts, stops, strict=True):
        readings[start:stop] = stance.field
        origins[start:stop] = np.where(stance.rebuilt, Origin.REBUILT, Origin.MEASURED)
    for at, (before, after) in enumerate(pairwise(stances)):
        if not _follows(before, after):
            readings[stops[at] + margin : starts[at + 1] - margin] = np.nan
    readings[: starts[0] - margin] = readings[stops[-1] + margin + 1 :] = np.nan
    return readings, origins


def _follows(before: ExcerptStance, after: ExcerptStance) -> bool:
    stride_s = after.step.stride.metrics.get("stride_s")
    apart_s = after.step.at_s - before.step.at_s
    return stride_s is not None and abs(stride_s.value - apart_s) < _SAME_STRIDE_S


def _check_together(present: Sequence[Mask]) -> None:
    """A reader takes feet that share few rows for two recordings, and the seals would break."""
    if 2 * np.all(present, axis=0).sum() < min(rows.sum() for rows in present):
        raise InputError(
            "The two feet were mostly recorded at different times. Share one `foot` at a time."
        )


def _nameless(layout: Layout) -> Layout:
    """A custom insole may be called after its wearer."""
    if layout == BUILT_IN.get(layout.name):
        return layout
    return structs.replace(layout, name=f"insole-{layout.size}")


def _as_read(readings: dict[Foot | None, Floats], time_s: Floats, layout: Layout) -> Recording:
    """Seals must cover what a reader will make of the file, in its units and with its holes."""
    contents = Contents("", readings, time_s, lambda _, problem: InputError(problem), layout)
    return cleaned("The walk", contents, Hints())


def _rounded(recording: Recording) -> Recording:
    """Drop the digits below the seal's, which mean nothing and which a spreadsheet would lose."""
    peaks = [stance.field.max() for foot in recording.feet for stance in recording.stances(foot)]
    if not peaks:
        return recording
    decimals = decimals_for(float(np.median(peaks)))
    feet = {foot: readings.round(decimals) + 0.0 for foot, readings in recording.feet.items()}
    return replace(recording, feet=feet)
