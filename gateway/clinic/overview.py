"""A patient's row in the clinician's list, and their metrics by day."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, timedelta

from msgspec import Struct, structs
from sqlalchemy import Connection, select

from gateway.clinic import unjudged
from gateway.clinic.limit_checks import LimitCheck, checks_of
from gateway.clinic.patient_rules import baseline_of
from gateway.clinic.unjudged import Unjudged
from gateway.store import schema
from gateway.store.clinic import alerts, assignments, stale, summaries
from gateway.store.clinic.alerts import Alert, AlertKind
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day
from gateway.store.rows import utc, utc_or_none
from gateway.views.paging import Paging, every, page_of
from pipelines.gait.layout import FEET, Foot, Layout
from pipelines.gait.metrics import HEADLINE
from pipelines.walks.bands import SHARES
from pipelines.walks.baseline import BASELINE_DAYS, figure_of
from pipelines.walks.coverage import unknown_metric
from pipelines.walks.labels import label_of, unit_for
from pipelines.walks.loads import LOAD
from pipelines.walks.statistic import Statistic, exact
from pipelines.walks.summary import RHYTHM, TOTALS

RECENT_DAYS = 14
TRENDS = ("steps", "forefoot_peak", "heel_peak", "cadence_per_min", "stance_symmetry_pct")

_URGENCY: dict[AlertKind, int] = {
    "limit": 5,
    "sustained_pressure": 5,
    "load_changed": 4,
    "change": 4,
    "shoes_swapped": 3,
    "identity_shared": 3,
    "too_few_sensors": 3,
    "calibration_refused": 3,
    "sensor_fault": 3,
    "sensors_clipped": 3,
    "boot_reused": 2,
    "silent": 2,
    "battery_low": 1,
}


class PatientView(Patient, frozen=True, kw_only=True):
    """A patient, with the standing alerts, the most urgent first. A higher `need` comes first.

    `recent_steps` ends today, and is null for a day without data. `behind` says that strides have
    arrived which the summaries do not hold yet. `limit_checks` says for each limit and foot
    whether it is being checked, and `unjudged` counts the walks and days for which one was not.
    """

    devices: list[str]
    alerts: list[Alert]
    need: int
    recent_steps: list[int | None]
    last_walk: datetime | None
    behind: bool
    limit_checks: list[LimitCheck]
    unjudged: Unjudged


class Point(Struct):
    """One day's figure, of both feet or of one."""

    day: date
    foot: Foot | None
    figure: Statistic
    few_steps: bool
    pooled: bool = False
    """Whether the day pools walks in different footwear, or from different insoles."""
    time_uncertain: bool = False
    """Whether some of the day's walks may have been on an earlier day."""


class Series(Struct):
    """One metric by day. Days in another unit than the latest are left out."""

    metric: str
    label: str
    unit: str
    points: list[Point]


class Trend(Struct):
    """Some metrics by day, and the days of the baseline. It is complete when it has seven."""

    series: list[Series]
    baseline: list[date]
    baseline_complete: bool


def urgency(alert: Alert) -> int:
    """Rank an alert. Every open alert outranks every acknowledged one."""
    return _URGENCY[alert.kind] + (max(_URGENCY.values()) if alert.state == "open" else 0)


def views_of(db: Connection, people: Sequence[Patient], now: float) -> list[PatientView]:
    """Return patients' views, with a fixed number of queries."""
    ids, behind = [patient.id for patient in people], set(stale.patients(db))
    standing, devices = defaultdict(list), defaultdict(list)
    for alert in sorted(alerts.of(ids).where(alerts.STANDING).all(db), key=urgency, reverse=True):
        standing[alert.patient].append(alert)
    for assignment in assignments.PRESENT.where(schema.assignments.c.patient.in_(ids)).all(db):
        devices[assignment.patient].append(assignment.device)
    first = utc(now).date() - timedelta(days=RECENT_DAYS + 1)
    steps = {(row.patient, row.day): row.steps for row in summaries.steps_from(db, ids, first)}
    walks, table = schema.walks.c, schema.patients.c
    theirs = select(walks.last_at).where(walks.patient == table.id)
    latest = theirs.order_by(walks.since.desc()).limit(1).scalar_subquery()
    walked = {
        row[0]: row[1] for row in db.execute(select(table.id, latest).where(table.id.in_(ids)))
    }

    checks, gaps = checks_of(db, people, now), unjudged.of(db, ids)

    def view(patient: Patient) -> PatientView:
        today, its = patient.day_of(now).toordinal(), standing[patient.id]
        days = range(today + 1 - RECENT_DAYS, today + 1)
        return PatientView(
            **structs.asdict(patient),
            devices=devices[patient.id],
            alerts=its,
            need=10 * urgency(its[0]) + min(len(its) - 1, 9) if its else 0,
            recent_steps=[steps.get((patient.id, day)) for day in days],
            last_walk=utc_or_none(walked.get(patient.id)),
            behind=patient.id in behind,
            limit_checks=checks[patient.id],
            unjudged=gaps[patient.id],
        )

    return [view(patient) for patient in people]


def trend_of(db: Connection, patient: Patient, metrics: Sequence[str], period: Paging) -> Trend:
    """Return some metrics for each day that began in a period."""
    days = every(lambda paging: page_of(db, summaries.days(patient.id), paging), period)
    ordered = sorted(days, key=lambda day: day.day)
    baseline = [day.day for day in baseline_of(db, patient)]
    names = {site.id: site.name for site in patient.sites}
    series = [_series(metric, label_of(metric, names), ordered) for metric in metrics]
    return Trend(series, baseline, len(baseline) == BASELINE_DAYS)


def unknown_metrics(trend: Trend, patient: Patient, layouts: Sequence[Layout]) -> list[str]:
    """Return a sentence for each series that is empty because its metric does not exist."""
    others = *RHYTHM, *HEADLINE, *SHARES.values(), "stance_symmetry_pct"
    empty = (one.metric for one in trend.series if not one.points)
    found = (unknown_metric(metric, layouts, patient.sites, others) for metric in empty)
    return [why.reason for why in found if why]


def _series(metric: str, label: str, days: Sequence[Day]) -> Series:
    if metric in TOTALS:
        totals = ((day, getattr(day, metric)) for day in days)
        points = [
            Point(d.day, None, exact(v, d.steps), False, time_uncertain=d.time_uncertain)
            for d, v in totals
            if v is not None
        ]
        return Series(metric, label, unit_for(metric), points)
    is_mean = not metric.endswith(LOAD)
    found = [
        (
            Point(
                day.day,
                foot,
                figure,
                is_mean and day.few_steps,
                bool(day.pooled),
                day.time_uncertain,
            ),
            day.feet[foot].unit if foot else "",
        )
        for day in days
        for foot in (None, *FEET)
        if (figure := figure_of(day, metric, foot))
    ]
    unit = unit_for(metric, found[-1][1] if found else "")
    points = [point for point, its in found if unit_for(metric, its) == unit]
    return Series(metric, label, unit, points)
