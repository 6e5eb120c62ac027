"""Whether each of a patient's limits is being checked on each foot, and if not, why.

Each kind of limit gives its `Watch`es through one function in `WATCHES`. They are held against the
shoes that the patient has now or, on a foot with none, the latest upload, and then against what
came of them on the latest day.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import partial
from typing import NamedTuple

import msgspec
from msgspec import Struct
from sqlalchemy import ColumnElement, Connection, case, func, select

from gateway.clinic import weight_bearing
from gateway.clinic.sustained_checks import sustained_watches
from gateway.clinic.watches import Insole, Watch, WatchKind
from gateway.control.kinds import KINDS
from gateway.store import schema
from gateway.store.clinic.patients import Patient
from gateway.store.rows import AnyRow
from gateway.views.devices import InsoleView, device_view
from pipelines.gait.layout import FEET, Foot
from pipelines.gait.sites import Site
from pipelines.walks.coverage import Obstacle, obstacle_to, unknown_metric
from pipelines.walks.limits import FORCES, Limit, LimitOutcome
from pipelines.walks.outcomes import NO_WEAR, feet_of, title_of
from pipelines.walks.summary import TOTALS

SILENT_HOURS = 24.0
"""For a patient who has no `silent_hours`."""

_REPORTED = ("worn_s", "standing_s")
_assignments, _devices, _days = schema.assignments.c, schema.devices.c, schema.days.c


class LimitCheck(Struct, frozen=True, kw_only=True):
    """One limit on one foot, or on a total of both. `limit` is its place in `limits`, if any.

    If it is not `checked`, `cause` and `reason` say why. If it is, a `reason` is a reservation.
    It is `uncertain` if the latest day may have been past it, though no alert was raised.
    """

    kind: WatchKind
    limit: int | None
    title: str
    metric: str
    foot: Foot | None
    checked: bool
    cause: str | None = None
    reason: str | None = None
    uncertain: bool = False
    sustained_limit: int | None = None
    """Its place in `sustained_limits`, if it is one of those."""


def _of_limits(patient: Patient, _today: date) -> Iterator[Watch]:
    for at, limit in enumerate(patient.limits):
        feet = feet_of(limit, patient.sites)
        yield Watch(
            kind="day" if limit.daily else "stride",
            title=title_of(limit, None, patient.sites),
            metric=limit.metric,
            foot=feet[0] if len(feet) == 1 else None,
            obstacle=partial(weight_bearing.force_obstacle, patient, limit.metric)
            if limit.metric in FORCES
            else partial(_obstacle, limit, patient.sites),
            live_only=limit.metric in _REPORTED,
            limit=at,
            judged_as=limit,
        )


def _obstacle(limit: Limit, sites: Sequence[Site], insole: Insole) -> Obstacle | None:
    status = insole.view.status
    if limit.metric in _REPORTED and status and getattr(status, limit.metric) is None:
        return NO_WEAR
    return obstacle_to(limit.metric, insole.device.layout, insole.device.foot, sites)


WATCHES: tuple[Callable[[Patient, date], Iterable[Watch]], ...] = (
    _of_limits,
    sustained_watches,
    weight_bearing.watches,
)
"""Each gives what one kind of limit asks to have checked for a patient on a day."""


class _Worn(Struct):
    device: str


class _LatestDay(Struct):
    """The little of a stored day that is needed here."""

    day: date = date.min
    feet: dict[Foot, _Worn] = {}
    limits: list[LimitOutcome] = []


class _Sources(NamedTuple):
    """A patient's shoes, the uploads of their latest day, and that day."""

    live: list[Insole]
    uploaded: list[Insole]
    latest: _LatestDay


def checks_of(db: Connection, people: Sequence[Patient], now: float) -> dict[str, list[LimitCheck]]:
    """Return each patient's checks, with a fixed number of queries."""
    watches = {
        one.id: [watch for kind in WATCHES for watch in kind(one, one.day_of(now))]
        for one in people
    }
    if not (ids := [patient for patient, its in watches.items() if its]):
        return {one.id: [] for one in people}
    latest = _latest_days(db, ids)
    last_worn = [worn.device for day in latest.values() for worn in day.feet.values()]
    uploaded = _insoles(db, _assignments.recording.is_not(None), _devices.id.in_(last_worn))
    live = live_insoles(db, ids)
    return {
        one.id: [
            _check(one, watch, foot, _Sources(live[one.id], uploaded[one.id], latest[one.id]), now)
            for watch in watches[one.id]
            for foot in ((watch.foot,) if watch.foot or watch.metric in TOTALS else FEET)
        ]
        for one in people
    }


def live_insoles(db: Connection, patients: Sequence[str]) -> defaultdict[str, list[Insole]]:
    """Return the shoes that each of some patients has now."""
    in_use = ~_assignments.ended, _devices.kind == "insole", _devices.retired_at.is_(None)
    return _insoles(db, _assignments.patient.in_(patients), *in_use)


def worn_insoles(db: Connection, patients: Sequence[str]) -> defaultdict[str, list[Insole]]:
    """Return the shoes that each of some patients has or has had."""
    return _insoles(db, _assignments.patient.in_(patients), _devices.kind == "insole")


def _insoles(db: Connection, *conditions: ColumnElement[bool]) -> defaultdict[str, list[Insole]]:
    returned_at = case((_assignments.ended, _assignments.until)).label("returned_at")
    theirs = _assignments.patient, _assignments.created_at.label("assigned_at"), returned_at
    last_frame = select(func.max(schema.frames.c.created_at)).filter_by(device=_devices.id)
    framed_at = last_frame.scalar_subquery().label("framed_at")
    query = select(schema.devices, schema.states.c.state, *theirs, framed_at).join(schema.states)
    query = query.join(schema.assignments, _assignments.device == _devices.id)
    found = defaultdict(list)
    for row in db.execute(query.where(~_assignments.erased, *conditions).order_by(_devices.number)):
        found[row.patient].append(_insole(row))
    return found


def _insole(row: AnyRow) -> Insole:
    view = device_view(row)
    assert isinstance(view, InsoleView)
    seen_at = view.last_seen.timestamp() if view.last_seen else 0.0
    framed = row.framed_at is not None and seen_at - row.framed_at < 3600 * SILENT_HOURS
    device = KINDS[row.kind].decode_device(row.registration)
    return Insole(device, view, row.assigned_at, framed, row.returned_at or math.inf)


def _latest_days(db: Connection, ids: Sequence[str]) -> defaultdict[str, _LatestDay]:
    """Return each patient's latest day that has a step."""
    table = schema.patients.c
    walked = select(_days.record).where(_days.patient == table.id, _days.steps > 0)
    record = walked.order_by(_days.day.desc()).limit(1).scalar_subquery()
    rows = db.execute(select(table.id, record).where(table.id.in_(ids)))
    found = {row[0]: msgspec.msgpack.decode(row[1], type=_LatestDay) for row in rows if row[1]}
    return defaultdict(_LatestDay, found)


def _check(
    patient: Patient, watch: Watch, foot: Foot | None, sources: _Sources, now: float
) -> LimitCheck:
    live, uploaded = (
        [one for one in insoles if foot in (None, one.device.foot)]
        for insoles in (sources.live, sources.uploaded)
    )
    limit = watch.judged_as
    outcome = next((o for o in sources.latest.limits if (o.limit, o.foot) == (limit, foot)), None)
    why = (
        _of_insoles(patient, watch, live or uploaded, now)
        if live or (uploaded and not watch.live_only)
        else _no_insole(patient, watch, foot, sources)
    )
    note = None
    if not why and limit:
        why, note = _of_latest_day(outcome, foot, live, uploaded, sources.latest)
    if not live and not note:
        note = "No insole is assigned, so only uploaded recordings are checked."
    return LimitCheck(
        kind=watch.kind,
        limit=watch.limit,
        sustained_limit=watch.sustained_limit,
        title=watch.title,
        metric=watch.metric,
        foot=foot,
        checked=why is None,
        cause=why.cause if why else None,
        reason=why.reason if why else note,
        uncertain=not why and outcome is not None and outcome.verdict == "uncertain",
    )


def _no_insole(patient: Patient, watch: Watch, foot: Foot | None, sources: _Sources) -> Obstacle:
    layouts = [one.device.layout for one in (*sources.live, *sources.uploaded)]
    if watch.limit is not None and (typo := unknown_metric(watch.metric, layouts, patient.sites)):
        return typo
    return Obstacle("no_insole", f"No insole is assigned{' to this foot' * bool(foot)}.")


def _of_insoles(
    patient: Patient, watch: Watch, insoles: Sequence[Insole], now: float
) -> Obstacle | None:
    """Any insole of a foot may be the one that is worn, but one is enough for a total of both."""
    unfit = [watch.obstacle(one) or _out_of_order(one, watch.metric) for one in insoles]
    silent = [_silent(patient, one, now) for one in insoles]
    if watch.metric in TOTALS and not all(unfit):
        unfit = []
    for why, one in zip(unfit, insoles, strict=False):
        if why:
            named = (
                len(insoles) > 1 and why.cause != "unknown_metric" and watch.metric not in TOTALS
            )
            return why._replace(reason=f"{one.device.id}: {why.reason}") if named else why
    return silent[0] if all(silent) else None


def _out_of_order(insole: Insole, metric: str) -> Obstacle | None:
    if insole.view.too_few_sensors and metric not in TOTALS:
        return Obstacle("too_few_sensors", "Too few of the insole's sensors work.")
    return None


def _silent(patient: Patient, insole: Insole, now: float) -> Obstacle | None:
    seen = insole.view.last_seen
    hours = patient.silent_hours or SILENT_HOURS
    if insole.live and now - max(insole.since, seen.timestamp() if seen else 0) > 3600 * hours:
        return Obstacle("silent", f"The insole has not been heard for over {hours:g} h.")
    return None


def _of_latest_day(
    outcome: LimitOutcome | None,
    foot: Foot | None,
    live: Sequence[Insole],
    uploaded: Sequence[Insole],
    latest: _LatestDay,
) -> tuple[Obstacle | None, str | None]:
    """Return why the latest day's walks were not judged, or else any reservation about them."""
    on = f"On {latest.day.day} {latest.day:%B}"
    if outcome is None:
        reason = "No insole is assigned, and the latest recording has not been judged by it yet."
        return None if live else Obstacle("no_insole", reason), None
    present = {one.device.id for one in (*live, *uploaded)}
    if foot and (foot not in latest.feet or latest.feet[foot].device not in present):
        return None, None
    if foot and outcome.verdict == "not_checked" and outcome.cause != "part_of_day":
        return Obstacle(outcome.cause or "", f"{on}: {outcome.reason}"), None
    doubtful = outcome.verdict == "uncertain" or (outcome.verdict == "within" and not outcome.total)
    return None, f"{on}: {outcome.reason}" if doubtful and outcome.reason else None
