"""What the writer stores: devices, tokens, and all that controllers decide."""

from collections.abc import Collection
from typing import NamedTuple

import msgspec
from msgspec import structs
from sqlalchemy import (
    ARRAY,
    Table,
    Text,
    any_,
    delete,
    insert,
    literal,
    select,
    update,
)

from gateway.control.device import Scale
from gateway.control.kinds import AnyDevice
from gateway.control.outcome import Bout, Outcome, WindowRecord
from gateway.store import schema
from gateway.store.rows import AnyRow, as_text, pack_stride
from gateway.store.write_batch import DeviceWearing, Values, WriteBatch
from gateway.tokens import Credential, Principal
from pipelines import serialization


class Lease(NamedTuple):
    """What is stored beside a state, for workers that share it. See `cluster/leases.py`."""

    stamp: int = 0
    worker: str | None = None
    heard_at: float = 0.0


class StoreWriter(WriteBatch):
    """Puts devices, tokens and outcomes into the transaction."""

    def lock(self, devices: Collection[str], *, wait: bool) -> dict[str, Lease]:
        """Lock devices' states against other workers, always in one order."""
        states = schema.states.c
        query = select(states.device, states.stamp, states.worker, states.heard_at)
        query = query.where(states.device == any_(literal(list(devices), ARRAY(Text))))
        rows = self._flushed().execute(
            query.order_by(states.device).with_for_update(nowait=not wait)
        )
        return {device: Lease(*lease) for device, *lease in rows}

    def find_device(self, device: str) -> AnyRow | None:
        """Return a device's row, retired or not, with its state."""
        joined = select(schema.devices, schema.states.c.state).join(schema.states)
        return self.first(joined.where(schema.devices.c.id == device))

    def add_device(self, device: AnyDevice, kind: str, now: float) -> None:
        """Register a device."""
        row = {"id": device.id, "kind": kind, "registration": as_text(device), "created_at": now}
        self._flushed().execute(insert(schema.devices), row)
        self.set_scale(device.id, 0, device.scale)

    def update_device(self, device: AnyDevice) -> None:
        """Store a changed registration."""
        this = update(schema.devices).where(schema.devices.c.id == device.id)
        self._flushed().execute(this.values(registration=as_text(device)))

    def retire_device(self, device: str, now: float) -> None:
        """End a device's token and its pending commands. Its data stays."""
        devices, tokens, commands = schema.devices, schema.tokens, schema.commands
        pending = (commands.c.device == device) & (commands.c.state == "pending")
        connection = self._flushed()
        connection.execute(update(devices).where(devices.c.id == device).values(retired_at=now))
        connection.execute(delete(tokens).where(tokens.c.device == device))
        self._note_token(Principal(device), now)
        connection.execute(update(commands).where(pending).values(state="expired", closed_at=now))

    def set_token(self, credential: Credential, now: float) -> None:
        """Give a holder a token, in place of any that it had."""
        bearer, connection = credential.bearer, self._flushed()
        secret: Values = {"digest": credential.digest, "link_key": credential.link_key}
        secret["verifier"] = credential.verifier
        held = update(schema.tokens).filter_by(**_holder(bearer))
        if not connection.execute(held.values(secret)).rowcount:
            terms = bearer.terms and as_text(bearer.terms)
            row = secret | _holder(bearer) | {"terms": terms, "created_at": now}
            connection.execute(insert(schema.tokens), row)
        self._note_token(bearer, now)

    def has_token(self, bearer: Principal) -> bool:
        """Whether a holder has a token."""
        return self.first(select(schema.tokens).filter_by(**_holder(bearer))) is not None

    def drop_token(self, bearer: Principal, now: float) -> None:
        """End a holder's token."""
        self._flushed().execute(delete(schema.tokens).filter_by(**_holder(bearer)))
        self._note_token(bearer, now)

    def _note_token(self, bearer: Principal, now: float) -> None:
        if self.shared:
            self.db.execute(insert(schema.token_changes), _holder(bearer) | {"created_at": now})

    def set_scale(self, device: str, after_packet: int, scale: Scale) -> None:
        """Note the scale with which later packets are read."""
        self._put(schema.scales, device=device, after_packet=after_packet, scale=as_text(scale))

    def set_setting(self, name: str, value: object) -> None:
        """Store something that belongs to the gateway as a whole."""
        self._put(schema.settings, name=name, value=as_text(value))

    def set_state(self, device: str, state: msgspec.Struct, lease: Lease | None = None) -> None:
        """Store a controller's state."""
        shared = (lease or Lease(self.version))._asdict() if self.shared else {}
        self._put(schema.states, device=device, state=as_text(state), **shared)

    def record(self, present: DeviceWearing, outcome: Outcome, now: float) -> None:
        """Store all that a controller decided. What it does not say is the present wearer's."""
        whose = (
            present if outcome.wearing is None else DeviceWearing(present.device, outcome.wearing)
        )
        self._record_stances(whose, outcome, now)
        if outcome.windows:
            self._record_windows(whose, outcome, now)
        for event in outcome.events:
            row: Values = {"kind": event.kind, "created_at": now, "event": as_text(event)}
            self._add_listed(schema.events, "event", whose, row, now)
        if outcome.wear:
            row = structs.asdict(outcome.wear) | {"created_at": now}
            self._add_listed(schema.wear, "wear", whose, row, now)
        if outcome.changed or outcome.knowledge or outcome.model:
            self.announce("device", present, None, now)
        self._record_plans(present, outcome, now)
        self._record_commands(present, outcome, now)

    def _record_commands(self, whose: DeviceWearing, outcome: Outcome, now: float) -> None:
        for entry in outcome.commands:
            self._add(
                schema.commands,
                whose,
                number=entry.message.command,
                message=as_text(entry.message),
                state="pending",
                created_at=now,
                expires_at=entry.expires_at,
            )
            self.announce("command", whose, entry.message.command, now)
        for closed in outcome.closed:
            ending: Values = {"state": closed.state, "error": closed.error, "closed_at": now}
            self._amend(schema.commands, whose.device, closed.command, ending)
            self.announce("command", whose, closed.command, now)

    def _record_plans(self, whose: DeviceWearing, outcome: Outcome, now: float) -> None:
        if learned := outcome.knowledge:
            self._add(
                schema.knowledge,
                whose,
                number=learned.number,
                planner=learned.knowledge.plan.planner,
                learned_from=len(learned.knowledge.packets),
                data=serialization.dump(learned.knowledge),
                activity=learned.activity or None,
            )
        if outcome.model:
            number, kept = outcome.model
            self._add(
                schema.knowledge,
                whose,
                number=number,
                planner=kept.method,
                learned_from=kept.learned_from,
                data=serialization.dump(kept.model),
                activity=None,
            )
        for plan in outcome.plans:
            self._add(
                schema.plans,
                whose,
                number=plan.number,
                knowledge=plan.knowledge,
                schedule=as_text(plan.schedule),
                checks=as_text(plan.checks),
                timing=as_text(plan.timing),
                created_at=now,
            )

    def _record_windows(self, whose: DeviceWearing, outcome: Outcome, now: float) -> None:
        def put(table: Table, span: WindowRecord | Bout, **more: object) -> None:
            dated = {"boot": span.boot, "stretch": span.clock, "start_s": span.start_s}
            row = whose._asdict() | dated | more
            self._put(table, number=span.number, end_s=span.end_s, **row)

        for kept in outcome.windows:
            put(schema.windows, kept, seq=kept.seq, result=msgspec.msgpack.encode(kept.result))
            if kept.complete:
                self.announce("window", whose, kept.number, now)
        if bout := outcome.bout:
            put(schema.bouts, bout, activity=bout.activity)

    def _record_stances(self, whose: DeviceWearing, outcome: Outcome, now: float) -> None:
        device = whose.device
        for packet in outcome.packets:
            identity = packet.identity
            self._add(
                schema.packets,
                whose,
                number=packet.number,
                boot=identity and identity.boot,
                seq=identity and identity.seq,
                digest=identity and identity.digest,
                received_at=now,
                payload=packet.payload,
            )
        for kept in outcome.strides:
            self._add(
                schema.strides,
                whose,
                number=kept.number,
                boot=kept.boot,
                seq=kept.seq,
                plan=kept.plan,
                stretch=kept.clock,
                start_s=kept.stride.start_s,
                results=pack_stride(kept),
            )
            self.announce("stride", whose, kept.number, now)
        for kept in outcome.amended:
            self._amend(schema.strides, device, kept.number, {"results": pack_stride(kept)})
            self.announce("amendment", DeviceWearing(device, kept.wearing), kept.number, now)
        if boot := outcome.boot:
            self._put(schema.boots, device=device, boot=boot.boot, record=as_text(boot))
            for part in boot.clock.stretches:
                dating = {"origin": part.origin, "rate": part.rate, "sure": part.sure}
                self._put(
                    schema.clocks, device=device, boot=boot.boot, stretch=part.number, **dating
                )


def _holder(bearer: Principal) -> Values:
    return {"device": bearer.device, "name": bearer.terms and bearer.terms.name}
