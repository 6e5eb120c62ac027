"""Reading what devices sent, as far as a token may see it. Safe from any thread."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial
from typing import Any, TypeVar

import msgspec
from sqlalchemy import ColumnElement, Connection, Engine, Table, exists, select

from gateway.control.insole.device import Device
from gateway.control.kinds import KINDS, AnyDevice
from gateway.control.wearers import NOBODY
from gateway.errors import NotFoundError
from gateway.store import schema
from gateway.store.clinic import alerts
from gateway.store.clinic.assignments import worn_by
from gateway.store.feed import FeedEntry
from gateway.store.packed_packets import unpack_packet
from gateway.store.registrations import any_registration, registration
from gateway.store.rows import unpack_scope
from gateway.store.selects import Item, Listing, as_bigint, same, started_between
from gateway.tokens import Credential, Principal
from gateway.views import windows
from gateway.views.commands import CommandView, PlanView, command_listing, plan_listing
from gateway.views.devices import DEVICES, DeviceView, InsoleView
from gateway.views.paging import Page, Paging, every, page_of
from gateway.views.reconstruction import FieldReconstructor, FieldView
from gateway.views.strides import (
    EVENTS,
    STRIDES,
    STRIDES_AS_STORED,
    EventView,
    StrideView,
    events_of,
)
from gateway.views.tokens import TOKENS, TokenView
from gateway.views.windows import WindowView
from pipelines.gait.stride import DECIMALS
from pipelines.sampling.schedule import read_all, schedule_of

Found = TypeVar("Found")

_PACKETS = Listing(
    select(schema.packets.c.payload),
    schema.packets.c.number,
    schema.packets.c.received_at,
    lambda row: unpack_packet(row.payload),
)
BUDGET = select(schema.settings.c.value).filter_by(name="link_budget")


def budget_of(stored: str | None) -> float | None:
    """Return what `BUDGET` found, in samples a second."""
    budget: float | None = msgspec.json.decode(stored or "null")
    return budget


class Queries:
    """Every method that takes a device raises NotFoundError for one that was never registered.

    Restricted to some patients, it knows only the devices that they have now, and only what those
    sent while one of them had it.
    """

    def __init__(
        self,
        engine: Engine,
        patients: Sequence[str] | None = None,
        before_reading: Callable[[], None] = lambda: None,
    ) -> None:
        self._engine = engine
        self._before_reading = before_reading
        self.patients = patients
        self._present_wearer = False
        self._devices = DEVICES
        if patients is not None:
            self._devices = DEVICES.where(schema.assignments.c.patient.in_(patients))

    def restricted_to(self, patients: Sequence[str] | None) -> "Queries":
        """Return queries that see only these patients, or all for None."""
        return self if patients is None else Queries(self._engine, patients, self._before_reading)

    def of_present_wearer(self) -> "Queries":
        """Return queries that leave out what a device sent before its last handover."""
        narrowed = copy(self)
        narrowed._present_wearer = True
        return narrowed

    def snapshot(self) -> Connection:
        """Return a connection for a `with` block, which sees one state of the database."""
        self._before_reading()
        return self._engine.connect()

    def read(self, query: Callable[[Connection], Found]) -> Found:
        """Return what a query finds in one state of the database."""
        with self.snapshot() as db:
            return query(db)

    def page(self, listing: Listing[Item], paging: Paging) -> Page[Item]:
        return self.read(lambda db: page_of(db, listing, paging))

    def every(self, listing: Listing[Item], period: Paging) -> Iterator[Item]:
        """Yield all of a list within a period, a page at a time."""
        return every(partial(self.page, listing), period)

    def credentials(self) -> list[Credential]:
        return [
            Credential(
                Principal(row.device, unpack_scope(row)), row.digest, row.link_key, row.verifier
            )
            for row in self.read(lambda db: db.execute(select(schema.tokens)).all())
        ]

    def token(self, name: str) -> TokenView:
        if found := self.read(TOKENS.where(schema.tokens.c.name == name).all):
            return found[0]
        raise NotFoundError(f"There is no token {name!r}.")

    def budget(self) -> float | None:
        """Return the link's budget, in samples a second."""
        return budget_of(self.read(lambda db: db.scalar(BUDGET)))

    def orphans(self, alive: Sequence[str]) -> list[str]:
        """Return the devices that wait for a training job which none of these workers has."""
        states = schema.states.c
        query = select(states.device).join(schema.devices).filter_by(retired_at=None, gateway=None)
        unheld = states.worker.is_(None) | states.worker.not_in(alive)
        waiting = query.where(unheld, states.state.contains('"learning":true'))
        return self.read(lambda db: list(db.scalars(waiting)))

    def amending(self) -> list[str]:
        """Return this gateway's shoes, retired or not, that have strides to read again."""
        own = DEVICES.where(schema.devices.c.gateway.is_(None), schema.devices.c.kind == "insole")
        shoes = self.every(own, Paging())
        return [shoe.id for shoe in shoes if isinstance(shoe, InsoleView) and shoe.amending]

    def active_devices(self, *, here: bool = False) -> list[str]:
        """Return the ids of the devices that are not retired and, if asked, at this gateway."""
        active = self._devices.query.where(schema.devices.c.retired_at.is_(None))
        active = active.where(schema.devices.c.gateway.is_(None)) if here else active
        return self.read(lambda db: list(db.scalars(active.with_only_columns(schema.devices.c.id))))

    def devices(self, paging: Paging, *, retired: bool = False) -> Page[DeviceView]:
        in_use = [] if retired else [schema.devices.c.retired_at.is_(None)]
        return self.page(self._devices.where(*in_use), paging)

    def device(self, device: str) -> DeviceView:
        if found := self.read(self._devices.where(schema.devices.c.id == device).all):
            return found[0]
        raise NotFoundError(f"There is no device {device!r}.")

    def registration(self, device: str) -> Device:
        self.check(device)
        return self.read(lambda db: registration(db, device))

    def any_registration(self, device: str) -> AnyDevice:
        self.check(device)
        return self.read(lambda db: any_registration(db, device))

    def registered_as(self, device: str, kind: type[Found], what: str) -> Found:
        if isinstance(found := self.any_registration(device), kind):
            return found
        raise NotFoundError(f"{device} is not {what}.")

    def wearing(self, device: str) -> int:
        query = self._devices.query.where(schema.devices.c.id == device)
        if (row := self.read(lambda db: db.execute(query).first())) is None:
            raise NotFoundError(f"There is no device {device!r}.")
        number: int = KINDS[row.kind].decode_state(row.state).wearers.current.number
        return number

    def windows(self, device: str, paging: Paging) -> Page[WindowView]:
        near = windows.between(paging.since, paging.until)
        return self.page(self._of(device, schema.windows, near), paging)

    def strides(self, device: str, paging: Paging, *, derived: bool = True) -> Page[StrideView]:
        listing = STRIDES if derived else STRIDES_AS_STORED
        near = listing.where(*started_between(paging.since, paging.until))
        return self.page(self._of(device, schema.strides, near), paging)

    def stride(self, device: str, number: int) -> StrideView:
        return self._numbered(device, schema.strides, STRIDES, number)

    def events(
        self,
        device: str,
        paging: Paging,
        kind: str | None = None,
        *,
        routine: bool = True,
        admin: bool = True,
    ) -> Page[EventView]:
        chosen = EVENTS.where(*events_of([kind] if kind else [], routine=routine, admin=admin))
        return self.page(self._of(device, schema.events, chosen), paging)

    def commands(self, device: str, paging: Paging, now: float) -> Page[CommandView]:
        return self.page(self._of(device, schema.commands, command_listing(now)), paging)

    def has_command(self, device: str, number: int) -> bool:
        """Whether a command is stored here. A home gateway's arrives with its next sync."""
        query = select(schema.commands.c.number).filter_by(device=device)
        return bool(self.read(lambda db: db.scalar(query.filter_by(number=as_bigint(number)))))

    def command(self, device: str, number: int, now: float) -> CommandView:
        return self._numbered(device, schema.commands, command_listing(now), number)

    def plans(self, device: str, paging: Paging) -> Page[PlanView]:
        """Return a device's plans, from 1 on."""
        plans = plan_listing(self.registration(device).layout.size)
        return self.page(self._of(device, schema.plans, plans), paging)

    def plan(self, device: str, number: int) -> PlanView:
        sensors = self.registration(device).layout.size
        if number == 0:
            created = self.device(device).created
            return PlanView(0, None, read_all(sensors), sensors, 1.0, 0, created)
        return self._numbered(device, schema.plans, plan_listing(sensors), number)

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

    def check(self, device: str) -> None:
        """Raise NotFoundError unless a device can be seen."""
        query = self._devices.query.with_only_columns(schema.devices.c.id)
        if not self.read(lambda db: db.scalar(query.where(schema.devices.c.id == device))):
            raise NotFoundError(f"There is no device {device!r}.")

    def visible(self, device: str, table: Table) -> list[ColumnElement[bool]]:
        """Return the conditions that narrow a table to what may be seen of a device."""
        self.check(device)
        if self._present_wearer:  # That is one of the patients, or the device could not be seen.
            # Events that are nobody's, such as a refused connection, are about the device itself.
            nobodys = [NOBODY] if table is schema.events and self.patients is None else []
            return [table.c.device == device, table.c.wearing.in_([self.wearing(device), *nobodys])]
        if self.patients is None:
            return [table.c.device == device]
        theirs = schema.assignments.c.patient.in_(self.patients)
        worn = same(schema.assignments, table, "device", "wearing")
        return [table.c.device == device, exists().where(theirs, worn)]

    def _of(self, device: str, table: Table, listing: Listing[Item]) -> Listing[Item]:
        return listing.where(*self.visible(device, table))

    def _numbered(self, device: str, table: Table, listing: Listing[Item], number: int) -> Item:
        own = self._of(device, table, listing)
        if (found := self.read(lambda db: own.find(db, number))) is None:
            raise NotFoundError(f"{device} has no {table.name.removesuffix('s')} {number}.")
        return found


def changed_item(db: Connection, entry: FeedEntry, now: float) -> Any:
    """Return the view of what an entry of the change feed points at, or None if that is gone."""
    listing: Listing[Any]
    match entry.kind:
        case "device":
            return next(iter(DEVICES.where(schema.devices.c.id == entry.device).all(db)), None)
        case "alert":
            listing = alerts.ALL
        case "event":
            listing = EVENTS
        case "window":
            listing = windows.ALL.where(schema.windows.c.device == entry.device)
        case "command":
            listing = command_listing(now).where(schema.commands.c.device == entry.device)
            if entry.patient:  # The last wearer's command may end in the next one's time.
                listing = listing.where(exists().where(*worn_by(entry.patient, schema.commands)))
        case _:
            listing = STRIDES.where(schema.strides.c.device == entry.device)
    return listing.find(db, entry.item or 0)
