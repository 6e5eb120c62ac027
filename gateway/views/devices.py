"""A device of any kind, as REST shows it. A new kind adds its view to `DeviceView` and `_VIEWS`."""

from collections.abc import Callable
from functools import partial
from typing import Any

from msgspec import structs
from sqlalchemy import select

from gateway.control.kinds import KINDS
from gateway.store import schema
from gateway.store.rows import AnyRow, utc, utc_or_none
from gateway.store.selects import Listing
from gateway.views.insoles import FaultView, InsoleView, LoadChangeView, RecordingView, insole_view
from gateway.views.sensors import MotionView, WaveformView, motion_view, waveform_view

__all__ = [
    "DEVICES",
    "DeviceView",
    "FaultView",
    "InsoleView",
    "LoadChangeView",
    "MotionView",
    "RecordingView",
    "WaveformView",
    "device_view",
    "worn_by",
]

DeviceView = InsoleView | RecordingView | MotionView | WaveformView


def device_view(row: AnyRow) -> DeviceView:
    """Show a row of `devices`, joined with its state."""
    kind = KINDS[row.kind]
    device, state = kind.decode_device(row.registration), kind.decode_state(row.state)
    common = {
        "id": device.id,
        "patient": row.patient,
        "gateway": row.gateway,
        "status": state.status,
        "created": utc(row.created_at),
        "last_seen": utc_or_none(state.seen_at),
        "retired": utc_or_none(row.retired_at),
        "command_problem": None if row.retired_at else state.reconciler.problem,
        "identity_problem": None if row.retired_at else state.runs.problem(state.seen_at),
    }
    view = _VIEWS[kind.name](device, state, common)
    if row.retired_at is not None:
        return structs.replace(view, state="retired", condition="retired")
    return structs.replace(view, condition="never_connected") if state.seen_at is None else view


_VIEWS: dict[str, Callable[[Any, Any, dict[str, Any]], DeviceView]] = {
    "insole": insole_view,
    "recording": partial(insole_view, kind=RecordingView),
    "motion": motion_view,
    "waveform": waveform_view,
}
_PRESENT = (schema.assignments.c.device == schema.devices.c.id) & ~schema.assignments.c.ended
DEVICES = Listing(
    select(schema.devices, schema.states.c.state, schema.assignments.c.patient)
    .join(schema.states)
    .outerjoin(schema.assignments, _PRESENT),
    schema.devices.c.number,
    schema.devices.c.created_at,
    device_view,
)


def worn_by(patient: str) -> Listing[DeviceView]:
    """Return the devices that a patient has now."""
    return DEVICES.where(schema.assignments.c.patient == patient)
