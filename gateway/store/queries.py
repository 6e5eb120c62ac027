"""Reading what devices sent. Safe from any thread, and never in the writer's way."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import msgspec
from sqlalchemy import ColumnElement, Connection, Engine, Table, exists, select

from gateway.control.device import Device
from gateway.control.insole_model import CalibrationStance
from gateway.control.kinds import KINDS, AnyDevice
from gateway.errors import NotFoundError
from gateway.store import lists, schema, views
from gateway.store.devices import DeviceView, InsoleView
from gateway.store.paging import Item, Listing, Page, Paging, every
from gateway.store.reconstruction import FieldReconstructor, any_registration, registration
from gateway.store.sensors import windows
from gateway.store.sensors.windows import WindowView
from gateway.store.views import (
    CommandView,
    EventView,
    FieldView,
    PlanView,
    StrideView,
    TokenView,
)
from gateway.tokens import Credential, Principal
from pipelines.gait.stride import DECIMALS
from pipelines.sampling.schedule import read_all, schedule_of

Found = TypeVar("Found")

_PACKETS = Listing(
    select(schema.packets.c.payload),
    schema.packets.c.number,
    schema.packets.c.received_at,
    lambda row: bytes(row.payload),
)
BUDGET = select(schema.settings.c.value).filter_by(name="link_budget")


def budget_of(stored: str | None) -> float | None:
    """Return what `BUDGET` found, in samples a second."""
    budget: float | None = msgspec.json.decode(stored or "null")
    return budget


class Queries:
    """Every method that takes a device raises NotFoundError for one that was never registered.

    Held to some patients, it knows only the devices that they have now, and only what those sent
    while one of them had it.
    """

    def __init__(self, engine: Engine, patients: Sequence[str] | None = None) -> None:
        self._engine = engine
        self.patients = patients
        self._devices = lists.DEVICES
        if patients is not None:
            self._devices = lists.DEVICES.where(schema.assignments.c.patient.in_(patients))

    def held_to(self, patients: Sequence[str] | None) -> "Queries":
        """Return queries that see only these patients, or all for None."""
        return self if patients is None else Queries(self._engine, patients)

    def read(self, query: Callable[[Connection], Found]) -> Found:
        """Return what a query finds in one state of the database."""
        with self._engine.connect() as db:
            return query(db)

    def page(self, listing: Listing[Item], paging: Paging) -> Page[Item]:
        """Return part of any list."""
        return self.read(lambda db: listing.page(db, paging))

    def credentials(self) -> list[Credential]:
        """Return what is kept of every token."""
        return [
            Credential(
                Principal(row.device, views.terms_of(row)), row.digest, row.link_key, row.verifier
            )
            for row in self.read(lambda db: db.execute(select(schema.tokens)).all())
        ]

    def token(self, name: str) -> TokenView:
        """Return one named token."""
        if found := self.read(lists.TOKENS.where(schema.tokens.c.name == name).all):
            return found[0]
        raise NotFoundError(f"There is no token {name!r}.")

    def budget(self) -> float | None:
        """Return the link's budget, in samples a second."""
        return budget_of(self.read(lambda db: db.scalar(BUDGET)))

    def orphans(self, alive: Sequence[str]) -> list[str]:
        """Return the devices that wait for a lesson which none of these workers has in hand."""
        states = schema.states.c
        query = select(states.device).join(schema.devices).filter_by(retired_at=None, gateway=None)
        unheld = states.worker.is_(None) | states.worker.not_in(alive)
        waiting = query.where(unheld, states.state.contains('"learning":true'))
        return self.read(lambda db: list(db.scalars(waiting)))

    def amending(self) -> list[str]:
        """Return this gateway's shoes, retired or not, that have strides to read again."""
        own = lists.DEVICES.where(
            schema.devices.c.gateway.is_(None), schema.devices.c.kind == "insole"
        )
        shoes = every(partial(self.page, own), Paging())
        return [shoe.id for shoe in shoes if isinstance(shoe, InsoleView) and shoe.amending]

    def active_devices(self, *, here: bool = False) -> list[str]:
        """Return the ids of the devices that are not retired and, if asked, at this gateway."""
        active = self._devices.query.where(schema.devices.c.retired_at.is_(None))
        active = active.where(schema.devices.c.gateway.is_(None)) if here else active
        return self.read(lambda db: list(db.scalars(active.with_only_columns(schema.devices.c.id))))

    def devices(self, paging: Paging, *, retired: bool = False) -> Page[DeviceView]:
        """Return the devices in use and, if asked, the retired ones among them."""
        in_use = [] if retired else [schema.devices.c.retired_at.is_(None)]
        return self.page(self._devices.where(*in_use), paging)

    def device(self, device: str) -> DeviceView:
        """Return one device."""
        if found := self.read(self._devices.where(schema.devices.c.id == device).all):
            return found[0]
        raise NotFoundError(f"There is no device {device!r}.")

    def registration(self, device: str) -> Device:
        """Return a shoe as it is registered."""
        self.check(device)
        return self.read(lambda db: registration(db, device))

    def any_registration(self, device: str) -> AnyDevice:
        """Return a device of any kind as it is registered."""
        self.check(device)
        return self.read(lambda db: any_registration(db, device))

    def registered_as(self, device: str, kind: type[Found], what: str) -> Found:
        """Return a device that must be of one kind."""
        if isinstance(found := self.any_registration(device), kind):
            return found
        raise NotFoundError(f"{device} is not {what}.")

    def wearing(self, device: str) -> int:
        """Return the number of the present wearer's time with a device."""
        query = self._devices.query.where(schema.devices.c.id == device)
        if (row := self.read(lambda db: db.execute(query).first())) is None:
            raise NotFoundError(f"There is no device {device!r}.")
        number: int = KINDS[row.kind].decode_state(row.state).wearers.current.number
        return number

    def windows(self, device: str, paging: Paging) -> Page[WindowView]:
        """Return a motion or waveform sensor's windows."""
        near = windows.between(paging.since, paging.until)
        return self.page(self._of(device, schema.windows, near), paging)

    def strides(self, device: str, paging: Paging) -> Page[StrideView]:
        """Return a device's strides."""
        near = lists.STRIDES.where(*lists.struck_between(paging.since, paging.until))
        return self.page(self._of(device, schema.strides, near), paging)

    def stride(self, device: str, number: int) -> StrideView:
        """Return one stride."""
        return self._numbered(device, schema.strides, lists.STRIDES, number)

    def events(
        self, device: str, paging: Paging, kind: str | None = None, *, routine: bool = True
    ) -> Page[EventView]:
        """Return a device's events, or those of one kind, with or without the routine ones."""
        chosen = lists.EVENTS.where(*lists.events_of([kind] if kind else [], routine=routine))
        return self.page(self._of(device, schema.events, chosen), paging)

    def commands(self, device: str, paging: Paging, now: float) -> Page[CommandView]:
        """Return a device's commands."""
        return self.page(self._of(device, schema.commands, lists.commands(now)), paging)

    def command(self, device: str, number: int, now: float) -> CommandView:
        """Return one command."""
        return self._numbered(device, schema.commands, lists.commands(now), number)

    def plans(self, device: str, paging: Paging) -> Page[PlanView]:
        """Return a device's plans, from 1 on."""
        plans = lists.plans(self.registration(device).layout.size)
        return self.page(self._of(device, schema.plans, plans), paging)

    def plan(self, device: str, number: int) -> PlanView:
        """Return one plan."""
        sensors = self.registration(device).layout.size
        if number == 0:
            created = self.device(device).created
            return PlanView(0, None, read_all(sensors), sensors, 1.0, 0, created)
        return self._numbered(device, schema.plans, lists.plans(sensors), number)

    def payload(self, device: str, number: int) -> bytes:
        """Return a packet as it came."""
        if payload := self._numbered(device, schema.packets, _PACKETS, number):
            return payload
        raise NotFoundError(f"Packet {number} of {device} was empty, or is no longer kept.")

    def field(self, device: str, number: int) -> FieldView:
        """Rebuild a stride's field from its raw samples."""
        unit, rate_hz = self.stride(device, number).unit, self.registration(device).rate_hz
        field, measured = self.read(lambda db: FieldReconstructor(db, device).rebuilt(number))
        return FieldView(unit, rate_hz, field.round(DECIMALS).tolist(), schedule_of(measured))

    def examples(self, device: str, numbers: Sequence[int]) -> list[CalibrationStance]:
        """Return stances that were sent in full, with any broken sensor estimated from the rest."""
        swings = [self.stride(device, number).metrics["swing_s"] for number in numbers]
        with self._engine.connect() as db:
            fields = FieldReconstructor(db, device)
            return [
                CalibrationStance(fields.rebuilt(number)[0], swing.value if swing else None)
                for number, swing in zip(numbers, swings, strict=True)
            ]

    def check(self, device: str) -> None:
        """Raise NotFoundError unless a device can be seen."""
        query = self._devices.query.with_only_columns(schema.devices.c.id)
        if not self.read(lambda db: db.scalar(query.where(schema.devices.c.id == device))):
            raise NotFoundError(f"There is no device {device!r}.")

    def seen(self, device: str, table: Table) -> list[ColumnElement[bool]]:
        """Return the conditions that narrow a table to what may be seen of a device."""
        self.check(device)
        if self.patients is None:
            return [table.c.device == device]
        theirs = schema.assignments.c.patient.in_(self.patients)
        worn = lists.same(schema.assignments, table, "device", "wearing")
        return [table.c.device == device, exists().where(theirs, worn)]

    def _of(self, device: str, table: Table, listing: Listing[Item]) -> Listing[Item]:
        return listing.where(*self.seen(device, table))

    def _numbered(self, device: str, table: Table, listing: Listing[Item], number: int) -> Item:
        own = self._of(device, table, listing)
        if (found := self.read(lambda db: own.find(db, number))) is None:
            raise NotFoundError(f"{device} has no {table.name.removesuffix('s')} {number}.")
        return found
