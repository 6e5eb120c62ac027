"""The stored strides of a walk that go into a copy, each with its whole field."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from msgspec import structs
from sqlalchemy import Connection

from gateway.control.device import Device
from gateway.errors import NotFoundError
from gateway.store.clinic import assignments, summaries
from gateway.store.clinic.summaries import Span
from gateway.store.paging import Paging
from gateway.store.reconstruction import FieldReconstructor
from gateway.store.rows import unpack_stride
from pipelines.arrays import Floats, Mask
from pipelines.errors import InputError
from pipelines.gait.layout import FEET, Foot
from pipelines.recordings.tables.source import MAX_COLUMNS
from pipelines.walks.steps import Step, of_foot

MOST_STRIDES = 2000
MOST_VALUES = 10_000_000
"""Frames times sensors, of both feet. So a copy's file is never too large to be uploaded."""

_SHOWN_TO_S = 5e-4
_LEAST_SWING_FRAMES = 2

_OTHER_SHOE = "a second shoe on the same foot sent them"
_CLASH = "they clash with another stride"
_DROPPED = "their samples are no longer kept"
_NO_MODEL = "there was no model to rebuild them with"


class ExcerptRequest(NamedTuple):
    """The strides of a walk that struck in a period, for a recipient, and who asks for them."""

    patient: str
    walk: int
    period: Paging
    foot: Foot | None
    recipient: str
    by: str


class ExcerptStance(NamedTuple):
    """A step's readings, shape (epochs, sensors), and which of them were not measured."""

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
        """Those of both feet."""
        return [stance for stances in self.feet.values() for stance in stances]

    @property
    def span_s(self) -> tuple[float, float]:
        """The first strike, and the last toe-off."""
        steps = [stance.step for stance in self.stances]
        return min(step.at_s for step in steps), max(step.until_s for step in steps)


def excerpt_of(db: Connection, order: ExcerptRequest) -> Excerpt:
    """Return the strides that are asked for. Too many are refused before any is rebuilt."""
    patient, walk, period, foot, *_ = order
    fields, left_out = cache(partial(FieldReconstructor, db)), Counter[str]()
    found = list(_steps(db, patient, _span(db, patient, walk, period), fields))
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
    since = -np.inf if period.since is None else period.since - _SHOWN_TO_S
    until = np.inf if period.until is None else period.until - _SHOWN_TO_S
    return Span(max(whole.since, since), min(whole.last_at, until))


def _steps(
    db: Connection, patient: str, span: Span, fields: Callable[[str], FieldReconstructor]
) -> Iterator[Step]:
    """Yield what the walk's summary counts, which is no stride that came in two versions."""
    for row in summaries.strides(db, patient, span):
        if "conflict" not in (stride := unpack_stride(row).stride).flags:
            yield Step(row.time, stride, fields(row.device).device.layout, row.device, row.number)


def _on_two_clocks(db: Connection, patient: str, number: int) -> bool:
    """An upload's time may be uncertain as well, but its feet are in step."""
    walk = summaries.walk(db, patient, number)
    held = assignments.of(patient).all(db)
    uploaded = {one.device for one in held if one.recording is not None}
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
    """Yield those of one foot that can be had whole, and count the others by their reason."""
    free_from_s = -np.inf
    for step in steps:
        if step.at_s < free_from_s:
            left_out[_CLASH] += 1
        elif "uncalibrated" in step.stride.flags:
            left_out[_NO_MODEL] += 1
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
