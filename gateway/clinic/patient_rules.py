"""The rules for alerts about a patient. A finding is a measurement, never a diagnosis."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from itertools import chain, islice

from msgspec import structs
from sqlalchemy import Connection

from gateway.store import schema
from gateway.store.clinic import summaries
from gateway.store.clinic.alerts import Evidence, Finding
from gateway.store.clinic.occurrences import PatientOccurrence, Severity
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day, Walk
from gateway.store.rows import as_text
from pipelines.gait.layout import Foot
from pipelines.gait.stride import Estimate
from pipelines.walks import baseline
from pipelines.walks.labels import amount, label_of, unit_for
from pipelines.walks.limits import Limit
from pipelines.walks.outcomes import bound_of, describe, title_of
from pipelines.walks.running import RunningShoe

CHANGE_KEY_START = '["change",'


def of_walk(
    patient: Patient, shoes: Sequence[RunningShoe], limits: Iterable[Limit]
) -> Iterator[PatientOccurrence]:
    """Yield an occurrence for each limit or bound of a band that a shoe breached in a walk."""
    for limit, shoe in ((limit, shoe) for limit in dict.fromkeys(limits) for shoe in shoes):
        foot, device = shoe.judged.foot, shoe.figures.shoe
        if not (found := shoe.judged.breach(limit)):
            continue
        title = title_of(limit, foot, patient.sites)
        if limit not in patient.limits:
            side, bound = bound_of(limit).split(" ", 1)
            title = title.replace(bound_of(limit), f"{side} the prescribed {bound}")
        evidence = structs.replace(evidence_of(limit, foot, found.typical), worst=found.worst)
        yield PatientOccurrence(
            key=key_in_walk(patient, limit, foot),
            patient=patient.id,
            device=None,
            first_at=found.first_s,
            last_at=found.last_s,
            finding=Finding(
                kind="limit", title=title, reason=describe(found, limit), evidence=evidence
            ),
            sources=(device,),
            anchor=as_text([device, shoe.first_number]),
            severity=Severity(level_of(limit, found.typical.value), level_of(limit, found.worst)),
        )


def level_of(limit: Limit, value: float) -> float:
    """Return how bad a value is. As a share of the bound, it compares across a band's weeks."""
    return (value if limit.above else -value) / limit.bound


def evidence_of(
    limit: Limit, foot: Foot | None, figure: Estimate, day: date | None = None
) -> Evidence:
    return Evidence(
        foot=foot,
        metric=limit.metric,
        reference=limit.bound,
        unit=unit_for(limit.metric, "kPa"),
        day=day,
        **structs.asdict(figure),
    )


def limit_key(limit: Limit, foot: Foot | None) -> str:
    return as_text(["limit", limit.metric, foot, limit.above, limit.below])


def band_key(foot: Foot | None, *, above: bool) -> str:
    """A band changes from week to week, and one alert stands for all of them."""
    return as_text(["band", foot, above])


def key_in_walk(patient: Patient, limit: Limit, foot: Foot | None) -> str:
    """Return the key for one of a walk's limits: the patient's own, or else a band's bound."""
    own = limit in patient.limits
    return limit_key(limit, foot) if own else band_key(foot, above=bool(limit.above))


def in_walk(occurrence: PatientOccurrence, walk: int) -> PatientOccurrence:
    evidence = structs.replace(occurrence.finding.evidence, walk=walk)
    return structs.replace(
        occurrence, finding=structs.replace(occurrence.finding, evidence=evidence)
    )


def baseline_of(db: Connection, patient: Patient) -> list[Day]:
    """Return the first days with enough walking, from the date that was chosen."""
    days = summaries.days_from(db, patient.id, patient.baseline_from or date.min)
    full = (day for day in days if day.steady_steps >= baseline.FEWEST_STEPS)
    return list(islice(full, baseline.BASELINE_DAYS))


def walks_on(db: Connection, patient: Patient, day: date) -> list[Walk]:
    """Return the walks that began on a day, in order."""
    since, until = (patient.midnight(day + timedelta(days=more)) for more in (0, 1))
    began = schema.walks.c.since >= since, schema.walks.c.since < until
    return sorted(summaries.walks(patient.id).where(*began).all(db), key=lambda walk: walk.start)


def devices_of(walks: Iterable[Walk]) -> tuple[str, ...]:
    return tuple(sorted({foot.device for walk in walks for foot in walk.feet.values()}))


def of_day(
    db: Connection, patient: Patient, day: Day, usual: Sequence[Day]
) -> Iterator[PatientOccurrence]:
    """Yield an occurrence for each metric of a later day that is clearly off the baseline."""
    if len(usual) < baseline.BASELINE_DAYS or day.day <= usual[-1].day:
        return
    changes = list(baseline.changes(day, usual))
    if not (changes and (walks := walks_on(db, patient, day.day))):
        return
    sources = devices_of(chain(walks, *(walks_on(db, patient, one.day) for one in usual)))
    for change in changes:
        higher = change.figure.value > change.usual
        yield PatientOccurrence(
            key=as_text(["change", change.metric, change.foot, higher]),
            patient=patient.id,
            device=None,
            first_at=walks[0].start.timestamp(),
            last_at=walks[-1].end.timestamp(),
            finding=_changed(day, change, "up" if higher else "down"),
            sources=sources,
            anchor=day.day.isoformat(),
            severity=Severity(abs(change.figure.value - change.usual)),
        )


def _changed(day: Day, change: baseline.DayChange, way: str) -> Finding:
    foot, figure = change.foot, change.figure
    unit = unit_for(change.metric, day.feet[foot].unit if foot else "")
    label = label_of(change.metric)
    value, usual = (f"{amount(one, unit)} {unit}".strip() for one in (figure.value, change.usual))
    return Finding(
        kind="change",
        title=f"{f'{foot.capitalize()} {label.lower()}' if foot else label} {way} from baseline",
        reason=f"It was {value} on {day.day.day} {day.day:%B}, against a baseline of {usual}.",
        evidence=Evidence(
            foot=foot,
            metric=change.metric,
            value=figure.value,
            low=figure.low,
            high=figure.high,
            reference=change.usual,
            unit=unit,
            day=day.day,
        ),
    )
