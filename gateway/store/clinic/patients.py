"""Patients: each one's name, time zone and limits."""

from collections.abc import Sequence
from datetime import date, datetime, time
from functools import cache
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

import msgspec
from msgspec import Meta, Struct
from sqlalchemy import Connection, insert, select, update

from gateway.errors import ConflictError, NotFoundError
from gateway.store import feed, schema
from gateway.store.clinic.identifiers import HospitalIdentifier
from gateway.store.rows import AnyRow, as_text, utc
from gateway.store.selects import Listing
from gateway.tokens import Name
from pipelines.calibration.one_leg import ForceCalibration
from pipelines.gait.body_weight import WeightKg
from pipelines.gait.sites import MOST_SITES, Site, check_sites
from pipelines.walks.bands import MOST_PRESCRIPTIONS, Prescription, check_prescriptions
from pipelines.walks.limits import Limit
from pipelines.walks.sustained import MOST_SUSTAINED_LIMITS, SustainedLimit

MOST_CALIBRATIONS = 128

_patients = schema.patients
_timezones = cache(available_timezones)


class Patient(Struct, frozen=True, kw_only=True):
    """A person, and what should raise an alert for them."""

    id: Name
    name: Annotated[str, Meta(min_length=1, max_length=200)]
    timezone: Annotated[str, Meta(description="IANA's name. Days begin at its midnight")] = "UTC"
    limits: Annotated[tuple[Limit, ...], Meta(max_length=32)] = ()
    silent_hours: Annotated[float, Meta(gt=0, le=8760)] | None = 24.0
    baseline_from: date | None = None
    sites: Annotated[tuple[Site, ...], Meta(max_length=MOST_SITES)] = ()
    weight_kg: WeightKg | None = None
    prescriptions: Annotated[tuple[Prescription, ...], Meta(max_length=MOST_PRESCRIPTIONS)] = ()
    force_calibrations: Annotated[
        tuple[ForceCalibration, ...], Meta(max_length=MOST_CALIBRATIONS)
    ] = ()
    sustained_limits: Annotated[
        tuple[SustainedLimit, ...], Meta(max_length=MOST_SUSTAINED_LIMITS)
    ] = ()
    identifier: HospitalIdentifier | None = None

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise ValueError("`name` is blank")
        if self.timezone != "UTC" and self.timezone not in _timezones():
            raise ValueError("`timezone` must be a name such as Europe/Berlin")
        check_sites(self.sites)
        check_prescriptions(self.prescriptions)

    def day_of(self, at: float) -> date:
        """Return the date on the patient's own calendar."""
        return utc(at).astimezone(ZoneInfo(self.timezone)).date()

    def midnight(self, day: date) -> float:
        """Return when a day begins for the patient."""
        return datetime.combine(day, time(), ZoneInfo(self.timezone)).timestamp()


def _patient(row: AnyRow) -> Patient:
    return msgspec.json.decode(row.record, type=Patient)


def listing(only: Sequence[str] | None = None) -> Listing[Patient]:
    kept = Listing.of(_patients, _patient).where(~_patients.c.erased)
    return kept if only is None else kept.where(_patients.c.id.in_(only))


def find(db: Connection, patient: str) -> Patient | None:
    return next(iter(listing([patient]).all(db)), None)


def get(db: Connection, patient: str) -> Patient:
    if found := find(db, patient):
        return found
    raise NotFoundError(f"There is no patient {patient!r}.")


def with_identifier(db: Connection, identifier: HospitalIdentifier) -> list[Patient]:
    """Return the patients who have a hospital's identifier. Only likely records are decoded."""
    likely = listing().where(_patients.c.record.contains(as_text(identifier), autoescape=True))
    return [one for one in likely.all(db) if one.identifier == identifier]


def add(db: Connection, patient: Patient, now: float) -> None:
    if row := db.execute(select(_patients).filter_by(id=patient.id)).first():
        was = "is still being erased. Try again shortly" if row.erased else "exists"
        raise ConflictError(f"The patient {patient.id} {was}.")
    row_values = {"id": patient.id, "record": as_text(patient), "erased": False, "created_at": now}
    db.execute(insert(_patients), row_values)
    feed.append(db, "patient", now, patient=patient.id)


def change(db: Connection, patient: Patient, now: float) -> None:
    db.execute(update(_patients).filter_by(id=patient.id).values(record=as_text(patient)))
    feed.append(db, "patient", now, patient=patient.id)


def summary_version(db: Connection, patient: str) -> int:
    """Return how often a patient's summaries have been stored."""
    return int(db.scalar(select(_patients.c.reworks).filter_by(id=patient)) or 0)


def advance_summary_version(db: Connection, patient: str, before: int) -> bool:
    """Count one more, and return True, unless the count is no longer `before`."""
    this = update(_patients).filter_by(id=patient, reworks=before)
    return bool(db.execute(this.values(reworks=before + 1)).rowcount)
