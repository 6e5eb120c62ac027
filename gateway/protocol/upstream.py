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


class RemoteAction(Struct, frozen=True, tag_field="type"):
    """What someone at the centre wants done at a home."""


class CommandAction(RemoteAction, frozen=True, tag="command"):
    """Give a device a command, as its own route takes it."""

    device: Id
    body: dict[str, Any]


class ChangeAction(RemoteAction, frozen=True, tag="change"):
    """Change a device's `settings` or `scale`."""

    device: Id
    body: dict[str, Any]


class CalibrateAction(RemoteAction, frozen=True, tag="calibration"):
    """Learn a device's wearer anew."""

    device: Id
    forget_faults: bool = False


class VerdictAction(RemoteAction, frozen=True, tag="verdict"):
    """Give a verdict on a shoe's sensor, or take it back, unless the shoe has changed hands."""

    device: Id
    sensor: Count
    cause: Cause | None
    wearing: Count


class EraseAction(RemoteAction, frozen=True, tag="erasure"):
    """Erase a patient."""

    patient: Id


AnyRemoteAction = CommandAction | ChangeAction | CalibrateAction | VerdictAction | EraseAction


class RemoteCommand(Struct, frozen=True):
    """A wish, as JSON so that one of a later version spoils no other, under a key of its own."""

    key: Count
    wish: str


class RemoteResult(Struct, frozen=True, omit_defaults=True):
    """How an order went: the number of the command that it became, or why it could not be done."""

    key: Count
    command: Count | None = None
    error: _Words | None = None


class AssignmentRecord(Struct, frozen=True):
    """Whose one of a device's wearings is."""

    wearing: Count
    patient: Id
    since: Time
    until: Annotated[float, Meta(ge=0, lt=_YEAR_10000)] | None
    ended: bool


class DeviceSnapshot(Struct, frozen=True):
    """A device as it is now. The registration, state and scales are the JSON that is stored."""

    id: Id
    kind: str
    registration: str
    state: str
    created_at: Time
    retired_at: Time | None
    scales: Annotated[dict[Count, str], Meta(max_length=_MANY)]
    worn: Annotated[list[AssignmentRecord], Meta(max_length=_MANY)]


class HomeStatus(Struct, frozen=True):
    """How a home is: the entries in its outbox, its health, and what the centre does not take."""

    backlog: Count = 0
    problems: Annotated[dict[_Words, _Words], Meta(max_length=32)] = {}
    refused: Annotated[dict[_Words, _Words], Meta(max_length=_MANY)] = {}


class SyncRequest(Struct, kw_only=True):
    """From a home. Patients and heads are left out while the centre has them as they are.

    `batch` rises with each dispatch that holds entries of the outbox. `rows` goes by device, and
    then by table. A device's rows always come with its head.
    """

    batch: Count
    report: HomeStatus = HomeStatus()
    answers: Annotated[list[RemoteResult], Meta(max_length=_MANY)] = []
    erased_wearings: Annotated[list[tuple[Id, Count]], Meta(max_length=_MANY)] = []
    erased_patients: Annotated[list[Id], Meta(max_length=_MANY)] = []
    patients: Annotated[dict[Id, str], Meta(max_length=_MANY)] = {}
    heads: Annotated[list[DeviceSnapshot], Meta(max_length=_MANY)] = []
    rows: Annotated[dict[Id, dict[str, Raw]], Meta(max_length=_MANY)] = {}

    @property
    def is_empty(self) -> bool:
        """Whether it is only a sign of life."""
        erased = self.erased_wearings or self.erased_patients
        return not (self.answers or erased or self.patients or self.heads or self.rows)


class SyncResponse(Struct, kw_only=True):
    """From the centre, once all that it took is on disk. Answers and erasures are always taken.

    `batch` is the last that it had before this. It takes nothing else while it `holds` for an
    erasure to be done, and nothing of the patients and devices that it refuses, with the reason.
    """

    batch: Count
    holds: bool = False
    refused_patients: dict[str, str] = {}
    refused_devices: dict[str, str] = {}
    orders: list[RemoteCommand] = []
