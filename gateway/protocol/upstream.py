"""What a home gateway and its centre say to each other, in MessagePack over HTTP."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Raw, Struct

from gateway.protocol.topics import DEVICE_ID

_MANY = 10_000
_YEAR_10000 = 253_402_300_800

Id = Annotated[str, Meta(pattern=DEVICE_ID)]
Count = Annotated[int, Meta(ge=0, le=2**62)]
Time = Annotated[float, Meta(ge=-1e10, le=3e10)]
Cause = Literal["foot", "sensor"]
_Words = Annotated[str, Meta(max_length=500)]


class Wish(Struct, frozen=True, tag_field="type"):
    """What someone at the centre wants done at a home."""


class Command(Wish, frozen=True, tag="command"):
    """Give a device a command, as its own route takes it."""

    device: Id
    body: dict[str, Any]


class Change(Wish, frozen=True, tag="change"):
    """Change a device's `settings` or `scale`."""

    device: Id
    body: dict[str, Any]


class Calibrate(Wish, frozen=True, tag="calibration"):
    """Learn a device's wearer anew."""

    device: Id
    forget_faults: bool = False


class Verdict(Wish, frozen=True, tag="verdict"):
    """Give a verdict on a shoe's sensor, or take it back, unless the shoe has changed hands."""

    device: Id
    sensor: Count
    cause: Cause | None
    wearing: Count


class Erase(Wish, frozen=True, tag="erasure"):
    """Erase a patient."""

    patient: Id


AnyWish = Command | Change | Calibrate | Verdict | Erase


class Order(Struct, frozen=True):
    """A wish, as JSON so that one of a later version spoils no other, under a key of its own."""

    key: Count
    wish: str


class Answer(Struct, frozen=True, omit_defaults=True):
    """How an order went: the number of the command that it became, or why it could not be done."""

    key: Count
    command: Count | None = None
    error: _Words | None = None


class Worn(Struct, frozen=True):
    """Whose one of a device's wearings is."""

    wearing: Count
    patient: Id
    since: Time
    until: Annotated[float, Meta(ge=0, lt=_YEAR_10000)] | None
    ended: bool


class Head(Struct, frozen=True):
    """A device as it is now. The registration, state and scales are the JSON that is stored."""

    id: Id
    kind: str
    registration: str
    state: str
    created_at: Time
    retired_at: Time | None
    scales: Annotated[dict[Count, str], Meta(max_length=_MANY)]
    worn: Annotated[list[Worn], Meta(max_length=_MANY)]


class Report(Struct, frozen=True):
    """How a home is: the entries in its outbox, its health, and what the centre does not take."""

    backlog: Count = 0
    problems: Annotated[dict[_Words, _Words], Meta(max_length=32)] = {}
    refused: Annotated[dict[_Words, _Words], Meta(max_length=_MANY)] = {}


class Dispatch(Struct, kw_only=True):
    """From a home. Patients and heads are left out while the centre has them as they are.

    `batch` rises with each dispatch that holds entries of the outbox. `rows` goes by device, and
    then by table. A device's rows always come with its head.
    """

    batch: Count
    report: Report = Report()
    answers: Annotated[list[Answer], Meta(max_length=_MANY)] = []
    erased_wearings: Annotated[list[tuple[Id, Count]], Meta(max_length=_MANY)] = []
    erased_patients: Annotated[list[Id], Meta(max_length=_MANY)] = []
    patients: Annotated[dict[Id, str], Meta(max_length=_MANY)] = {}
    heads: Annotated[list[Head], Meta(max_length=_MANY)] = []
    rows: Annotated[dict[Id, dict[str, Raw]], Meta(max_length=_MANY)] = {}

    @property
    def is_empty(self) -> bool:
        """Whether it is only a sign of life."""
        erased = self.erased_wearings or self.erased_patients
        return not (self.answers or erased or self.patients or self.heads or self.rows)


class Receipt(Struct, kw_only=True):
    """From the centre, once all that it took is on disk. Answers and erasures are always taken.

    `batch` is the last that it had before this. It takes nothing else while it `holds` for an
    erasure to be done, and nothing of the patients and devices that it refuses, with the reason.
    """

    batch: Count
    holds: bool = False
    refused_patients: dict[str, str] = {}
    refused_devices: dict[str, str] = {}
    orders: list[Order] = []
