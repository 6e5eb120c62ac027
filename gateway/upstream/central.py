"""The central gateway's side of a sync. A home's token limits it to its devices and patients."""

import asyncio
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import msgspec
from sqlalchemy import Connection, select

from gateway.clinic import aiming, labelling, patient_changes
from gateway.errors import ConflictError
from gateway.ingest.database import Database
from gateway.ingest.transaction import Transaction
from gateway.protocol.upstream import (
    DeviceSnapshot,
    EraseAction,
    RemoteResult,
    SyncRequest,
    SyncResponse,
)
from gateway.store import audit, schema
from gateway.store.audit import Act
from gateway.store.clinic import patients
from gateway.store.clinic.patients import Patient
from gateway.store.database import upsert
from gateway.store.rows import as_text
from gateway.store.upstream import gateways, notices
from gateway.tokens import TokenScope
from gateway.upstream import replicate, weight_bearing
from gateway.upstream.validate import Rows, check_snapshot, decode_rows
from pipelines.errors import InputError

HEARTBEAT_COMMIT_S = 15.0
"""A home that has nothing new has its last contact stored at most this often."""

_links = schema.gateway_patients


async def receive(database: Database, scope: TokenScope, request: SyncRequest) -> SyncResponse:
    """Commit what can be accepted of a sync request, and respond with what was refused."""
    if request.is_empty and (
        response := await database.read(partial(_unchanged, database, scope, request))
    ):
        return response
    validated = await asyncio.to_thread(_ValidatedRequest.of, scope, request)
    return await database.transact(validated.store)


def _unchanged(
    database: Database, scope: TokenScope, request: SyncRequest, db: Connection
) -> SyncResponse | None:
    """Return the response to a heartbeat, or None if it needs a commit."""
    last = gateways.last_heard(db, scope.name)
    fresh = last and abs(database.now() - last.seen_at) < HEARTBEAT_COMMIT_S
    if last and fresh and last.report == as_text(request.status):
        return None if gateways.due(db, scope.name) else SyncResponse(batch=last.batch)
    return None


@dataclass
class _ValidatedRequest:
    """A sync request, with each device's rows decoded, or the reason that they cannot be."""

    scope: TokenScope
    request: SyncRequest
    devices: dict[str, tuple[DeviceSnapshot, Rows]] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, scope: TokenScope, request: SyncRequest) -> Self:
        orphans = request.rows.keys() - {snapshot.id for snapshot in request.snapshots}
        validated = cls(scope, request, {}, dict.fromkeys(orphans, "Its snapshot is missing."))
        for snapshot in request.snapshots:
            try:
                check_snapshot(snapshot)
                rows = decode_rows(snapshot, request.rows.get(snapshot.id, {}))
                validated.devices[snapshot.id] = snapshot, rows
            except InputError as error:
                validated.unreadable[snapshot.id] = str(error)
        return validated

    def store(self, tx: Transaction) -> SyncResponse:
        name, request = self.scope.name, self.request
        last = gateways.last_heard(tx.db, name)
        response = SyncResponse(batch=last.batch if last else 0)
        follows = request.batch - response.batch in (0, 1)  # If not, the home resends all.
        batch = request.batch if follows else response.batch
        gateways.heard(tx.db, name, batch, request.status, tx.now)
        for result in request.results:
            notices.note_result(tx.db, name, result.key, tx.now)
            gateways.close(tx.db, name, result)
        self._erase(tx)
        self._add_commands(tx, response)
        if response.awaiting_erasure:
            return response
        for patient, record in request.patients.items():
            try:
                self._put_patient(tx, patient, record)
                if self._last_record(tx, patient) is not None:
                    labelling.put_forwarded(tx, patient, name, request.labels.get(patient, []))
            except InputError as error:
                response.refused_patients[patient] = str(error)
        response.refused_devices = dict(self.unreadable)
        for device, (snapshot, rows) in self.devices.items():
            try:
                self._check_device(tx, snapshot)
                self._check_patients(tx, snapshot, rows)
                replicate.check(tx, snapshot, rows)
            except InputError as error:
                response.refused_devices[device] = str(error)
                continue
            replicate.put_snapshot(tx, name, snapshot)
            replicate.put_rows(tx, device, rows)
        response.watch_lists = aiming.of_home(tx.db, self.scope)
        response.weight_bearing = weight_bearing.changes_for(tx.db, self.scope)
        return response

    def _erase(self, tx: Transaction) -> None:
        name = self.scope.name
        for device, wearing in self.request.erased_wearings:
            if gateways.home_of(tx.db, device) == name:
                replicate.erase_wearing(tx, device, wearing)
        for patient in self.request.erased_patients:
            if self._last_record(tx, patient) is not None:
                patient_changes.erase(tx, patient, from_home=name)
                how = {"method": "DELETE", "path": f"/v1/patients/{patient}", "patient": patient}
                act = Act(by=name, role="gateway", address=None, status=204, device=None, **how)
                audit.add(tx.db, [(tx.now, act)])

    def _add_commands(self, tx: Transaction, response: SyncResponse) -> None:
        """Add the due remote commands. An erasure blocks all data, which may be the patient's."""
        for command, action, made_at in gateways.due(tx.db, self.scope.name):
            expires_at = gateways.expiry(action, made_at)
            if expires_at is not None and tx.now > expires_at:
                expired = RemoteResult(command.key, error=gateways.EXPIRED)
                gateways.close(tx.db, self.scope.name, expired)
            else:
                response.commands.append(command)
                response.awaiting_erasure |= isinstance(action, EraseAction)

    def _last_record(self, tx: Transaction, patient: str) -> str | None:
        """Return a patient's record as this gateway last sent it, if they are one of its own."""
        if self.scope.patients is not None and patient not in self.scope.patients:
            return None
        query = select(_links.c.record).filter_by(gateway=self.scope.name, patient=patient)
        record: str | None = tx.db.scalar(query)
        return record

    def _put_patient(self, tx: Transaction, patient: str, record: str) -> None:
        """Only what has changed at home is changed here, so a clinician's limits stay."""
        named, before = self.scope.patients, self._last_record(tx, patient)
        sent = _patient(patient, record)
        if named is not None and patient not in named:
            its = select(_links.c.record).filter_by(gateway=self.scope.name, patient=patient)
            if tx.db.scalar(its) == as_text(sent):
                return  # A former patient, of whom there is nothing new.
            raise ConflictError("The gateway's token does not name this patient.")
        if patients.find(tx.db, patient) is None:
            patients.add(tx.db, sent, tx.now)
        elif before is None and named is None:
            raise ConflictError(
                "The central gateway has a patient of this id. If that is the same person, give "
                "the home gateway a token that names them among its patients."
            )
        elif before is None:
            patient_changes.change(tx, patient, partial(weight_bearing.filled_in, sent=sent))
        elif (old := _patient(patient, before)) != sent:
            fields = msgspec.structs.asdict(sent).items()
            changes = {name: value for name, value in fields if getattr(old, name) != value}
            patient_changes.change(tx, patient, partial(msgspec.structs.replace, **changes))
        row = {"patient": patient, "gateway": self.scope.name, "record": as_text(sent)}
        tx.db.execute(upsert(tx.db.dialect.name, _links, "record"), row)

    def _check_device(self, tx: Transaction, snapshot: DeviceSnapshot) -> None:
        """A device belongs for good to the home gateway that forwarded it first."""
        row = tx.db.execute(select(schema.devices).filter_by(id=snapshot.id)).first()
        upload = snapshot.kind == "recording"
        ours = self.scope.name, snapshot.kind, snapshot.created_at
        if self.scope.devices and snapshot.id not in self.scope.devices and not upload:
            raise ConflictError("The gateway's token does not name this device.")
        if row and (row.gateway, row.kind, row.created_at) != ours:
            raise ConflictError(
                "The central gateway has this recording already. Erase it here."
                if upload and row.gateway != self.scope.name
                else "The central gateway has another device of this id."
            )

    def _check_patients(self, tx: Transaction, snapshot: DeviceSnapshot, rows: Rows) -> None:
        """Each wearing's patient must be this home's, unless it has ended and gets no new rows."""
        over = select(schema.assignments.c.wearing).filter_by(device=snapshot.id, ended=True)
        closed = set(tx.db.scalars(over)) - replicate.wearings_of(rows)
        for assignment in snapshot.assignments:
            active = not assignment.ended or assignment.wearing not in closed
            if active and self._last_record(tx, assignment.patient) is None:
                raise ConflictError("The central gateway has not accepted one of its patients.")


def _patient(patient: str, record: str) -> Patient:
    try:
        sent = msgspec.json.decode(record, type=Patient)
    except msgspec.MsgspecError as error:
        raise InputError(f"The record cannot be read: {str(error)[:200]}.") from error
    return msgspec.structs.replace(sent, id=patient)
