"""Heart rate and its variability, minute by minute."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from statistics import fmean

from msgspec import Struct, structs
from sqlalchemy import ColumnElement, Connection, func, select

from gateway.control.waveform.state import HeartResult
from gateway.store import schema
from gateway.store.clinic.assignments import worn_by
from gateway.store.rows import utc, utc_or_none
from gateway.store.selects import in_utc, on_its_clock
from gateway.views import windows
from gateway.views.windows import WindowView
from pipelines.heart.report import summarise_intervals

_HEART_SENSORS = select(schema.devices.c.id).where(
    schema.devices.c.kind == "waveform",
    ~schema.devices.c.registration.contains('"mode":"compressed"'),
)


class Minute(Struct, kw_only=True):
    """One device's minute. Guessed beats are counted, and left out of every other figure."""

    time: datetime
    device: str
    beats: int
    guessed: int
    heart_rate_bpm: float | None
    sdnn_ms: float | None
    rmssd_ms: float | None
    pnn50: float | None
    awake_s: float | None
    troubles: list[str]


class HeartRecord(Struct):
    """The minutes of a period in which anything was sent.

    Under a patient, `earlier` and `later` are the nearest such times outside it, if any.
    """

    since: datetime
    until: datetime
    minutes: list[Minute]
    earlier: datetime | None = None
    later: datetime | None = None


def of_patient(patient: str) -> list[ColumnElement[bool]]:
    """Choose the windows of each ECG and strap, from when a patient had it."""
    return [*worn_by(patient, schema.windows), schema.windows.c.device.in_(_HEART_SENSORS)]


def with_neighbours(db: Connection, patient: str, record: HeartRecord) -> HeartRecord:
    """Add when a patient's nearest heart rates outside a period were taken.

    Each clock of each of their sensors is asked through its index, so a long history costs little.
    """
    clocks, worn, start_s = schema.clocks.c, schema.assignments.c, schema.windows.c.start_s
    theirs = worn.patient == patient, ~worn.erased, worn.device.in_(_HEART_SENSORS)
    own = on_its_clock(schema.windows), schema.windows.c.wearing == worn.wearing

    def nearest(bound: datetime, *, before: bool) -> datetime | None:
        on_clock = (bound.timestamp() - clocks.origin) / clocks.rate
        beyond = select(start_s).where(*own, start_s < on_clock if before else start_s >= on_clock)
        first = beyond.order_by(start_s.desc() if before else start_s).limit(1)
        time = in_utc(first.correlate(schema.clocks, schema.assignments).scalar_subquery())
        query = select((func.max if before else func.min)(time)).select_from(schema.assignments)
        found = db.scalar(query.join(schema.clocks, clocks.device == worn.device).where(*theirs))
        return utc_or_none(found)

    earlier, later = nearest(record.since, before=True), nearest(record.until, before=False)
    return structs.replace(record, earlier=earlier, later=later)


def minutes(
    db: Connection, chosen: Sequence[ColumnElement[bool]], since: float, until: float
) -> HeartRecord:
    """Return the minutes of the chosen windows. A window counts in the minute of its start."""
    groups: dict[tuple[datetime, str], list[WindowView]] = defaultdict(list)
    for window in windows.between(since, until).where(*chosen).all(db):
        if isinstance(window.result, HeartResult):
            groups[window.time.replace(second=0, microsecond=0), window.device].append(window)
    found = [_minute(*key, groups[key]) for key in sorted(groups)]
    return HeartRecord(utc(since), utc(until), found)


def _minute(time: datetime, device: str, own: list[WindowView]) -> Minute:
    results: list[HeartResult] = []
    intervals_s: list[float | None] = []
    last = None
    for window in sorted(own, key=lambda one: one.time):
        if isinstance(result := window.result, HeartResult):
            results.append(result)
            intervals_s += [None] * (last != (window.boot, window.seq - 1))
            intervals_s += [ms and ms / 1000 for ms in result.intervals_ms]
            last = window.boot, window.seq
    summary = summarise_intervals(intervals_s)
    # A strap may report its rate and no intervals.
    reported = [one.heart_rate_bpm for one in results if one.heart_rate_bpm and one.awake_s is None]
    awake = [one.awake_s for one in results if one.awake_s is not None]
    return Minute(
        time=time,
        device=device,
        beats=sum(one.beats for one in results),
        guessed=sum(one.guessed for one in results),
        heart_rate_bpm=summary.heart_rate_bpm or (round(fmean(reported), 2) if reported else None),
        sdnn_ms=summary.sdnn_ms,
        rmssd_ms=summary.rmssd_ms,
        pnn50=summary.pnn50,
        awake_s=round(sum(awake), 3) if awake else None,
        troubles=list(dict.fromkeys(name for one in results for name in one.troubles)),
    )
