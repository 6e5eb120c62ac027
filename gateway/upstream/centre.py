"""Taking in a home's dispatch. Its token holds it to its own devices and patients."""

import asyncio
from dataclasses import dataclass, field
from functools import partial

import msgspec
from sqlalchemy import Connection, select

from gateway.clinic import patient_changes
from gateway.control.command_queue import FULL_LIFETIME_S
from gateway.errors import ConflictError
from gateway.ingest.database import Database
from gateway.ingest.transaction import Transaction
from gateway.protocol.upstream import (
    CommandAction,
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
from gateway.store.upstream import gateways
from gateway.tokens import TokenScope
from gateway.upstream import replicate
from gateway.upstream.validate import Rows, vet_head, vet_rows
from pipelines.errors import InputError

NOTED_S = 15.0
"""A gateway that has nothing new is noted as heard at most this often."""

_links = schema.gateway_patients


async def receive(database: Database, terms: TokenScope, dispatch: SyncRequest) -> SyncResponse:
    """Commit what can be taken of a dispatch, and say what could not."""
    if dispatch.is_empty and (
        receipt := await database.read(partial(_unchanged, database, terms, dispatch))
    ):
        return receipt
    delivery = await asyncio.to_thread(_Delivery.vetted, terms, dispatch)
    return await database.transact(delivery.store)


def _unchanged(
    database: Database, terms: TokenScope, dispatch: SyncRequest, db: Connection
) -> SyncResponse | None:
    """Return the receipt for a sign of life that is not worth a commit."""
    last = gateways.last_heard(db, terms.name)
    fresh = last and abs(database.now() - last.seen_at) < NOTED_S
    if last and fresh and last.report == as_text(dispatch.report):
        return None if gateways.due(db, terms.name) else SyncResponse(batch=last.batch)
    return None


@dataclass
class _Delivery:
    """A dispatch whose devices have been read, or found unreadable."""

    terms: TokenScope
    dispatch: SyncRequest
    devices: dict[str, tuple[DeviceSnapshot, Rows]] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)

    @classmethod
    def vetted(cls, terms: TokenScope, dispatch: SyncRequest) -> "_Delivery":
        headless = dispatch.rows.keys() - {head.id for head in dispatch.heads}
        delivery = cls(terms, dispatch, {}, dict.fromkeys(headless, "Its rows came without it."))
        for head in dispatch.heads:
            try:
                vet_head(head)
                delivery.devices[head.id] = head, vet_rows(head, dispatch.rows.get(head.id, {}))
            except InputError as error:
                delivery.unreadable[head.id] = str(error)
        return delivery

    def store(self, at: Transaction) -> SyncResponse:
        name, dispatch = self.terms.name, self.dispatch
        last = gateways.last_heard(at.db, name)
        receipt = SyncResponse(batch=last.batch if last else 0)
        follows = dispatch.batch - receipt.batch in (0, 1)  # Or else the home will send all again.
        batch = dispatch.batch if follows else receipt.batch
        gateways.heard(at.db, name, batch, dispatch.report, at.now)
        for answer in dispatch.answers:
            gateways.close(at.db, name, answer)
        self._erase(at)
        self._add_orders(at, receipt)
        if receipt.holds:
            return receipt
        for patient, record in dispatch.patients.items():
            try:
                self._put_patient(at, patient, record)
            except InputError as error:
                receipt.refused_patients[patient] = str(error)
        receipt.refused_devices = dict(self.unreadable)
        for device, (head, rows) in self.devices.items():
            try:
                self._admit(at, head)
                self._admit_wearers(at, head, rows)
                replicate.check(at, head, rows)
            except InputError as error:
                receipt.refused_devices[device] = str(error)
                continue
            replicate.put_head(at, name, head)
            replicate.put_rows(at, device, rows)
        return receipt

    def _erase(self, at: Transaction) -> None:
        name = self.terms.name
        for device, wearing in self.dispatch.erased_wearings:
            if gateways.home_of(at.db, device) == name:
                replicate.erase_wearing(at, device, wearing)
        for patient in self.dispatch.erased_patients:
            if self._forwarded(at, patient) is not None:
                patient_changes.erase(at, patient, asked_by=name)
                how = {"method": "DELETE", "path": f"/v1/patients/{patient}", "patient": patient}
                act = Act(by=name, role="gateway", address=None, status=204, device=None, **how)
                audit.add(at.db, [(at.now, act)])

    def _add_orders(self, at: Transaction, receipt: SyncResponse) -> None:
        """Until a home has erased a patient, whatever it sends might be theirs."""
        for order, wish, made_at in gateways.due(at.db, self.terms.name):
            passing = isinstance(wish, CommandAction) and wish.body.get("type") in (
                "full",
                "record",
            )
            if passing and at.now - made_at > FULL_LIFETIME_S:
                lapsed = RemoteResult(
                    order.key, error="It expired before the gateway made contact."
                )
                gateways.close(at.db, self.terms.name, lapsed)
            else:
                receipt.orders.append(order)
                receipt.holds |= isinstance(wish, EraseAction)

    def _forwarded(self, at: Transaction, patient: str) -> str | None:
        """Return a patient's record as this gateway last sent it, if they are one of its own."""
        if self.terms.patients is not None and patient not in self.terms.patients:
            return None
        query = select(_links.c.record).filter_by(gateway=self.terms.name, patient=patient)
        record: str | None = at.db.scalar(query)
        return record

    def _put_patient(self, at: Transaction, patient: str, record: str) -> None:
        """Only what has changed at home is changed here, so a clinician's limits stay."""
        named, before = self.terms.patients, self._forwarded(at, patient)
        told = _patient(patient, record)
        if named is not None and patient not in named:
            its = select(_links.c.record).filter_by(gateway=self.terms.name, patient=patient)
            if at.db.scalar(its) == as_text(told):
                return  # A former patient, of whom there is nothing new.
            raise ConflictError("The gateway's token does not name this patient.")
        if patients.find(at.db, patient) is None:
            patients.add(at.db, told, at.now)
        elif before is None and named is None:
            raise ConflictError(
                "The centre has a patient of this id. If that is the same person, give the "
                "gateway a token that names them among its patients."
            )
        elif before is not None and (old := _patient(patient, before)) != told:
            fields = msgspec.structs.asdict(told).items()
            changes = {name: value for name, value in fields if getattr(old, name) != value}
            patient_changes.change(at, patient, partial(msgspec.structs.replace, **changes))
        row = {"patient": patient, "gateway": self.terms.name, "record": as_text(told)}
        at.db.execute(upsert(at.db.dialect.name, _links, "record"), row)

    def _admit(self, at: Transaction, head: DeviceSnapshot) -> None:
        """A device is for ever that of the gateway which forwarded it first."""
        row = at.db.execute(select(schema.devices).filter_by(id=head.id)).first()
        upload, ours = head.kind == "recording", (self.terms.name, head.kind, head.created_at)
        if self.terms.devices and head.id not in self.terms.devices and not upload:
            raise ConflictError("The gateway's token does not name this device.")
        if row and (row.gateway, row.kind, row.created_at) != ours:
            raise ConflictError(
                "The centre has this recording already. Erase it here."
                if upload and row.gateway != self.terms.name
                else "The centre has another device of this id."
            )

    def _admit_wearers(self, at: Transaction, head: DeviceSnapshot, rows: Rows) -> None:
        """A wearing that is over, and of which nothing more comes, needs no leave."""
        over = select(schema.assignments.c.wearing).filter_by(device=head.id, ended=True)
        settled = set(at.db.scalars(over)) - replicate.wearings_of(rows)
        for worn in head.worn:
            news = not worn.ended or worn.wearing not in settled
            if news and self._forwarded(at, worn.patient) is None:
                raise ConflictError("The centre has not taken one of its patients.")


def _patient(patient: str, record: str) -> Patient:
    try:
        told = msgspec.json.decode(record, type=Patient)
    except msgspec.MsgspecError as error:
        raise InputError(f"The record cannot be read: {str(error)[:200]}.") from error
    return msgspec.structs.replace(told, id=patient)
