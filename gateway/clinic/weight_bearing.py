"""A patient's prescribed bands: whether they can be checked, their alerts, and a walk's steps."""

from collections.abc import Iterable, Iterator
from datetime import date, datetime
from functools import partial

from msgspec import Struct
from sqlalchemy import Connection, select

from gateway.clinic.watches import Insole, Watch
from gateway.store import schema
from gateway.store.clinic import summaries
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Span
from gateway.store.conversions import pack_conversion
from gateway.store.rows import utc
from gateway.views.derived import DerivedMetrics
from gateway.views.devices import RecordingView
from gateway.views.force import calibrations_of, digest_of
from pipelines.gait.layout import Foot
from pipelines.gait.stride import Estimate
from pipelines.walks.bands import BandSide, BandSteps, ForceBand, prescribed_on
from pipelines.walks.coverage import Obstacle, obstacle_to
from pipelines.walks.limits import PAST, JudgedShoe, Limit

_NO_WEIGHT = Obstacle("no_weight", "The patient's weight is not set.")
_NO_AREAS = Obstacle(
    "no_areas", "The areas of the insole's sensors are unknown. Calibrate it on one leg."
)
_READS_LOW = Obstacle(
    "not_calibrated",
    "The sensors cover only part of the sole, so force reads low, and an overloaded step may "
    "pass unnoticed. Calibrate the insole on one leg.",
)
_NO_BUZZER = Obstacle("no_buzzer", "The shoe's status does not name the feature `cue`.")


def bands_at(patient: Patient, time: float) -> dict[Foot, ForceBand]:
    """Return the bands of the day on which a walk began, by the patient's own calendar."""
    day = patient.day_of(time)
    holding = prescribed_on(day, patient.prescriptions)
    return {foot: prescription.band_on(day) for foot, prescription in holding.items()}


def band_limits(patient: Patient, time: float, shoes: Iterable[JudgedShoe] = ()) -> Iterator[Limit]:
    """Yield the bounds of a walk's bands as limits. A force that may read low has no lower one."""
    doubtful = {one.foot for one in shoes if one.reads_low or one.flags["clipped"] >= PAST}
    for foot, band in bands_at(patient, time).items():
        yield Limit(band.metric, above=band.high, foot=foot)
        if band.low and foot not in doubtful:
            yield Limit(band.metric, below=band.low, foot=foot)


def watches(patient: Patient, today: date) -> Iterator[Watch]:
    """Yield what today's prescriptions ask to have checked."""
    for foot, prescription in prescribed_on(today, patient.prescriptions).items():
        band = prescription.band_on(today)
        obstacle = partial(force_obstacle, patient, band.metric)
        top = Limit(band.metric, above=band.high, foot=foot)
        yield Watch("band", f"Peak force {band.text}", band.metric, foot, obstacle, judged_as=top)
        if prescription.cue:
            title = "Cue after a step above the band"
            yield Watch("band", title, band.metric, foot, _cue_obstacle, live_only=True)


def force_obstacle(patient: Patient, metric: str, insole: Insole) -> Obstacle | None:
    """Return why a bound on `force_peak` or `force_peak_pct_bw` cannot be checked on an insole."""
    shoe, uploaded = insole.device, isinstance(insole.view, RecordingView)
    if patient.weight_kg is None and metric.endswith("_pct_bw"):
        return _NO_WEIGHT
    digest = digest_of(pack_conversion(shoe))
    made = calibrations_of(patient.force_calibrations, shoe, uploaded=uploaded)
    if any(one.gain(patient.weight_kg) and (uploaded or one.conversion == digest) for one in made):
        return None
    if shoe.layout.unit == "kPa" and shoe.layout.areas is None:
        return _NO_AREAS
    unfit = obstacle_to(metric, shoe.layout, shoe.foot)
    return unfit or (None if shoe.layout.covers_sole else _READS_LOW)


def _cue_obstacle(insole: Insole) -> Obstacle | None:
    status = insole.view.status
    return None if status and "cue" in status.features else _NO_BUZZER


class JudgedStep(Struct, frozen=True):
    """A step's peak force in its band's unit, and where it lay. Both are null if it is unjudged."""

    time: datetime
    force: Estimate | None
    side: BandSide | None


class JudgedFoot(Struct, frozen=True):
    band: BandSteps
    steps: list[JudgedStep]


class WalkAgainstBand(Struct, frozen=True):
    """Every step of each foot that had a band on the day of a walk."""

    walk: int
    feet: dict[Foot, JudgedFoot]


def against_band(db: Connection, patient: Patient, number: int) -> WalkAgainstBand:
    walk, walks = summaries.walk(db, patient.id, number), schema.walks.c
    walk.check_strides_kept()
    bands = {foot: part.band for foot, part in walk.feet.items() if part.band}
    span = Span(*db.execute(select(walks.since, walks.last_at).where(walks.number == number)).one())
    rows, derived = summaries.strides(db, patient.id, span) if bands else (), DerivedMetrics(db)
    feet = {}
    for foot, band in bands.items():
        steps = derived.steps([row for row in rows if row.device == walk.feet[foot].device])
        judged = [
            JudgedStep(utc(step.at_s), band.force_of(step.stride), band.side_of(step.stride))
            for step in steps
            if "conflict" not in step.stride.flags
        ]
        feet[foot] = JudgedFoot(band, judged)
    return WalkAgainstBand(number, feet)
