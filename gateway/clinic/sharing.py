"""Making a recipient's copy of a walk: its rebuilt stances on one time line, watermarked."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from msgspec import structs
from numpy.typing import NDArray
from sqlalchemy import Connection

from gateway.clinic.fingerprint import Fingerprint
from gateway.control.insole.device import Device
from gateway.errors import NotFoundError
from gateway.store.clinic import assignments, copies, patients, summaries
from gateway.store.clinic.copies import Copy
from gateway.store.clinic.summaries import Span
from gateway.store.rows import unpack_stride, utc
from gateway.views.paging import Paging
from gateway.views.queries import Queries
from gateway.views.reconstruction import FieldReconstructor
from pipelines.arrays import Floats, Mask
from pipelines.errors import InputError
from pipelines.gait.insoles import is_built_in
from pipelines.gait.layout import FEET, Foot, Layout
from pipelines.recordings.cleaning import cleaned
from pipelines.recordings.formats.contents import Contents, Hints
from pipelines.recordings.recording import Recording
from pipelines.recordings.tables.source import MAX_COLUMNS
from pipelines.walks.steps import Step, of_foot
from pipelines.watermark.embedding import embed
from pipelines.watermark.seal import decimals_for

MOST_STRIDES = 2000
MOST_VALUES = 10_000_000
"""Frames times sensors, of both feet. So a copy's file is never too large to be uploaded."""
MARGIN_S = 0.3
"""The zeros around a run of stances, which let a reader find where they begin and end."""

_SAME_STRIDE_S = 0.1
_TIME_ROUNDING_S = 5e-4
_LEAST_SWING_FRAMES = 2

_OTHER_SHOE = "a second shoe on the same foot sent them"
_CLASH = "they clash with another stride"
_DROPPED = "their samples are no longer kept"
_NO_MODEL = "there was no model to rebuild them with"
_UNREAD = "the shoe only counted and timed them"

Origins = NDArray[np.uint8]


class ExcerptRequest(NamedTuple):
    """A walk's strides that begin in a period, the copy's recipient, and who asks (`by`)."""

    patient: str
    walk: int
    period: Paging
    foot: Foot | None
    recipient: str
    by: str


class ExcerptStance(NamedTuple):
    """A step's readings, shape (frames, sensors), and which of them were not measured."""

    step: Step
    field: Floats
    rebuilt: Mask


@dataclass(frozen=True)
class Excerpt:
    """Each foot's stances in order. Both feet have the layout and the rate of `shoe`."""

    shoe: Device
    feet: dict[Foot, list[ExcerptStance]]
    notes: list[str]

    @property
    def stances(self) -> list[ExcerptStance]:
        return [stance for stances in self.feet.values() for stance in stances]

    @property
    def span_s(self) -> tuple[float, float]:
        """The first strike, and the last toe-off."""
        steps = [stance.step for stance in self.stances]
        return min(step.at_s for step in steps), max(step.until_s for step in steps)


def _excerpt_of(db: Connection, request: ExcerptRequest) -> Excerpt:
    """Return the strides that are asked for. Too many are refused before any is rebuilt."""
    patient, walk, period, foot, *_ = request
    fields, left_out = cache(partial(FieldReconstructor, db)), Counter[str]()
    found = list(_steps(db, patient, walk, period, fields))
    found = [step for step in found if foot in (None, step.stride.foot)]
    feet = {side: steps for side in FEET if (steps := of_foot(found, side))}
    if not feet:
        which = f" of the {foot} foot" * bool(foot)
        when = " between `since` and `until`" * (period != Paging())
        raise InputError(f"Walk {walk} has no stride{which}{when}.")
    shoe = _common([fields(steps[0].shoe).device for steps in feet.values()])
    _check_size(shoe, len(feet), sorted(step.at_s for steps in feet.values() for step in steps))
    left_out[_OTHER_SHOE] = len(found) - sum(map(len, feet.values()))
    whole = {
        side: stances
        for side, steps in feet.items()
        if (stances := list(_stances(fields(steps[0].shoe), steps, left_out)))
    }
    notes = [f"Strides left out because {why}: {n:,}." for why, n in left_out.items() if n]
    if not whole:
        raise InputError(" ".join(["No stride of this walk can be shared.", *notes]))
    if len(whole) > 1 and _on_two_clocks(db, patient, walk):
        notes.append("A shoe's clock is uncertain, so the feet may be out of step.")
    if any("lost_frames" in one.step.stride.flags for part in whole.values() for one in part):
        notes.append("Strides in which the recorder lost frames are marked rebuilt as a whole.")
    return Excerpt(shoe, whole, notes)


def _span(db: Connection, patient: str, walk: int, period: Paging) -> Span:
    start_s = summaries.walk(db, patient, walk).start.timestamp()
    whole = summaries.walks_near(db, patient, start_s - 1, start_s + 1)[walk]
    since = -np.inf if period.since is None else period.since - _TIME_ROUNDING_S
    until = np.inf if period.until is None else period.until - _TIME_ROUNDING_S
    return Span(max(whole.since, since), min(whole.last_at, until))


def _steps(
    db: Connection,
    patient: str,
    walk: int,
    period: Paging,
    fields: Callable[[str], FieldReconstructor],
) -> Iterator[Step]:
    """Yield the strides that the walk's summary counts: all but those with conflicting versions."""
    span = _span(db, patient, walk, period)
    for row in summaries.strides_of(db, patient, summaries.walk(db, patient, walk), span):
        if "conflict" not in (stride := unpack_stride(row).stride).flags:
            yield Step(row.time, stride, fields(row.device).device.layout, row.device, row.number)


def _on_two_clocks(db: Connection, patient: str, number: int) -> bool:
    """An upload's time may be uncertain as well, but its feet are in step."""
    walk = summaries.walk(db, patient, number)
    assigned = assignments.of(patient).all(db)
    uploaded = {one.device for one in assigned if one.recording is not None}
    return walk.time_uncertain and any(foot.device not in uploaded for foot in walk.feet.values())


def _common(shoes: Sequence[Device]) -> Device:
    """One file has one layout and one rate. Resampling a foot would leave none of it measured."""
    first, last = shoes[0], shoes[-1]
    if structs.replace(first.layout, name="") != structs.replace(last.layout, name=""):
        problem = f"have different layouts, {first.layout.name} and {last.layout.name}"
    elif first.rate_hz != last.rate_hz:
        problem = f"read at different rates, {first.rate_hz:g} and {last.rate_hz:g} Hz"
    elif 1 + 2 * len(shoes) * first.layout.size > MAX_COLUMNS:
        problem = f"together take over {MAX_COLUMNS:,} columns"
    else:
        return first
    raise InputError(f"The two shoes {problem}. Share one `foot` at a time.")


def _check_size(shoe: Device, feet: int, strikes_s: Sequence[float]) -> None:
    longest_s = MOST_VALUES / (shoe.rate_hz * shoe.layout.size * feet)
    if len(strikes_s) > MOST_STRIDES:
        longest_s = min(longest_s, strikes_s[MOST_STRIDES - 1] - strikes_s[0])
    if (length_s := strikes_s[-1] - strikes_s[0]) > longest_s or len(strikes_s) > MOST_STRIDES:
        raise InputError(
            f"A copy holds up to {MOST_STRIDES:,} strides and {MOST_VALUES:,} values, which is "
            f"the first {longest_s // 0.6 / 100:g} of these {length_s / 60:.2f} minutes. "
            "Share a part, with `since` and `until`."
        )


def _stances(
    fields: FieldReconstructor, steps: Sequence[Step], left_out: Counter[str]
) -> Iterator[ExcerptStance]:
    """Yield one foot's stances that can be rebuilt, and count the others by reason."""
    free_from_s = -np.inf
    for step in steps:
        if step.at_s < free_from_s:
            left_out[_CLASH] += 1
        elif "uncalibrated" in step.stride.flags:
            left_out[_NO_MODEL] += 1
        elif "unread" in step.stride.flags:
            left_out[_UNREAD] += 1
        elif stance := _stance(fields, step):
            free_from_s = step.until_s + _LEAST_SWING_FRAMES / fields.device.rate_hz
            yield stance
        else:
            left_out[_DROPPED] += 1


def _stance(fields: FieldReconstructor, step: Step) -> ExcerptStance | None:
    try:
        field, measured = fields.rebuilt(step.number)
    except NotFoundError:
        return None
    # Which of an upload's frames were interpolated is not kept.
    rebuilt = ~measured | ("lost_frames" in step.stride.flags)
    return ExcerptStance(step, np.where(measured, field, field.clip(0)), rebuilt)


class Origin(IntEnum):
    MEASURED = 0
    REBUILT = 1
    NOT_SENT = 2


@dataclass(frozen=True)
class MarkedCopy:
    """A recipient's copy, and each value's `Origin` in the shape of its foot's readings."""

    recording: Recording
    origins: dict[Foot, Origins]
    entry: Copy
    fingerprint: Fingerprint

    @classmethod
    def of(cls, request: ExcerptRequest, key: int, queries: Queries) -> Self:
        """Watermark a copy with the key of this number. It only reads, and may take a minute."""
        excerpt, secret = queries.read(
            lambda db: (_excerpt_of(db, request), copies.secret_of(db, key))
        )
        plain, origins = _on_one_time_line(excerpt)
        recording = embed(plain, secret, request.recipient)
        start_s, end_s = excerpt.span_s
        rebuilt = np.concatenate([stance.rebuilt for stance in excerpt.stances])
        entry = Copy(
            patient=request.patient,
            walk=request.walk,
            recipient=request.recipient,
            by=request.by,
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
            devices=[stances[0].step.shoe for stances in excerpt.feet.values()],
        )
        return cls(recording, origins, entry, Fingerprint.of(recording))

    def store(self, db: Connection, sha256: str, now: float) -> Copy:
        """Record the copy and its file's digest, unless its patient or walk has been erased."""
        patients.get(db, self.entry.patient)
        summaries.walk(db, self.entry.patient, self.entry.walk)
        entry = structs.replace(self.entry, made=utc(now), sha256=sha256)
        return copies.add(db, entry, self.fingerprint.pack())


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
    recording = _as_read(readings, time_s, _anonymised(excerpt.shoe.layout))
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
    for index, (before, after) in enumerate(pairwise(stances)):
        if not _follows(before, after):
            readings[stops[index] + margin : starts[index + 1] - margin] = np.nan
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


def _anonymised(layout: Layout) -> Layout:
    """Drop a custom layout's name, which may be its wearer's."""
    if is_built_in(layout):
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
