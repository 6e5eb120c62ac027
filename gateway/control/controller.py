"""What the gateway needs of a device's controller, whatever the kind of device."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol

from msgspec import Struct

from gateway.control.bandwidth import Allocation, Demand
from gateway.control.outcome import ActivityUpdate, Outcome
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Command, FullStrides, Uint32, WireSchedule


class FullRequest(Struct, frozen=True, tag_field="type", tag="full"):
    """Ask for the next stances in full."""

    strides: FullStrides


class PlanRequest(Struct, frozen=True, tag_field="type", tag="plan"):
    """Go back to an earlier plan (0 reads everything), or follow a schedule of one's own.

    It holds until an order with neither gives the choice back to the gateway.
    """

    plan: Uint32 | None = None
    schedule: WireSchedule | None = None


class RecordRequest(Struct, frozen=True, tag_field="type", tag="record"):
    """Ask a motion or waveform sensor for its next windows in full."""

    windows: FullStrides


CommandRequest = FullRequest | PlanRequest | RecordRequest
"""A command as a person gives it: a down message without its number."""


class TrainingJob(Protocol):
    """Something to learn off the packet's path. Each kind of device has its own."""

    @property
    def number(self) -> int:
        """It rises with each of a device's lessons."""

    @property
    def planner(self) -> str:
        """The name of what learns it."""

    def load(self, data: Any) -> Callable[[], object]:
        """Read what it learns from, and return the rest of the work, to run in another process."""


class Controller(Protocol):
    """Decides and returns; its caller commits each outcome with `state`, and then answers.

    A method that raises InputError has changed nothing. `now` is UTC in seconds.
    """

    reports_activity: ClassVar[bool]
    follows_activity: ClassVar[bool]

    @property
    def amending(self) -> bool:
        """Whether `amend` has work to do."""

    def amend(self, now: float) -> Outcome:
        """Read the next batch of stored strides again."""

    def follow(self, activity: ActivityUpdate, now: float, /) -> Outcome:
        """Take in what the wearer's motion sensor has just seen."""

    @property
    def device(self) -> Any:
        """The registration, with the latest settings."""

    @property
    def state(self) -> Struct:
        """All that must be stored for a new controller to carry on."""

    @property
    def encoding(self) -> Encoding:
        """The encoding in which to answer."""

    @property
    def training_job(self) -> TrainingJob | None:
        """The plan that should be being learned."""

    @property
    def packets(self) -> int:
        """The number of the latest packet that was kept."""

    @property
    def wearing(self) -> int:
        """The number of the present wearer's time with the device."""

    def due(self, now: float) -> list[Command]:
        """Return the commands to send, in order."""

    def receive(self, payload: bytes, now: float, *, run_checks: bool = True) -> Outcome:
        """Take in a message. Unless `run_checks`, do no more than read and keep it."""

    def dead_letter(self, payload: bytes, reason: str, now: float) -> Outcome:
        """Keep and acknowledge a message that `receive` failed on."""

    def on_trained(self, lesson: Any, result: Any, now: float) -> Outcome:
        """Take in what a lesson gave, or the reason why it failed."""

    def command(self, order: CommandRequest, now: float) -> Outcome:
        """Turn a person's order into one command."""

    def configure(self, device: Any, now: float) -> Outcome:
        """Go on under another scale or other settings."""

    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        """Learn the wearer anew."""

    def hand_over(self, now: float) -> Outcome:
        """Begin the next wearing, with nothing known of the wearer."""

    def erase(self, wearing: int) -> Outcome:
        """Acknowledge, but do not keep, whatever more arrives of a past wearing."""

    def restored(self, now: float) -> Outcome:
        """Go on from a backup, with a device that has heard more since."""

    def demand(self, now: float) -> Demand:
        """Return what the device sends over the link, and could."""

    def allocate(self, allotment: Allocation, now: float) -> Outcome:
        """Take a new share of the link."""
