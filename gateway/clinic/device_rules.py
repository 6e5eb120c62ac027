"""What deserves an alert about a device, in words that end with the next step."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec import structs

from gateway.store.clinic.alerts import AlertKind, AlertOccurrence, Evidence, Finding
from gateway.store.devices import DeviceView, FaultView, InsoleView, LoadChangeView, MotionView
from gateway.store.rows import as_text
from pipelines.faults.swap import Swap

LOW_CHARGE, RECHARGED = 0.15, 0.25

_REPLACE = "replace the insole, and calibrate anew as repaired"
_FAULTS = {
    "dead": ("reads nothing", f"Check the insole's connector. If that does not help, {_REPLACE}."),
    "stuck": (
        "is stuck on one value",
        f"Take the insole out, and look for a fold or moisture. If there is none, {_REPLACE}.",
    ),
    "offset": (
        "reads a load where there is none",
        "Look for something that presses on it, such as a fold, a pebble or tight lacing. "
        f"If there is nothing, {_REPLACE}.",
    ),
    "noise": ("is noisy", f"Dry and reseat the connector. If that does not help, {_REPLACE}."),
}
_SWAPS: dict[Swap, tuple[str, str]] = {
    "other_foot_mirrored": (
        "seems to be on the other foot",
        "a mirror image of the other shoe's",
    ),
    "other_foot": ("seems to read the other foot", "the other shoe's"),
    "mirrored": ("seems to be mirrored", "a mirror image of its own"),
}


class _Matter(NamedTuple):
    """`which` tells a device's matters of one kind apart."""

    kind: AlertKind
    what: str
    reason: str
    evidence: Evidence = Evidence()
    which: object = None


def of_device(
    view: DeviceView, silent_since: float | None, was_low: bool, swap: Swap | None, now: float
) -> Iterator[AlertOccurrence]:
    """Yield what is wrong with a device now."""
    matters = list(_of_supply(view, silent_since, was_low, now))
    name, foot = "Motion sensor" if isinstance(view, MotionView) else "Waveform sensor", None
    if isinstance(view, InsoleView):
        name, foot = f"{view.foot.capitalize()} shoe", view.foot
        matters = [*_of_shoe(view, swap), *matters]
    for kind, what, reason, evidence, which in matters:
        evidence = structs.replace(evidence, foot=foot)
        yield AlertOccurrence(
            key=as_text([kind, view.id, which]),
            patient=view.patient,
            device=view.id,
            first_at=silent_since if kind == "silent" and silent_since else now,
            last_at=now,
            finding=Finding(kind=kind, title=f"{name}: {what}", reason=reason, evidence=evidence),
        )


def _of_supply(
    view: DeviceView, silent_since: float | None, was_low: bool, now: float
) -> Iterator[_Matter]:
    told = (view.radio and view.radio.battery, view.status and view.status.charge)
    last = view.battery.charge if isinstance(view, InsoleView) else None
    charge = next((one for one in told if isinstance(one, float)), last)
    if charge is not None and charge <= (RECHARGED if was_low else LOW_CHARGE):
        reason = f"It was down to {100 * charge:.0f} %. Charge it."
        yield _Matter("battery_low", "battery low", reason)
    if silent_since is not None:
        hours = (now - silent_since) / 3600
        reason = f"Nothing has come from it for over {hours:.3g} hours. Is it charged and in reach?"
        yield _Matter("silent", "silent", reason)


def _of_shoe(shoe: InsoleView, swap: Swap | None) -> Iterator[_Matter]:
    yield from (_of_change(change) for change in shoe.load_changes if change.unsettled)
    yield from map(_of_fault, shoe.faults)
    if shoe.too_few_sensors:
        reason = (
            "Half or more of the loaded sensors are faulty, so its strides give only their times "
            f"and no pressure limit is applied. Check the connector, or {_REPLACE}."
        )
        yield _Matter("too_few_sensors", "too few sensors work", reason)
    if shoe.clipped:
        reason = (
            f"Readings stop at the top of their range at {_named(shoe.clipped)}, so the peaks "
            "shown are lower bounds and a limit may be missed. Lower the insole's gain and set "
            "its new scale, or use an insole with a wider range."
        )
        evidence = Evidence(sensors=tuple(shoe.clipped))
        yield _Matter("sensors_clipped", "peaks are cut off", reason, evidence)
    if shoe.calibration_problem:
        reason = (
            f"{shoe.calibration_problem} Check the insole's gain, its connector and its scale. "
            "The shoe tries again by itself as the wearer walks."
        )
        yield _Matter("calibration_refused", "cannot calibrate", reason)
    if swap:
        what, like = _SWAPS[swap]
        reason = (
            f"Its latest calibration is more like {like} earlier one than like its own, so its "
            "figures may be of the wrong foot or side. Check that each insole and its electronics "
            "are in their own shoe, the right way up. If all is right, take the shoe from the "
            "patient and assign it again."
        )
        yield _Matter("shoes_swapped", what, reason)


def _of_change(change: LoadChangeView) -> _Matter:
    region = change.region.replace("_", " ")
    size = f"{'up' if change.factor > 1 else 'down'} {100 * abs(change.factor - 1):.0f} %"
    if change.factor >= 3:
        size = (
            f"{change.factor:.0f} times as high" if change.factor < 20 else "where there was none"
        )
    reason = (
        f"{change.reason} Look at that part of the foot, the footwear and the insole. Then give "
        "your verdict: the foot or footwear, or the sensor."
    )
    evidence = Evidence(
        sensor=change.sensor,
        sensors=tuple(change.sensors),
        region=change.region,
        factor=change.factor,
    )
    which = [change.stride, change.sensor]
    return _Matter("load_changed", f"{region} load {size}", reason, evidence, which)


def _of_fault(fault: FaultView) -> _Matter:
    if fault.declared:
        how = "was marked as faulty by a person"
        step = f"If that was a mistake, take the verdict back. Otherwise {_REPLACE}."
    elif fault.fault in _FAULTS:
        how, step = _FAULTS[fault.fault]
    else:
        how = f"reads {100 * fault.gain:.0f} % of what it should" if fault.gain else "reads wrongly"
        step = (
            "Look at that part of the foot first, since a real change reads the same. If it is "
            f"one, give the verdict that it is the foot. Otherwise {_REPLACE}."
        )
    reason = f"It {how}, and is estimated from the others. {step}"
    what, evidence = f"sensor {fault.sensor} is faulty", Evidence(sensor=fault.sensor)
    return _Matter("sensor_fault", what, reason, evidence, fault.sensor)


def _named(sensors: Sequence[int]) -> str:
    if len(sensors) > 8:
        return f"{len(sensors)} sensors"
    return f"sensor{'s' * (len(sensors) > 1)} {', '.join(map(str, sensors))}"
