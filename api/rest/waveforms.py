"""What a waveform sensor saw: its trace, and the heart's rate and variability."""

from fastapi import APIRouter, Response

from api.rest.access import READ_ROLES
from api.rest.bodies import as_json
from api.rest.dependencies import DatabaseDep, PatientDep, QueriesDep
from api.rest.openapi import openapi
from api.rest.paging import PatientPeriodDep, PeriodDep, bounds
from gateway.control.waveform.device import WaveformDevice
from gateway.views import pulse, traces
from gateway.views.pulse import HeartRecord
from gateway.views.traces import Trace

TRACE_S = 10.0
HOUR_S = 3600.0
LONGEST_HEART_S = 25 * HOUR_S

router = APIRouter(prefix="/v1", tags=["Waveforms"], dependencies=READ_ROLES)


@router.get("/devices/{device}/trace", **openapi(Trace))
def get_trace(
    device: str, database: DatabaseDep, queries: QueriesDep, period: PeriodDep
) -> Response:
    """Give up to two minutes of the waveform: by default the present wearer's latest 10 s."""
    sensor = queries.registered_as(device, WaveformDevice, "a waveform sensor")
    latest = period.since is None and period.until is None
    chosen = traces.of_device(queries, device, present_wearer=latest)
    usual_s = min(TRACE_S, traces.MOST_SAMPLES / (sensor.rate_hz or 1) / 2)
    with queries.snapshot() as db:
        end = period.since + usual_s if period.since else traces.latest_end(db, chosen)
        span = bounds(period, end or database.now(), usual_s, traces.LONGEST_S)
        trace = traces.trace(db, sensor, chosen, *span)
    return as_json(trace)


@router.get("/devices/{device}/heart", **openapi(HeartRecord))
def get_device_heart(
    device: str, database: DatabaseDep, queries: QueriesDep, period: PeriodDep
) -> Response:
    """Give an ECG's or a strap's minutes, whoever wore it."""
    queries.registered_as(device, WaveformDevice, "a waveform sensor")
    chosen = traces.of_device(queries, device, present_wearer=False)
    span = bounds(period, database.now(), HOUR_S, LONGEST_HEART_S)
    return as_json(queries.read(lambda db: pulse.minutes(db, chosen, *span)))


@router.get("/patients/{patient}/heart", **openapi(HeartRecord))
def get_heart(patient: PatientDep, database: DatabaseDep, period: PatientPeriodDep) -> Response:
    """Give heart rate and variability by the minute: of the last hour, and at most of a day."""
    span = bounds(period, database.now(), HOUR_S, LONGEST_HEART_S)
    chosen = pulse.of_patient(patient.id)
    return as_json(database.queries.read(lambda db: pulse.minutes(db, chosen, *span)))
