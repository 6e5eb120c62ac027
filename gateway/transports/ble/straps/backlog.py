"""A strap's messages that await their `ack`. No I/O: times are on a steady clock."""

from collections import deque
from dataclasses import dataclass
from itertools import islice

from msgspec import structs

from gateway.protocol.messages import Ack, Pulse, Status
from gateway.transports.ble.straps.batcher import StrapBoot

CAPACITY = 900
"""An hour of them."""
WINDOW = 32
"""The most that are under way at once."""
RESEND_S = 5.0


@dataclass
class _Held:
    boot: StrapBoot
    pulse: Pulse
    offered_at: float | None = None


class Backlog:
    """Oldest first, and it outlives a connection. When full it drops its oldest, and says so."""

    def __init__(self) -> None:
        self.battery: float | None = None
        self._held: deque[_Held] = deque()
        self._dropped: Pulse | None = None
        self._dated: StrapBoot | None = None

    def __len__(self) -> int:
        return len(self._held)

    def add(self, boot: StrapBoot, pulse: Pulse) -> None:
        """Hold a message until it is acknowledged."""
        self._held.append(_Held(boot, pulse))
        if len(self._held) > CAPACITY:
            self._dropped = self._held.popleft().pulse

    def acknowledge(self, ack: Ack) -> None:
        """Let go of what is stored."""
        self._held = deque(
            one for one in self._held if one.pulse.boot != ack.boot or one.pulse.seq > ack.seq
        )

    def due(self, now: float) -> list[Pulse | Status]:
        """Return what to offer now. A status leads each boot, so that a late one is dated right."""
        window = list(islice(self._held, WINDOW))
        if any(one.offered_at is not None and now - one.offered_at >= RESEND_S for one in window):
            self._dated = None
        else:
            window = [one for one in window if one.offered_at is None]
        due: list[Pulse | Status] = []
        for one in window:
            if one.boot != self._dated:
                due.append(one.boot.status(now, self.battery))
            one.offered_at, self._dated = now, one.boot
            due.append(self._with_gap(one.pulse))
        return due

    def _with_gap(self, pulse: Pulse) -> Pulse:
        if self._dropped and self._dropped.boot == pulse.boot:
            return structs.replace(pulse, oldest=self._dropped.seq + 1)
        return pulse
