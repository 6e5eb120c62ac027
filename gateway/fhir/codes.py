"""The codes and units of the FHIR export. Ours stand wherever no standard one was checked."""

from collections.abc import Sequence
from typing import Any

from pipelines.gait.body_weight import FORCE_PCT
from pipelines.gait.insoles import MOTICON_16
from pipelines.gait.metrics import full_calculator_for
from pipelines.walks.bands import SHARES
from pipelines.walks.labels import SiteNames, label_of
from pipelines.walks.loads import loads_among
from pipelines.walks.summary import RHYTHM, TIMES, TOTALS

SYSTEM = "urn:solebase:fhir:gait"

_MDC = "urn:iso:std:iso:11073:10101"
_SNOMED = "http://snomed.info/sct"
_UCUM = {
    "s": "s",
    "%": "%",
    "% BW": "%",
    "N": "N",
    "kPa": "kPa",
    "N·s": "N.s",
    "kPa·s": "kPa.s",
    "steps": "{steps}",
    "strides": "{strides}",
    "steps/min": "{steps}/min",
}
_SYMMETRY = "_symmetry_pct"
_OTHERS = {
    "measured": "Measured in full",
    "estimated": "Estimated in part from sparse readings",
    "strides": "Steady strides behind the mean",
    "summed": "Strides in the sum",
    "low": "Mean lower bound of the strides' 90 % intervals",
    "high": "Mean upper bound of the strides' 90 % intervals",
}
_SUSTAINED = {
    "sustained_s": "Time that a place stayed loaded past its limit, in standing or sitting",
    "sustained_typical": "Median pressure during that time",
    "sustained_level": "The limit's level",
}


def _coded(system: str, code: str, text: str) -> dict[str, Any]:
    return {"coding": [{"system": system, "code": code}], "text": text}


GATEWAY = _coded(_MDC, "531981", "MDC_MOC_VMS_MDS_AHD")
INSOLE = _coded(_MDC, "65573", "MDC_MOC_VMS_MDS_SIMP")
FEET = {
    "left": _coded(_SNOMED, "22335008", "Left foot"),
    "right": _coded(_SNOMED, "7769000", "Right foot"),
}
CATEGORIES = [
    _coded("http://terminology.hl7.org/CodeSystem/observation-category", "activity", "Activity"),
    _coded(
        "http://hl7.org/fhir/uv/phd/CodeSystem/PhdObservationCategories",
        "phd-observation",
        "From a personal health device",
    ),
]


def symmetry_of(metric: str) -> str:
    return metric.removesuffix("_s") + _SYMMETRY


def concept(code: str, sites: SiteNames | None = None) -> dict[str, Any]:
    if code == "steps":
        return _coded("http://loinc.org", "55423-8", "Steps")
    return _coded(SYSTEM, code, _display(code, sites))


def quantity(value: float, unit: str) -> dict[str, Any]:
    """Return a Quantity. A unit that is not known gets no code, and no unit is made up."""
    if unit in _UCUM:
        coded = {"system": "http://unitsofmeasure.org", "code": _UCUM[unit]}
        return {"value": value, "unit": unit, **coded}
    return {"value": value} | ({"unit": unit} if unit.strip() else {})


def code_system() -> dict[str, Any]:
    """Return our CodeSystem. Sites and a layout's own regions add codes on the same pattern."""
    calculator = full_calculator_for(MOTICON_16, 1)
    stored, derived = calculator.names[: calculator.basic], calculator.names[calculator.basic :]
    names = [*TOTALS[1:], *RHYTHM, *stored, *TIMES, *map(symmetry_of, ("stance_s", "swing_s"))]
    names += [*_symmetries(stored), *_OTHERS, *derived, *_symmetries(derived)]
    names += [FORCE_PCT, *SHARES.values(), *loads_among(calculator.names), *_SUSTAINED]
    return {
        "resourceType": "CodeSystem",
        "id": "gait",
        "url": SYSTEM,
        "name": "SolebaseGait",
        "title": "Solebase gait measurements",
        "status": "active",
        "description": "The figures of a walk or a day, as Solebase's manual defines them.",
        "caseSensitive": True,
        "content": "fragment",
        "concept": [{"code": name, "display": _display(name)} for name in names],
    }


def _symmetries(metrics: Sequence[str]) -> list[str]:
    return [symmetry_of(name) for name in metrics if name.endswith(("peak", "_pti"))]


def _display(code: str, sites: SiteNames | None = None) -> str:
    if code.endswith(_SYMMETRY):
        metric = code.removesuffix(_SYMMETRY)
        label = label_of(f"{metric}_s" if f"{metric}_s" in TIMES else metric, sites)
        return f"{label} symmetry"
    return _OTHERS.get(code) or _SUSTAINED.get(code) or label_of(code, sites)
