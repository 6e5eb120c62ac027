"""How far a person's request for full strides has come."""

from typing import Literal

from msgspec import Struct

from gateway.control.clock import TOLERANCE_S
from gateway.control.command_queue import FULL_LIFETIME_S
from gateway.control.insole.reconciler import BACKLOG_S
from gateway.control.recorder import Received
from gateway.protocol.messages import Stance

RequestState = Literal["waiting", "arriving", "complete", "cut_short"]


class FullRequestProgress(Struct):
    """Counts the full stances that were walked after the request, and none from a backlog."""

    command: int
    strides: int
    asked_at: float
    answered: bool = False
    arrived: int = 0
    cut_short: bool = False

    @property
    def expires_at(self) -> float:
        """When its command expires, unless the shoe has answered."""
        return self.asked_at + FULL_LIFETIME_S

    @property
    def state(self) -> RequestState:
        if self.arrived == self.strides:
            return "complete"
        if self.cut_short:
            return "cut_short"
        return "arriving" if self.answered else "waiting"

    def note_stance(self, stance: Stance, received: Received, *, owed: bool) -> None:
        """Take in a new stance. `owed` is whether the shoe is still expected to send full ones."""
        if self.state in ("complete", "cut_short") or not self._walked_since(received):
            return
        if stance.plan == 0:
            self.arrived += 1
        elif self.answered and received.live and not owed:
            self.cut_short = True

    def _walked_since(self, received: Received) -> bool:
        """Until a shoe's clock is known, a backlog looks new, so its answer must come first."""
        if received.boot.clock.segment_of(received.span.start_s).sure:
            return received.began_at >= self.asked_at - TOLERANCE_S
        return self.answered and received.began_at >= self.asked_at - BACKLOG_S
