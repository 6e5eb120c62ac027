"""A waveform over some seconds, made from the raw packets as they came."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Literal

import numpy as np
from msgspec import Struct
from sqlalchemy import ColumnElement, Connection, select

from gateway.control.waveform.device import WaveformDevice
from gateway.control.waveform.heart import reports_of
from gateway.control.waveform.state import CompressedResult
from gateway.control.waveform.training import WaveformModel
from gateway.errors import NotFoundError
from gateway.protocol.codec import WAVEFORM
from gateway.protocol.messages import Beats, Measurements, Samples
from gateway.store import schema
from gateway.store.clinic import assignments
from gateway.store.clinic.assignments import worn_by
from gateway.store.packed_packets import unpack_packet
from gateway.store.registrations import any_registration
from gateway.store.rows import utc
from gateway.store.selects import in_utc
from gateway.views import windows
from gateway.views.paging import Paging
from gateway.views.queries import Queries
from gateway.views.windows import WindowView
from pipelines import serialization
from pipelines.arrays import Floats
from pipelines.compressive.model import recover
from pipelines.compressive.packets import WindowHeader, blanked, gather
from pipelines.errors import InputError

LONGEST_S = 120.0
MOST_SAMPLES = 1 << 17

_LONGEST_BEATS_S = 600.0
_MOST_LATE = 32

Chosen = Sequence[ColumnElement[bool]]
"""The conditions that narrow the windows to those of one sensor that may be shown."""
Source = Literal["measured", "rebuilt", "too_few", "uncalibrated", "not_kept"]


class Piece(Struct):
    """Samples from `time` on, with null for any not read. Only the first two sources have any."""

    time: datetime
    duration_s: float
    source: Source
    troubles: tuple[str, ...]
    values: list[float | None]


class TraceMark(Struct):
    """A beat or, with troubles, the end of a period without one."""

    time: datetime
    guessed: bool
    troubles: tuple[str, ...]


class Trace(Struct):
    """The pieces that touch a period. Between them the sensor slept, or nothing arrived."""

    device: str
    unit: str
    rate_hz: float | None
    since: datetime
    until: datetime
    pieces: list[Piece]
    beats: list[TraceMark]


def of_device(queries: Queries, device: str, period: Paging) -> Chosen:
    """Choose a device's windows. Unless a period is given, they are the present wearer's."""
    latest = period.since is None and period.until is None
    return (queries.of_present_wearer() if latest else queries).visible(device, schema.windows)


def of_patient(db: Connection, patient: str, device: str | None) -> tuple[WaveformDevice, Chosen]:
    """Choose a patient's windows of one sensor: by default the last that drew their waveform."""
    for worn in reversed(assignments.of(patient).all(db)):
        sensor = any_registration(db, worn.device) if worn.recording is None else None
        if isinstance(sensor, WaveformDevice) and device in (None, sensor.id):
            chosen = [*worn_by(patient, schema.windows), schema.windows.c.device == sensor.id]
            if device or (sensor.mode != "strap" and latest_end(db, chosen) is not None):
                return sensor, chosen
    raise NotFoundError(f"{patient} has no waveform{f' from {device!r}' if device else ''}.")


def latest_end(db: Connection, chosen: Chosen) -> float | None:
    """Return when the newest window ended. A few late ones may have come after it."""
    newest = windows.ALL.where(*chosen).query.order_by(schema.windows.c.number.desc())
    rows = db.execute(newest.limit(_MOST_LATE))
    return max((float(row.time + row.end_s - row.start_s) for row in rows), default=None)


def trace(
    db: Connection,
    device: WaveformDevice,
    chosen: Chosen,
    since: float,
    until: float,
) -> Trace:
    compressed = device.mode == "compressed"
    longest_s = min(LONGEST_S, MOST_SAMPLES / (device.rate_hz or 1))
    if until - since > longest_s:
        raise InputError(f"A trace of {device.id} holds at most {longest_s:g} s. Ask for less.")
    before_s = device.window_s if compressed else _LONGEST_BEATS_S
    near = windows.between(since - before_s, until).where(*chosen)
    touching = in_utc(schema.windows.c.end_s) >= since
    found = Trace(device.id, device.unit, device.rate_hz, utc(since), utc(until), [], [])
    for window in sorted(near.where(touching).all(db), key=lambda one: one.time):
        if isinstance(window.result, CompressedResult):
            found.pieces.append(_piece(db, device, window, window.result))
        else:
            _add_beats(db, device, window, found)
    return found


def messages(db: Connection, device: str, numbers: Sequence[int]) -> Iterator[object]:
    """Yield the messages of those packets whose samples are still kept."""
    packets = schema.packets.c
    query = select(packets.payload).where(packets.device == device, packets.number.in_(numbers))
    kept = filter(None, db.scalars(query.order_by(packets.number)).all())
    return (WAVEFORM.decode(unpack_packet(stored)) for stored in kept)


def full_windows(db: Connection, device: str, numbers: Sequence[int]) -> list[Samples]:
    if found := [one for one in messages(db, device, numbers) if isinstance(one, Samples)]:
        return found
    raise NotFoundError(f"The full windows of {device} are no longer kept.")


def calibrated(db: Connection, device: str, number: int) -> WaveformModel:
    """Return one of a device's models. Its users share one object, and so its caches."""
    data = db.scalar(select(schema.knowledge.c.data).filter_by(device=device, number=number))
    if data is None:
        raise NotFoundError(f"{device} has no model {number}.")
    return _loaded(data)


@lru_cache(maxsize=4)
def _loaded(data: bytes) -> WaveformModel:
    model: WaveformModel = serialization.load(data, WaveformModel)
    return model


def _piece(
    db: Connection, device: WaveformDevice, window: WindowView, result: CompressedResult
) -> Piece:
    def piece(source: Source, values: Floats | None = None) -> Piece:
        shown = (
            [] if values is None else _shown(device, blanked(values, WindowHeader(gaps=first.gaps)))
        )
        return Piece(window.time, window.duration_s, source, result.troubles, shown)

    found = messages(db, device.id, list(result.packets.values()))
    kept = [one for one in found if isinstance(one, Samples | Measurements)]
    if len(kept) < len(result.packets):
        return piece("not_kept")
    if isinstance(first := kept[0], Samples):
        return piece("measured", np.array(first.samples, dtype=float))
    if result.too_few or not (result.model and result.method):
        return piece("too_few" if result.too_few else "uncalibrated")
    parts = {one.part: one.values for one in kept if isinstance(one, Measurements)}
    trained = calibrated(db, device.id, result.model)
    matrix, arrived = device.matrix_of(first.window, first.count), (first.count, first.parts, parts)
    values = recover(trained.model, result.method, matrix, gather(*arrived), trained.gains)
    return piece("too_few" if values is None else "rebuilt", values)


def _add_beats(db: Connection, device: WaveformDevice, window: WindowView, found: Trace) -> None:
    def at(device_s: float) -> datetime:
        return window.time + timedelta(seconds=device_s - window.start_s)

    kept = list(messages(db, device.id, [window.id]))
    if not kept and device.mode == "heart":
        found.pieces.append(Piece(window.time, window.duration_s, "not_kept", (), []))
    for message in kept:
        for report in reports_of(message) if isinstance(message, Beats) else ():
            if not found.since <= at(report.time_s) <= found.until:
                continue
            found.beats.append(TraceMark(at(report.time_s), report.guessed, report.troubles))
            if report.qrs_from_s is not None and device.rate_hz:
                span = at(report.qrs_from_s), round(len(report.qrs) / device.rate_hz, 6)
                found.pieces.append(Piece(*span, "measured", (), _shown(device, report.qrs)))


def _shown(device: WaveformDevice, samples: Floats | Sequence[float]) -> list[float | None]:
    """Return samples in their unit, to a tenth of the converter's step or finer."""
    decimals = 1 - int(np.floor(np.log10(device.scale)))
    values = np.round(np.multiply(samples, device.scale), decimals).tolist()
    return [None if value != value else value for value in values]
