"""A shoe, or one foot of an uploaded recording, as REST shows it."""

from datetime import datetime
from typing import Any

from msgspec import Struct, field

from gateway.control.insole.device import Device, Settings
from gateway.control.insole.full_request import FullRequestProgress, RequestState
from gateway.control.insole.load_changes import Cause, SensorChange, describe
from gateway.control.insole.state import GATHERING, READY, TRAINING, InsoleState
from gateway.control.insole.validation import Accuracy, Validation
from gateway.control.registration import Scale
from gateway.store.rows import utc
from gateway.views.device_common import CommonView, Condition
from pipelines.energy.boards import PlatformName, name_of
from pipelines.energy.model import Energy
from pipelines.faults.symptoms import FaultKind
from pipelines.gait.curves import Points
from pipelines.gait.layout import Foot, Layout


class FaultView(Struct):
    """A faulty sensor. `gain` is what it reads over what it should.

    It is `declared` if a person has said so.
    """

    sensor: int
    fault: FaultKind
    gain: float | None
    declared: bool = False


class LoadChangeView(Struct, kw_only=True):
    """A lasting rise or fall of load, from `stride` on. `sensor` changed most, by `factor`.

    It is an open question while any of its `sensors` are `unsettled`.
    """

    sensor: int
    sensors: list[int]
    region: str
    factor: float
    stride: int
    unsettled: list[int]
    cause: Cause | None
    reason: str


class BatteryView(Struct, kw_only=True):
    """The last reported charge, and what the energy model makes of it."""

    charge: float | None
    modelled_hours_left: float | None
    drain_over_model: float
    goal_hours_left: float | None
    goal_reachable: bool | None


class WhatIfView(Struct, kw_only=True):
    """What a plan would have saved a device that takes none. Its own strides are all measured.

    `error` compares what the plan would have estimated with some of the latest strides, none of
    them escalated. `platform` is null if the device's settings have figures of their own.
    """

    sample_share: float
    share_with_audits: float
    platform: PlatformName | None
    energy: Energy
    error: dict[str, Accuracy | None]


class FullRequestView(Struct, kw_only=True):
    """A person's request for full strides. Only those walked after it count as `arrived`.

    It is `waiting` for the shoe's answer until it `expires`, and `cut_short` if the shoe went back
    to its plan before it had sent them all.
    """

    command: int
    strides: int
    arrived: int
    state: RequestState
    expires: datetime


class InsoleView(CommonView, kw_only=True, tag="insole"):
    """A shoe. `activity` is the one whose plan is in force, and `activities` all that have one.

    `believed` are the sensors whose fault a person has overruled, and `clipped` those that often
    reach the top of their range. It is `amending` while stored strides are being read again.
    A `curve` stands in place of `scale`. With an empty `unit`, the readings are raw counts.
    One that `reads_all` takes no plan, and has a `what_if` once it is calibrated.
    Its plan is `aimed_at` the metrics of its wearer's limits and sites, or `aim_problem` says why
    it is not. With `manual_plan`, a person chose the plan, and the gateway leaves it.
    It follows `plan`, and has yet to confirm any `awaited_plan`. `full_request` is the latest,
    unless that has failed or expired.
    """

    foot: Foot
    layout: str
    sensors: int
    unit: str
    rate_hz: float
    scale: Scale
    settings: Settings
    calibration_strides_held: int
    strides: int
    sparse: int
    faults: list[FaultView]
    suspects: list[int]
    audited: dict[str, Accuracy | None]
    full_allowance: float
    energy: Energy
    battery: BatteryView
    activity: str | None
    activities: list[str]
    load_changes: list[LoadChangeView] = field(default_factory=list)
    believed: list[int] = field(default_factory=list)
    clipped: list[int] = field(default_factory=list)
    too_few_sensors: bool = False
    calibration_problem: str | None = None
    amending: bool = False
    curve: Points | None = None
    reads_all: bool = False
    what_if: WhatIfView | None = None
    aimed_at: list[str] = field(default_factory=list)
    aim_problem: str | None = None
    manual_plan: bool = False
    awaited_plan: int | None = None
    full_request: FullRequestView | None = None


class RecordingView(InsoleView, kw_only=True, tag="recording"):
    """One foot of an uploaded file."""


def insole_view(
    device: Device, state: InsoleState, common: dict[str, Any], kind: type[InsoleView] = InsoleView
) -> InsoleView:
    detector, battery, profiles = state.quality.detector, state.battery, state.profiles
    wearing, clipping = state.wearers.current.number, state.quality.clipping
    goal_h = device.settings.battery_hours
    density, extras = state.sampling(device.layout.size)
    energy = device.energy.given(extras)
    drawn = extras.added_to(density, device.layout.size)
    versions = {name: profile.model_version for name, profile in profiles.inactive.items()}
    versions[profiles.activity] = state.model_version
    in_use = common["retired"] is None
    awaits_plan = in_use and state.reconciler.unconfirmed
    return kind(
        **common,
        foot=device.foot,
        layout=device.layout.name,
        sensors=device.layout.size,
        unit=device.layout.unit,
        rate_hz=device.rate_hz,
        scale=device.scale,
        curve=device.curve,
        settings=device.settings,
        state=state.phase,
        condition=_condition(state),
        plan=state.reconciler.reported,
        awaited_plan=state.reconciler.desired if awaits_plan else None,
        full_request=_full_request(state.full_request) if in_use and state.full_request else None,
        calibration_strides_held=len(state.calibration.packets),
        strides=state.strides,
        sparse=state.sparse,
        faults=[
            FaultView(s, f.kind, f.gain, f.declared) for s, f in sorted(detector.faults.items())
        ],
        suspects=detector.suspicion.sensors if detector.suspicion else [],
        audited=(Validation() if state.reads_all else state.quality.validation).accuracy(),
        full_allowance=round(state.quality.full_credit.balance, 2),
        energy=energy.with_full_strides(density),
        battery=BatteryView(
            charge=battery.charge,
            modelled_hours_left=None if state.reads_all else battery.hours_left(energy, drawn),
            drain_over_model=round(battery.drain, 3),
            goal_hours_left=None if goal_h is None else max(0.0, goal_h - battery.used_h),
            goal_reachable=None if goal_h is None or not state.model_version else not battery.short,
        ),
        activity=profiles.activity or None,
        activities=sorted(
            name for name, model_version in versions.items() if name and model_version
        ),
        load_changes=[_load_change(one, device.layout) for one in state.changes.groups(wearing)],
        believed=sorted(state.changes.overruled(wearing)),
        clipped=sorted(clipping.ceilings) if clipping.often else [],
        too_few_sensors=state.quality.too_few,
        calibration_problem=state.calibration.problem,
        # A home gateway on an earlier release never reviews its stored strides.
        amending=bool(state.backlog.amendments)
        if common["gateway"]
        else state.amending(device.settings),
        reads_all=state.reads_all,
        what_if=_what_if(device, state),
        manual_plan=state.manual_override,
        aimed_at=[] if state.manual_override else list(state.aiming.trained),
        aim_problem=state.aiming.problem(
            device, manual_plan=state.manual_override, ready=state.stage is READY
        ),
    )


def _condition(state: InsoleState) -> Condition:
    if state.stage is GATHERING:
        return "calibrating"
    if state.stage is TRAINING:
        return "training"
    return "sparse" if state.reconciler.reported else "full"


def _full_request(request: FullRequestProgress) -> FullRequestView:
    return FullRequestView(
        command=request.command,
        strides=request.strides,
        arrived=request.arrived,
        state=request.state,
        expires=utc(request.expires_at),
    )


def _what_if(device: Device, state: InsoleState) -> WhatIfView | None:
    if not (state.reads_all and state.model_version) or state.density is None:
        return None
    sensors = device.layout.size
    return WhatIfView(
        sample_share=round(state.density / sensors, 6),
        share_with_audits=round(state.extras.added_to(state.density, sensors) / sensors, 6),
        platform=name_of(device.energy.platform),
        energy=device.energy.given(state.extras).with_full_strides(state.density),
        error=state.quality.validation.accuracy(),
    )


def _load_change(group: list[SensorChange], layout: Layout) -> LoadChangeView:
    lead, causes = group[0], {one.cause for one in group}
    return LoadChangeView(
        sensor=lead.sensor,
        sensors=sorted(one.sensor for one in group),
        region=layout.sensors[lead.sensor].region,
        factor=round(lead.factor, 2),
        stride=lead.since.packet,
        unsettled=sorted(one.sensor for one in group if one.cause is None),
        cause=None if None in causes else "foot" if "foot" in causes else "sensor",
        reason=describe(group, layout),
    )
