"""What every kind of device shows in REST."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from gateway.control.registration import Phase
from gateway.control.runs import IdentityProblem
from gateway.protocol.messages import Status
from gateway.transports.ble_status import RadioState

Condition = Literal["never_connected", "calibrating", "training", "sparse", "full", "retired"]


class CommonView(Struct, kw_only=True, tag_field="kind"):
    """What every kind of device shows. `gateway` is the home gateway that forwards it, if any.

    Its `condition` is what it does by its own last word, where `state` may be `planning` only
    because a command has yet to reach it.
    `command_problem` says why a command does not reach it, while one does not.
    `identity_problem` is set while it reuses a `boot`, or two devices have its id.
    """

    id: str
    patient: str | None
    gateway: str | None
    state: Phase | Literal["retired"]
    condition: Condition
    plan: int
    status: Status | None
    created: datetime
    last_seen: datetime | None
    retired: datetime | None
    radio: RadioState | None = None
    identity_problem: IdentityProblem | None = None
    command_problem: str | None = None
