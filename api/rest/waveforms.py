"""What a waveform sensor saw: its trace, and the heart's rate and variability."""

from fastapi import APIRouter, Response
from sqlalchemy import Connection

from api.rest.bodies import as_json
from api.rest.dependencies import READ_ROLES, DatabaseDep, PatientDep, QueriesDep
from api.rest.openapi import openapi
from api.rest.paging import TheirPeriod, ThePeriod, bounds
from gateway.control.waveform.device import WaveformDevice
from gateway.store import schema
from gateway.store.clinic import assignments
from gateway.store.sensors import pulse, traces
from gateway.store.sensors.pulse import HeartRecord
from gateway.store.sensors.traces import Trace

TRACE_S = 10.0
HOUR_S = 3600.0
LONGEST_HEART_S = 25 * HOUR_S

router = APIRouter(prefix="/v1", tags=["Waveforms"], dependencies=READ_ROLES)


@router.get("/devices/{device}/trace", **openapi(Trace))
def get_trace(
    device: str, database: DatabaseDep, queries: QueriesDep, period: ThePeriod
) -> Response:
    """Give up to two minutes of the waveform: by default the present wearer's latest 10 s."""
    sensor = queries.registered_as(device, WaveformDevice, "a waveform sensor")
    whose = queries.seen(device, schema.windows)
    if period.since is None and period.until is None:
        whose.append(schema.windows.c.wearing == queries.wearing(device))
    usual_s = min(TRACE_S, traces.MOST_SAMPLES / (sensor.rate_hz or 1) / 2)

    def trace(db: Connection) -> Trace:
        end = period.since + usual_s if period.since else traces.latest_end(db, whose)
        span = bounds(period, end or database.now(), usual_s, traces.LONGEST_S)
        return traces.trace(db, sensor, whose, *span)

    return as_json(queries.read(trace))


@router.get("/devices/{device}/heart", **openapi(HeartRecord))
def get_device_heart(
    device: str, database: DatabaseDep, queries: QueriesDep, period: ThePeriod
) -> Response:
    """Give an ECG's or a strap's minutes, whoever wore it."""
    queries.registered_as(device, WaveformDevice, "a waveform sensor")
    whose = queries.seen(device, schema.windows)
    span = bounds(period, database.now(), HOUR_S, LONGEST_HEART_S)
    return as_json(queries.read(lambda db: pulse.minutes(db, whose, *span)))


@router.get("/patients/{patient}/heart", **openapi(HeartRecord))
def get_heart(patient: PatientDep, database: DatabaseDep, period: TheirPeriod) -> Response:
    """Give heart rate and variability by the minute: of the last hour, and at most of a day."""
    span = bounds(period, database.now(), HOUR_S, LONGEST_HEART_S)
    whose = assignments.worn_by(patient.id, schema.windows)
    whose.append(schema.windows.c.device.in_(pulse.SENSORS))
    return as_json(database.queries.read(lambda db: pulse.minutes(db, whose, *span)))
