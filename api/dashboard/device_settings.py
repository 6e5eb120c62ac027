"""A device's settings in plain words. Their defaults and bounds are those that the gateway uses."""

from typing import Any, Literal, NamedTuple

import msgspec
from fastapi import APIRouter, Response
from msgspec import Struct, inspect, structs

from api.rest.bodies import as_json
from api.rest.dependencies import QueriesDep
from gateway.control.insole.device import Device
from gateway.control.kinds import AnyDevice
from gateway.control.motion.device import MotionDevice
from pipelines.energy.boards import name_of, platform_of
from pipelines.gait.metrics import metrics_of
from pipelines.sampling.features import needs
from pipelines.walks.labels import label_of

router = APIRouter()

Control = Literal["number", "switch", "choice", "choices", "file"]


class Wording(NamedTuple):
    """How one setting is put to a person. With the unit %, it is stored as a share."""

    label: str
    hint: str = ""
    unit: str = ""
    choices: dict[Any, str] | None = None
    advanced: bool = False


_PRIORITY = Wording("Priority", "Higher keeps more of its samples when the link is scarce.")
SHOE = {
    "k": Wording("Sensors read at once", "At most. More is more exact, and takes more power."),
    "calibration_strides": Wording("Calibration", "Read in full, to learn a plan from.", "strides"),
    "relearn": Wording("Calibrate again when the gait changes"),
    "battery_hours": Wording(
        "A charge must last", "It reads less to last so long. Empty sets no goal.", "hours"
    ),
    "platform": Wording(
        "Board",
        "Its power figures give the battery's modelled life.",
        choices={"hermes": "HERMES (Bluetooth Classic)", "nrf52840": "nRF52840", "esp32": "ESP32"},
    ),
    "priority": _PRIORITY._replace(advanced=True),
    "metrics": Wording(
        "Figures to plan for", "A patient's limits and sites are planned for too.", advanced=True
    ),
    "planner": Wording(
        "Planner",
        choices={
            "field": "Field: rebuilds the whole stance",
            "pcss": "PCSS: changing sensors",
            "svd": "SVD: fixed sensors, for the whole sole",
            "cica": "CICA: fixed sensors, for the figures",
        },
        advanced=True,
    ),
    "tolerate": Wording("Failures to plan for", "Only with PCSS or SVD.", "sensors", advanced=True),
    "cross_check": Wording(
        "Finding faulty sensors",
        choices={
            "field": "Compare with recent strides",
            "subsets": "Also with three groups of sensors",
            "off": "Do not check",
        },
        advanced=True,
    ),
    "audit_strides": Wording("Longest gap between validations", unit="strides", advanced=True),
    "full_share": Wording("Strides that the gateway may ask for in full", unit="%", advanced=True),
    "escalated_share": Wording(
        "Unusual strides that the shoe may send in full", "0 turns this off.", "%", advanced=True
    ),
    "estimate_gain_faults": Wording(
        "Take a lasting change at one or two sensors for a fault",
        "This hides a real hot spot, so it is for test rigs only.",
        advanced=True,
    ),
    "harvester": Wording("Energy harvesters", "A JSON file of their parameters.", advanced=True),
}
MOTION = {
    "method": Wording(
        "Sampling",
        "Once it is trained.",
        choices={
            "allocated": "Share out the samples",
            "power_tree": "Wake sensors by a tree",
            "full": "Read everything",
        },
    ),
    "share": Wording("Samples to read", "When they are shared out.", "%"),
    "weight": Wording("Weight of power in the tree", "Higher wakes fewer sensors.", advanced=True),
}
COMPRESSING = {
    "min_snr_db": Wording("Required quality", "The signal-to-noise ratio to aim for.", "dB"),
    "calibration_s": Wording("Calibration", "Sent in full, to train on.", "seconds"),
    "priority": _PRIORITY._replace(advanced=True),
    "method": Wording(
        "Rebuilding",
        choices={
            "learned": "By a model learned from the wearer",
            "union": "Basis pursuit, weighted by frequency of use",
            "weighted": "Basis pursuit, weighted by size",
            "bp": "Basis pursuit",
        },
        advanced=True,
    ),
    "audit_windows": Wording("Gap between validations", unit="windows", advanced=True),
    "parts": Wording(
        "Packets a window",
        "With more, a lost one costs less.",
        choices={2**power: str(2**power) for power in range(7)},
        advanced=True,
    ),
}
ECG = {"sleep": Wording("Sleep between beats", "It saves power, but may miss an early beat.")}


class Setting(Struct, kw_only=True):
    """One control of the form. A `value` that is none of its `choices` is someone's own."""

    name: str
    label: str
    hint: str
    unit: str
    advanced: bool
    control: Control
    value: Any
    default: Any
    choices: list[tuple[Any, str]] = []
    whole: bool = False
    least: float | None = None
    most: float | None = None
    optional: bool = False


def settings_of(device: AnyDevice) -> list[Setting]:
    """Return the settings that have an effect on a device, in the order of its form."""
    if isinstance(device, Device):
        wordings = SHOE
    elif isinstance(device, MotionDevice):
        wordings = MOTION
    else:
        wordings = {"compressed": COMPRESSING, "heart": ECG}.get(device.mode, {})
    declared = inspect.type_info(type(device.settings))
    assert isinstance(declared, inspect.StructType)
    fields = {field.name: field for field in declared.fields}
    found = [_setting(device, fields[name], wording) for name, wording in wordings.items()]
    return [_for_shoe(one, device) for one in found] if isinstance(device, Device) else found


def _setting(device: AnyDevice, field: inspect.Field, wording: Wording) -> Setting:
    setting = Setting(
        name=field.name,
        label=wording.label,
        hint=wording.hint,
        unit=wording.unit,
        advanced=wording.advanced,
        control="choice" if wording.choices else "file",
        value=msgspec.to_builtins(getattr(device.settings, field.name)),
        default=msgspec.to_builtins(field.default),
        choices=list((wording.choices or {}).items()),
        optional=field.default is None,
    )
    kind = field.type
    while isinstance(kind, inspect.Metadata | inspect.UnionType):
        kind = kind.type if isinstance(kind, inspect.Metadata) else kind.types[0]
    if isinstance(kind, inspect.BoolType):
        setting.control = "switch"
    elif isinstance(kind, inspect.IntType | inspect.FloatType):
        setting.control = "number"
        setting.whole = isinstance(kind, inspect.IntType)
        setting.least = kind.gt if kind.ge is None else kind.ge
        setting.most = kind.le
    return setting


def _for_shoe(setting: Setting, shoe: Device) -> Setting:
    """Fill in what depends on the shoe's layout, or is stored in another form than is shown."""
    match setting.name:
        case "k":
            return structs.replace(setting, most=shoe.layout.size)
        case "platform":
            named = name_of(platform_of(shoe.settings.platform))
            usual = name_of(platform_of(type(shoe.settings)().platform))
            return structs.replace(setting, value=named or setting.value, default=usual)
        case "metrics":
            layout = shoe.layout
            further = [name for region in layout.further_regions for name in metrics_of(region)]
            usable = [
                one for one in (*shoe.task.calculator.names, *further) if needs([one], layout)
            ]
            names = dict.fromkeys([*shoe.settings.metrics, *usable])
            choices = [(name, label_of(name)) for name in names]
            return structs.replace(setting, control="choices", choices=choices)
    return setting


@router.get("/devices/{device}/settings")
def _settings(device: str, queries: QueriesDep) -> Response:
    registration = queries.any_registration(device)
    return as_json({"settings": registration.settings, "form": settings_of(registration)})
