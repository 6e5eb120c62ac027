"""From a file's contents to a recording: known units, even frames, no holes and no offsets."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from msgspec import structs

from pipelines.arrays import Floats, Indices, Mask
from pipelines.errors import InputError
from pipelines.gait.insoles import is_built_in, preferred
from pipelines.gait.layout import Foot, Layout, unplaced
from pipelines.gait.stances import faint_load
from pipelines.recordings.channels import NO_SENSOR, other_channels
from pipelines.recordings.counts import apply_curve, curve_for, fall_under_load, invert
from pipelines.recordings.formats.contents import OWN_FORMAT, Contents, Hints
from pipelines.recordings.formats.selection import as_option
from pipelines.recordings.formats.units import Unit, conversion
from pipelines.recordings.losses import blank_markers, filled, lost_rows
from pipelines.recordings.offsets import Offsets, remove_offsets
from pipelines.recordings.recording import Recording
from pipelines.recordings.timing import timeline_for

_THRESHOLD_SHARE = 0.05
_ROWS_SAMPLED = 20_000
_HIGHEST_KPA = 1500
"""Beyond the range of the insoles whose layouts are built in."""


class Settled(NamedTuple):
    """What holds for all parts of a long file, though one part alone might not show it."""

    rate_hz: float
    layout: Layout
    resting: Mapping[Foot, Floats]
    """Each sensor's unloaded count, if the readings fall under load."""
    offsets: Mapping[Foot, Offsets]
    """Of the feet from which they are taken off."""


class Cleaned(NamedTuple):
    """A recording, the `rows` that count with their `places` among its frames.

    `resting` and `offsets` are as in `Settled`.
    """

    recording: Recording
    rows: Indices
    places: Floats
    resting: Mapping[Foot, Floats]
    offsets: Mapping[Foot, Offsets]

    def frame_of(self, row: int) -> int:
        """Return how many frames come before the first row that counts from this one on."""
        at = int(np.searchsorted(self.rows, row))
        return round(self.places[at]) if at < len(self.rows) else len(self.recording.time_s)


def cleaned(name: str, contents: Contents, hints: Hints) -> Recording:
    """Return the recording of some contents, whose arrays it takes over."""
    return clean(name, contents, hints).recording


def clean(name: str, contents: Contents, hints: Hints, settled: Settled | None = None) -> Cleaned:
    """Do what `cleaned` does, for a whole file or for a part of one."""
    sensors = next(iter(contents.feet.values())).shape[1]
    hints = hints.without_layout_of(sensors + 1) if contents.has_total else hints
    hints.check(name, contents.feet, sensors, contents.layout, contents.time_s is not None)
    feet = {foot or hints.assumed_foot: readings for foot, readings in contents.feet.items()}
    for readings in feet.values():
        blank_markers(readings)
    timeline = timeline_for(name, contents, hints.rate_hz, settled.rate_hz if settled else None)
    counted = timeline.rows if contents.rows is None else contents.rows[timeline.rows]
    if len(timeline.rows) < len(next(iter(feet.values()))):
        feet = {foot: readings[timeline.rows] for foot, readings in feet.items()}
        timeline = timeline._replace(rows=np.arange(len(timeline.rows)))
    resting = dict(settled.resting if settled else {})
    clipped = _as_loads(name, feet, contents, hints, timeline.rate_hz, resting)
    other_columns = _other_columns(contents, feet.values())
    layout, notes = _converted(name, feet, contents, hints)
    layout = settled.layout if settled else layout
    if None in contents.feet and hints.file_foot and hints.file_foot != hints.foot:
        notes.append(f"The file's name gives its foot, the {hints.file_foot}.")
    rate_hz, faint = timeline.rate_hz, faint_load(layout)
    lost: list[Mask] = []
    offsets = dict(settled.offsets if settled else {})
    for foot, rows in zip(feet, lost_rows(feet.values(), timeline, faint), strict=True):
        feet[foot], frames = filled(feet[foot], rows, timeline)
        lost.append(frames)
        absent = frames & ~feet[foot].any(axis=1)
        if removed := remove_offsets(feet[foot], absent, rate_hz, faint, offsets.get(foot)):
            offsets[foot] = removed.offsets
            amount = f"{removed.largest / sensors:.3g} {layout.unit}".strip()
            notes.append(
                f"The {foot} foot reads up to {amount} a sensor unloaded. That is taken off."
            )
    notes = [*contents.notes, *timeline.notes, *notes, *other_columns]
    recording = Recording(
        layout=layout,
        rate_hz=rate_hz,
        time_s=timeline.time_s,
        feet=feet,
        lost=np.array(lost),
        started=contents.started,
        format=contents.format,
        notes=tuple(notes),
        zero_s=contents.zero_s,
        clipped={foot: timeline.frames_of(rows) for foot, rows in clipped.items()},
    )
    return Cleaned(recording, counted, timeline.places, resting, offsets)


def _as_loads(
    name: str,
    feet: dict[Foot, Floats],
    contents: Contents,
    hints: Hints,
    rate_hz: float,
    resting: dict[Foot, Floats],
) -> dict[Foot, Mask]:
    """Make the readings rise with the load, in place, and return the rows that a curve clips.

    The `resting` levels of inverted readings are added, unless they are there.
    """
    if hints.curve:
        curve = curve_for(name, hints.curve, next(iter(feet.values())).shape[1], hints.invert)
        return {foot: apply_curve(readings, curve) for foot, readings in feet.items()}
    for foot, readings in feet.items():
        if hints.invert:
            if (levels := invert(readings, resting.get(foot))) is not None:
                resting[foot] = levels
        elif hints.invert is None and not contents.layout and fall_under_load(readings, rate_hz):
            raise InputError(
                f"{name}: the {foot} foot's readings rest at their highest and fall under load, so "
                "swings would be taken for stances. Give --invert to turn them over, a --curve, or "
                "--no-invert to read them as they are."
            )
    return {}


def _other_columns(contents: Contents, feet: Iterable[Floats]) -> list[str]:
    """Return a note if their values show that some guessed columns are no sensors."""
    found = {
        columns[at]: why
        for columns, readings in zip(contents.guessed.values(), feet, strict=False)
        for at, why in other_channels(readings).items()
    }
    if not found:
        return []
    at, why = next(iter(found.items()))
    rest = [at for columns in contents.guessed.values() for at in columns if at not in found]
    more = f", nor are those numbered {as_option(list(found)[1:])}" * (len(found) > 1)
    advice = f"give --columns {as_option(rest)}" if rest else "the strides mean nothing"
    return [f"Column {at + 1} {why}, so it {NO_SENSOR}{more}. If so, {advice}."]


def _converted(
    name: str, feet: dict[Foot, Floats], contents: Contents, hints: Hints
) -> tuple[Layout, list[str]]:
    """Convert the readings in place, and return the layout in their new unit."""
    sensors = next(iter(feet.values())).shape[1]
    layout = preferred(hints.layout, contents.layout)
    stated = [hints.unit] if hints.unit or hints.curve else contents.units
    usual = next(filter(None, stated), layout.unit if layout else "")
    spelt = [unit or usual for unit in stated]
    conversions = {unit: conversion(unit) for unit in spelt}
    unit = conversions[usual].unit
    if other := next((text for text, one in conversions.items() if one.unit != unit), None):
        raise InputError(
            f"{name}: some sensors are in {usual}, but others in {other}. Give --unit."
        )
    factors = np.resize([conversions[text].factor for text in spelt], (len(feet), sensors))
    for readings, factor in zip(feet.values(), factors, strict=True):
        if (factor != 1).any():
            readings *= factor
            readings.round(6, out=readings)
    assumed = bool(unit) and not (any(stated) or hints.curve or contents.layout)
    if layout and assumed and is_built_in(layout) and _are_counts(feet, unit):
        note = (
            f"The file states no unit, and its whole numbers are too high for {unit}, so they are "
            f"taken for counts. Give a --curve, or --unit {unit} if they are that."
        )
        return structs.replace(layout, unit="", threshold=_threshold(feet, "")), [note]
    if layout is None:
        layout = unplaced(sensors)
    elif (own := conversion(layout.unit)).unit == unit:
        note = (
            f"The file states no unit, so the layout's is assumed: {layout.unit}. "
            "If the readings are counts, give --unit raw, or a --curve."
        )
        notes = [note] * (assumed and contents.format != OWN_FORMAT)
        return structs.replace(layout, unit=unit, threshold=layout.threshold * own.factor), notes
    layout = structs.replace(layout, unit=unit, threshold=_threshold(feet, unit))
    if hints.curve and not usual:
        return layout, ["Nothing states the unit of the curve's values. Give --unit."]
    if unit or not usual:
        return layout, []
    return layout, [f"The unit {usual!r} is no pressure or force, so the readings have none."]


def _are_counts(feet: dict[Foot, Floats], unit: Unit) -> bool:
    rows = _sampled(feet)
    high = len(rows) and np.quantile(rows.max(axis=1), 0.95) > _HIGHEST_KPA
    return bool(unit == "kPa" and high and (rows == rows.round()).all())


def _sampled(feet: dict[Foot, Floats]) -> Floats:
    rows = np.vstack([one[:: 1 + len(one) // _ROWS_SAMPLED] for one in feet.values()])
    whole: Floats = rows[~np.isnan(rows).any(axis=1)]
    return whole


def _threshold(feet: dict[Foot, Floats], unit: Unit) -> float:
    """Return the usual threshold of contact or, with no unit, a share of the readings' range."""
    if unit:
        return 20.0
    rows = _sampled(feet)
    ranges = np.ptp(np.quantile(rows, [0.05, 0.99], axis=0), axis=0) if len(rows) else np.zeros(1)
    return float(f"{_THRESHOLD_SHARE * np.quantile(ranges, 0.9):.2g}")
