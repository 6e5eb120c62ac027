"""Turning devices, tokens and controllers' outcomes into rows. `record` stores a stride."""

from collections.abc import Collection
from typing import NamedTuple

import msgspec
from msgspec import structs
from sqlalchemy import ARRAY, Table, Text, any_, delete, insert, literal, select, update

from gateway.control.kinds import AnyDevice
from gateway.control.outcome import Bout, Outcome, WindowRecord
from gateway.store import ledger, schema
from gateway.store.conversions import pack_conversion
from gateway.store.frames import frame_row
from gateway.store.packed_packets import pack_packet
from gateway.store.partitions import month_of
from gateway.store.pending_rows import Values
from gateway.store.rows import AnyRow, as_text, pack_stride
from gateway.store.write_batch import DeviceWearing, WriteBatch
from gateway.tokens import Credential, Principal, TokenScope
from pipelines import serialization


class Lease(NamedTuple):
    """Which worker has a device, and its state's row version (`stamp`). See `cluster/leases.py`."""

    stamp: int = 0
    worker: str | None = None
    heard_at: float = 0.0


class StoreWriter(WriteBatch):
    def lock(self, devices: Collection[str], *, wait: bool) -> dict[str, Lease]:
        """Lock devices' states against other workers, always in one order."""
        states = schema.states.c
        query = select(states.device, states.stamp, states.worker, states.heard_at)
        query = query.where(states.device == any_(literal(list(devices), ARRAY(Text))))
        rows = self._flush_rows().execute(
            query.order_by(states.device).with_for_update(nowait=not wait)
        )
        return {device: Lease(*lease) for device, *lease in rows}

    def find_device(self, device: str) -> AnyRow | None:
        """Return a device's row, retired or not, with its state."""
        joined = select(schema.devices, schema.states.c.state).join(schema.states)
        return self.first(joined.where(schema.devices.c.id == device))

    def add_device(self, device: AnyDevice, kind: str, now: float) -> None:
        row = {"id": device.id, "kind": kind, "registration": as_text(device), "created_at": now}
        self._flush_rows().execute(insert(schema.devices), row)
        self.set_conversion(device, 0)

    def update_device(self, device: AnyDevice) -> None:
        this = update(schema.devices).where(schema.devices.c.id == device.id)
        self._flush_rows().execute(this.values(registration=as_text(device)))

    def retire_device(self, device: str, now: float) -> None:
        """End a device's token and its pending commands. Its data stays."""
        devices, tokens, commands = schema.devices, schema.tokens, schema.commands
        pending = (commands.c.device == device) & (commands.c.state == "pending")
        connection = self._flush_rows()
        connection.execute(update(devices).where(devices.c.id == device).values(retired_at=now))
        connection.execute(delete(tokens).where(tokens.c.device == device))
        self._note_token(Principal(device), now)
        connection.execute(update(commands).where(pending).values(state="expired", closed_at=now))
        if connection.scalar(select(devices.c.kind).filter_by(id=device)) != "recording":
            retired = ledger.DeviceRetired(ledger.device_reference(connection, device))
            ledger.record(self.db, retired, now)

    def set_token(self, credential: Credential, now: float) -> None:
        """Give a principal a token, in place of any that it had."""
        principal, connection = credential.principal, self._flush_rows()
        secret: Values = {"digest": credential.digest, "link_key": credential.link_key}
        secret["verifier"] = credential.verifier
        if old := self._digest_of(principal):
            connection.execute(update(schema.tokens).filter_by(digest=old).values(secret))
            new = credential.digest, credential.link_key, credential.verifier
            ledger.record(self.db, ledger.TokenReplaced(old, *new), now)
        else:
            scope = principal.scope and as_text(principal.scope)
            row = secret | _token_key(principal) | {"terms": scope, "created_at": now}
            connection.execute(insert(schema.tokens), row)
        self._note_token(principal, now)

    def has_token(self, principal: Principal) -> bool:
        return self._digest_of(principal) is not None

    def drop_token(self, principal: Principal, now: float) -> None:
        if digest := self._digest_of(principal):
            self.db.execute(delete(schema.tokens).filter_by(digest=digest))
            ledger.record(self.db, ledger.TokenRevoked(digest), now)
        self._note_token(principal, now)

    def narrow_token(self, scope: TokenScope, now: float, *, ended: bool) -> None:
        """Store a named token's smaller scope, or end it. Every keyring learns of that."""
        its = schema.tokens.c.name == scope.name
        change = (
            delete(schema.tokens) if ended else update(schema.tokens).values(terms=as_text(scope))
        )
        self.db.execute(change.where(its))
        self._note_token(Principal(scope=scope), now, even_alone=True)

    def _digest_of(self, principal: Principal) -> bytes | None:
        row = self.first(select(schema.tokens.c.digest).filter_by(**_token_key(principal)))
        return row.digest if row else None

    def _note_token(self, principal: Principal, now: float, *, even_alone: bool = False) -> None:
        if self.shared or even_alone:
            self.db.execute(
                insert(schema.token_changes), _token_key(principal) | {"created_at": now}
            )

    def set_conversion(self, device: AnyDevice, after_packet: int) -> None:
        """Note the scale or curve with which later packets are read."""
        text = pack_conversion(device)
        self._upsert(schema.scales, device=device.id, after_packet=after_packet, scale=text)

    def set_setting(self, name: str, value: object) -> None:
        """Store something that belongs to the gateway as a whole."""
        self._upsert(schema.settings, name=name, value=as_text(value))

    def set_state(self, device: str, state: msgspec.Struct, lease: Lease | None = None) -> None:
        shared = (lease or Lease(self.version))._asdict() if self.shared else {}
        self._upsert(schema.states, device=device, state=state, **shared)

    def record(self, present: DeviceWearing, outcome: Outcome, now: float) -> None:
        """Store a controller's outcome, under the present wearing unless it names another."""
        wearing = (
            present if outcome.wearing is None else DeviceWearing(present.device, outcome.wearing)
        )
        self._record_stances(wearing, outcome, now)
        if outcome.windows:
            self._record_windows(wearing, outcome, now)
        for event in outcome.events:
            row: Values = {"kind": event.kind, "created_at": now, "event": as_text(event)}
            self._insert_serial(schema.events, "event", wearing, row, now)
        if outcome.wear:
            row = structs.asdict(outcome.wear) | {"created_at": now}
            self._insert_serial(schema.wear, "wear", wearing, row, now)
        for frame in outcome.frames:
            self._insert_serial(schema.frames, "frame", wearing, frame_row(frame, now), now)
        if outcome.changed or outcome.wearer_model or outcome.model:
            self.append_to_feed("device", present, None, now)
        self._record_plans(present, outcome, now)
        self._record_commands(present, outcome, now)

    def _record_commands(self, wearing: DeviceWearing, outcome: Outcome, now: float) -> None:
        for entry in outcome.commands:
            self._insert(
                schema.commands,
                wearing,
                number=entry.message.command,
                message=as_text(entry.message),
                state="pending",
                created_at=now,
                expires_at=entry.expires_at,
            )
            self.append_to_feed("command", wearing, entry.message.command, now)
        for closed in outcome.closed:
            ending: Values = {"state": closed.state, "error": closed.error, "closed_at": now}
            self._update(schema.commands, wearing.device, closed.command, ending)
            self.append_to_feed("command", wearing, closed.command, now)

    def _record_plans(self, wearing: DeviceWearing, outcome: Outcome, now: float) -> None:
        if learned := outcome.wearer_model:
            self._insert(
                schema.knowledge,
                wearing,
                number=learned.number,
                planner=learned.model.plan.planner,
                learned_from=len(learned.model.packets),
                data=serialization.dump(learned.model),
                activity=learned.activity or None,
            )
        if outcome.model:
            number, record = outcome.model
            self._insert(
                schema.knowledge,
                wearing,
                number=number,
                planner=record.method,
                learned_from=record.learned_from,
                data=serialization.dump(record.model),
                activity=None,
            )
        for plan in outcome.plans:
            self._insert(
                schema.plans,
                wearing,
                number=plan.number,
                knowledge=plan.model_version,
                schedule=as_text(plan.schedule),
                checks=as_text(plan.checks),
                timing=as_text(plan.timing),
                every=plan.every,
                detect=as_text(plan.detect),
                created_at=now,
            )

    def _record_windows(self, wearing: DeviceWearing, outcome: Outcome, now: float) -> None:
        def put(table: Table, span: WindowRecord | Bout, **more: object) -> None:
            dated = {"boot": span.boot, "stretch": span.clock, "start_s": span.start_s}
            row = wearing._asdict() | dated | more
            self._upsert(table, number=span.number, end_s=span.end_s, **row)

        for record in outcome.windows:
            put(
                schema.windows, record, seq=record.seq, result=msgspec.msgpack.encode(record.result)
            )
            if record.complete:
                self.append_to_feed("window", wearing, record.number, now)
        if bout := outcome.bout:
            put(schema.bouts, bout, activity=bout.activity)

    def _record_stances(self, wearing: DeviceWearing, outcome: Outcome, now: float) -> None:
        device, month = wearing.device, month_of(now)
        for packet in outcome.packets:
            identity = packet.identity
            self._insert(
                schema.packets,
                wearing,
                number=packet.number,
                boot=identity and identity.boot,
                seq=identity and identity.seq,
                digest=identity and identity.digest,
                received_at=now,
                payload=pack_packet(packet.payload),
                month=month,
            )
        for record in outcome.strides:
            self._insert(
                schema.strides,
                wearing,
                number=record.number,
                boot=record.boot,
                seq=record.seq,
                plan=record.plan,
                stretch=record.clock,
                start_s=record.stride.start_s,
                results=pack_stride(record),
                month=month,
            )
            self.append_to_feed("stride", wearing, record.number, now)
        for record in outcome.amended:
            amended: Values = {"results": pack_stride(record), "stretch": record.clock}
            self._update(schema.strides, device, record.number, amended)
            self.append_to_feed(
                "amendment", DeviceWearing(device, record.wearing), record.number, now
            )
        for boot in filter(None, (*outcome.redated, outcome.boot)):
            self._upsert(schema.boots, device=device, boot=boot.boot, record=as_text(boot))
            for part in boot.clock.segments:
                dating = {"origin": part.origin, "rate": part.rate, "sure": part.sure}
                self._upsert(
                    schema.clocks, device=device, boot=boot.boot, stretch=part.number, **dating
                )


def _token_key(principal: Principal) -> Values:
    return {"device": principal.device, "name": principal.scope and principal.scope.name}
