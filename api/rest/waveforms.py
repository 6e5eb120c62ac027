"""What a waveform sensor saw: its trace, and the heart's rate and variability."""

from datetime import date, timedelta

from fastapi import APIRouter, Response

from api.rest.access import READ_ROLES
from api.rest.bodies import as_json
from api.rest.dependencies import DatabaseDep, PatientDep
from api.rest.openapi import openapi
from api.rest.paging import PatientPeriodDep, PeriodDep, bounds
from api.rest.present_wearer import DeviceQueriesDep
from gateway.control.waveform.device import WaveformDevice
from gateway.ingest.database import Database
from gateway.views import pulse, traces
from gateway.views.paging import Paging
from gateway.views.pulse import HeartRecord
from gateway.views.traces import Trace
from pipelines.errors import InputError

TRACE_S = 10.0
HOUR_S = 3600.0
LONGEST_HEART_S = 25 * HOUR_S

router = APIRouter(prefix="/v1", tags=["Waveforms"], dependencies=READ_ROLES)


@router.get("/devices/{device}/trace", **openapi(Trace))
def get_trace(
    device: str, database: DatabaseDep, queries: DeviceQueriesDep, period: PeriodDep
) -> Response:
    """Give up to two minutes of the waveform: by default the present wearer's latest 10 s."""
    sensor = queries.registered_as(device, WaveformDevice, "a waveform sensor")
    return _trace(database, sensor, traces.of_device(queries, device, period), period)


@router.get("/patients/{patient}/trace", **openapi(Trace))
def get_patient_trace(
    patient: PatientDep, database: DatabaseDep, period: PatientPeriodDep, device: str | None = None
) -> Response:
    """Give a patient's waveform, even from a sensor that has since been handed over."""
    sensor, chosen = database.queries.read(lambda db: traces.of_patient(db, patient.id, device))
    return _trace(database, sensor, chosen, period)


def _trace(
    database: Database, sensor: WaveformDevice, chosen: traces.Chosen, period: Paging
) -> Response:
    usual_s = min(TRACE_S, traces.MOST_SAMPLES / (sensor.rate_hz or 1) / 2)
    with database.queries.snapshot() as db:
        end = period.since + usual_s if period.since else traces.latest_end(db, chosen)
        span = bounds(period, end or database.now(), usual_s, traces.LONGEST_S)
        return as_json(traces.trace(db, sensor, chosen, *span))


@router.get("/devices/{device}/heart", **openapi(HeartRecord))
def get_device_heart(
    device: str, database: DatabaseDep, queries: DeviceQueriesDep, period: PeriodDep
) -> Response:
    """Give an ECG's or a strap's minutes: by default the present wearer's last hour."""
    queries.registered_as(device, WaveformDevice, "a waveform sensor")
    chosen = traces.of_device(queries, device, period)
    span = bounds(period, database.now(), HOUR_S, LONGEST_HEART_S)
    return as_json(queries.read(lambda db: pulse.minutes(db, chosen, *span)))


@router.get("/patients/{patient}/heart", **openapi(HeartRecord))
def get_heart(
    patient: PatientDep, database: DatabaseDep, period: PatientPeriodDep, day: date | None = None
) -> Response:
    """Give heart rate and variability by the minute: of the last hour, a `day`, or 25 hours."""
    if day and (period.since is not None or period.until is not None):
        raise InputError("Give either `day`, or `since` and `until`.")
    if day and not 1970 < day.year < 3000:
        raise InputError("`day` must lie between 1971 and 2999.")
    if day:
        period = Paging(since=patient.midnight(day), until=patient.midnight(day + timedelta(1)))
    span = bounds(period, database.now(), HOUR_S, LONGEST_HEART_S)
    with database.queries.snapshot() as db:
        record = pulse.minutes(db, pulse.of_patient(patient.id), *span)
        return as_json(pulse.with_neighbours(db, patient.id, record))
