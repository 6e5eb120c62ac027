"""The patient that an export is about, and the ids of their resources.

An id is the same in every export, so importing again adds nothing twice. It differs between
installations, and between two people who have had one patient id in turn.
"""

from dataclasses import dataclass
from typing import Self
from uuid import UUID, uuid5

from sqlalchemy import Connection

from gateway.control.insole.device import Device
from gateway.store.clinic import assignments, fhir_pushes, patients
from gateway.store.clinic.patients import Patient
from gateway.store.registrations import any_registration


def subject_id(namespace: UUID, registration: fhir_pushes.PatientRow) -> UUID:
    """The time counts too, since restoring a backup lets a row's number be given again."""
    when = registration.created_at.hex()
    return uuid5(namespace, f"patient/{registration.id}/{registration.number}/{when}")


def gateway_id(namespace: UUID) -> str:
    return str(uuid5(namespace, "gateway"))


def system_of(kind: str, namespace: UUID) -> str:
    """Return the Identifier system of an installation's own ids of patients or devices."""
    return f"urn:solebase:{kind}:{namespace}"


@dataclass(frozen=True)
class Subject:
    """A patient with their shoes. `id` is that of the Patient resource."""

    namespace: UUID
    id: UUID
    patient: Patient
    shoes: dict[str, Device]

    @classmethod
    def read(cls, db: Connection, patient: str) -> Self:
        found, namespace = patients.get(db, patient), fhir_pushes.namespace(db)
        (row,) = fhir_pushes.patient_rows(db, id=patient)
        worn = dict.fromkeys(one.device for one in assignments.of(patient).all(db))
        devices = (any_registration(db, device) for device in worn)
        shoes = {one.id: one for one in devices if isinstance(one, Device)}
        return cls(namespace, subject_id(namespace, row), found, shoes)

    def id_of(self, *path: object) -> str:
        """Return the id of one of the patient's other resources."""
        return str(uuid5(self.id, "/".join(map(str, path))))

    def identifier(self, kind: str, value: str) -> dict[str, str]:
        """Return this installation's own id of a patient or a device, as an Identifier."""
        return {"system": system_of(kind, self.namespace), "value": value}
