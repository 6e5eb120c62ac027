"""A patient's summaries as FHIR R4 resources, after HL7's Personal Health Device guide.

The guide's profiles want IEEE 11073 codes and identifiers, which insoles lack, so none is claimed.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from importlib.metadata import version
from typing import Any
from uuid import UUID

from gateway.clinic.limit_outcomes import outcomes_in
from gateway.control.insole.device import Device
from gateway.fhir import codes
from gateway.fhir.subject import Subject, gateway_id, system_of
from gateway.store.clinic.episodes import Episode
from gateway.store.clinic.summaries import Day, Walk
from gateway.store.rows import utc
from pipelines.gait.layout import Foot
from pipelines.walks.bands import SHARES
from pipelines.walks.labels import caveats, unit_for
from pipelines.walks.limit_notes import limit_notes
from pipelines.walks.loads import LOAD
from pipelines.walks.statistic import Statistic
from pipelines.walks.summary import TOTALS
from pipelines.walks.sustained import ENDING_GAP_S

Resource = dict[str, Any]

VERSION = version("solebase")

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_URI = "urn:ietf:rfc:3986"
_GATEWAY = "http://hl7.org/fhir/StructureDefinition/observation-gatewayDevice"
_UNCERTAIN = "The shoe's clock could not be placed exactly, so this may have been earlier."


def url_of(resource: Resource) -> str:
    """Return where a server keeps a resource, relative to its base."""
    return f"{resource['resourceType']}/{resource['id']}"


def searches_for(subject: str, namespace: UUID) -> dict[str, dict[str, str]]:
    """Return for each type the parameters that find what an installation wrote of a Patient."""
    patient = f"Patient/{subject}"
    return {
        "Observation": {"subject": patient, "identifier": f"{_URI}|"},
        "Device": {"patient": patient, "identifier": f"{system_of('device', namespace)}|"},
    }


def is_ours(resource: Resource, subject: str, namespace: UUID) -> bool:
    """Whether this installation wrote a resource that a server has, and of this Patient."""
    match resource:
        case {"resourceType": "Observation", "subject": {"reference": patient}}:
            gateway = {"reference": f"Device/{gateway_id(namespace)}"}
            marked = {"url": _GATEWAY, "valueReference": gateway} in resource.get("extension", ())
        case {"resourceType": "Device", "patient": {"reference": patient}}:
            systems = (one.get("system") for one in resource.get("identifier", ()))
            marked = system_of("device", namespace) in systems
        case _:
            return False
    return marked and bool(patient == f"Patient/{subject}")


def _text(text: str) -> str:
    """FHIR's strings hold no control character, and one would make a server refuse the lot."""
    return _CONTROL.sub("\ufffd", " ".join(text.split()))


class ResourceBuilder:
    """References are relative URLs, as on a server, or else `within_bundle` those of entries."""

    def __init__(self, subject: Subject, now: float, *, within_bundle: bool = False) -> None:
        self.subject = subject
        self.now = now
        self._gateway_id = gateway_id(subject.namespace)
        self._within_bundle = within_bundle

    def header(self) -> list[Resource]:
        """Return all that observations refer to: the Patient, the gateway and the insoles."""
        return [self._patient(), self._gateway(), *map(self._device, self.subject.shoes.values())]

    def of_summary(self, summary: Walk | Day) -> list[Resource]:
        return list(_Observer(self, summary).observations())

    def of_episode(self, episode: Episode) -> list[Resource]:
        parts = {"sustained_typical": episode.typical, "sustained_level": episode.limit.above}
        under_way = episode.end.timestamp() > self.now - ENDING_GAP_S
        own = {
            "status": "preliminary" if under_way else "final",
            "code": codes.concept("sustained_s"),
            "effectivePeriod": {"start": episode.start, "end": episode.end},
            "valueQuantity": codes.quantity(episode.loaded_s, "s"),
            "note": [{"text": _text(episode.sentence(self.subject.patient.sites))}],
            "bodySite": codes.FEET[episode.foot],
            "component": [
                {"code": codes.concept(name), "valueQuantity": codes.quantity(value, "kPa")}
                for name, value in parts.items()
            ],
        }
        return [self.observation(("sustained", episode.id), episode.device) | own]

    def observation(self, path: Sequence[object], device: str | None) -> Resource:
        """Return what every Observation has. One that no single insole made is the gateway's."""
        subject = self.subject
        number = subject.id_of("observation", *path)
        made_by = subject.id_of("device", device) if device in subject.shoes else self._gateway_id
        gateway = self._reference("Device", self._gateway_id)
        return {
            "resourceType": "Observation",
            "id": number,
            "extension": [{"url": _GATEWAY, "valueReference": gateway}],
            "identifier": [{"system": _URI, "value": f"urn:uuid:{number}"}],
            "category": codes.CATEGORIES,
            "subject": self._reference("Patient", subject.id),
            "device": self._reference("Device", made_by),
        }

    def _reference(self, kind: str, number: object) -> Resource:
        return {"reference": f"urn:uuid:{number}" if self._within_bundle else f"{kind}/{number}"}

    def _patient(self) -> Resource:
        patient = self.subject.patient
        identifiers = [self.subject.identifier("patient", patient.id)]
        if theirs := patient.identifier:
            identifiers.append({"system": theirs.system, "value": theirs.value})
        return {
            "resourceType": "Patient",
            "id": str(self.subject.id),
            "identifier": identifiers,
            "name": [{"text": _text(patient.name)}],
        }

    def _gateway(self) -> Resource:
        return {
            "resourceType": "Device",
            "id": self._gateway_id,
            "identifier": [{"system": _URI, "value": f"urn:uuid:{self.subject.namespace}"}],
            "deviceName": [{"name": "Solebase", "type": "model-name"}],
            "type": codes.GATEWAY,
            "version": [{"value": VERSION}],
        }

    def _device(self, device: Device) -> Resource:
        return {
            "resourceType": "Device",
            "id": self.subject.id_of("device", device.id),
            "identifier": [self.subject.identifier("device", device.id)],
            "deviceName": [
                {"name": f"{device.foot.capitalize()} insole", "type": "user-friendly-name"}
            ],
            "modelNumber": _text(device.layout.name) or "unnamed",
            "type": codes.INSOLE,
            "patient": self._reference("Patient", self.subject.id),
        }


class _Observer:
    """The observations of one walk or day."""

    def __init__(self, builder: ResourceBuilder, summary: Walk | Day) -> None:
        self._builder = builder
        self._patient = patient = builder.subject.patient
        self._summary = summary
        self._limits = outcomes_in(patient, summary)
        self._sites = {site.id: _text(site.name) for site in patient.sites}
        if isinstance(summary, Walk):
            self._name, start, end = f"walk-{summary.id}", summary.start, summary.end
        else:
            days = summary.day, summary.day + timedelta(days=1)
            self._name, (start, end) = str(summary.day), (utc(patient.midnight(d)) for d in days)
            end -= timedelta(milliseconds=1)  # A period includes its end.
        self._period = {"start": start, "end": end}
        self._status = "preliminary" if end.timestamp() > builder.now - 60 else "final"

    def observations(self) -> Iterator[Resource]:
        summary = self._summary
        notes = [*caveats(summary), *([_UNCERTAIN] if summary.time_uncertain else [])]
        if isinstance(summary, Walk) and summary.label:
            notes.append(f"Label: {summary.label}")
        elif isinstance(summary, Day) and summary.labels:
            notes.append(f"Labels: {' | '.join(summary.labels)}")
        for name in TOTALS:
            if (total := getattr(summary, name, None)) is not None:
                yield self._observation(name, None, total, unit_for(name), notes)
        symmetry = {codes.symmetry_of(name): one for name, one in summary.symmetry.items()}
        for name, statistic in (summary.metrics | symmetry).items():
            if statistic:
                yield self._of_statistic(name, None, statistic, unit_for(name), notes)
        for foot, part in summary.feet.items():
            banded = [*notes, f"Prescribed peak force: {part.band.text}."] if part.band else notes
            for name, statistic in part.metrics.items():
                if statistic:
                    its = banded if name in SHARES.values() else notes
                    yield self._of_statistic(
                        name, foot, statistic, _text(unit_for(name, part.unit)), its
                    )

    def _of_statistic(
        self, metric: str, foot: Foot | None, statistic: Statistic, unit: str, notes: Sequence[str]
    ) -> Resource:
        counted = "summed" if metric.endswith(LOAD) else "strides"
        parts: dict[str, tuple[float, str]] = {counted: (statistic.strides, "strides")}
        if statistic.estimated and statistic.low < statistic.high:
            parts |= {"low": (statistic.low, unit), "high": (statistic.high, unit)}
        return self._observation(metric, foot, statistic.value, unit, notes) | {
            "method": codes.concept("estimated" if statistic.estimated else "measured"),
            "component": [
                {"code": codes.concept(name), "valueQuantity": codes.quantity(*amount)}
                for name, amount in parts.items()
            ],
        }

    def _observation(
        self, metric: str, foot: Foot | None, value: float, unit: str, notes: Sequence[str]
    ) -> Resource:
        feet = self._summary.feet
        only = feet[foot] if foot else next(iter(feet.values())) if len(feet) == 1 else None
        common = self._builder.observation(
            (self._name, metric, foot), only.device if only else None
        )
        # A limit that was not checked may have no observation of its own, but steps always have.
        its_limits = (
            one
            for one in self._limits
            if (one.limit.metric, one.foot) == (metric, foot)
            or (metric, one.verdict) == ("steps", "not_checked")
        )
        notes = [*notes, *limit_notes(its_limits, self._patient.sites)]
        own = {
            "status": self._status,
            "code": codes.concept(metric, self._sites),
            "effectivePeriod": self._period,
            "valueQuantity": codes.quantity(value, unit),
            "note": [{"text": _text(note)} for note in notes],
            "bodySite": foot and codes.FEET[foot],
        }
        return common | {name: value for name, value in own.items() if value}
