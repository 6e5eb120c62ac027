"""A strap's unacknowledged messages. No I/O: times are seconds on a monotonic clock."""

from collections import deque
from dataclasses import dataclass
from itertools import islice

from msgspec import structs

from gateway.protocol.messages import Ack, Pulse, Status
from gateway.transports.ble.straps.batcher import StrapBoot

CAPACITY = 900
"""An hour of messages."""
WINDOW = 32
"""The most messages in flight at once."""
RESEND_S = 5.0


@dataclass
class _Pending:
    boot: StrapBoot
    pulse: Pulse
    offered_at: float | None = None


class PulseBacklog:
    """Oldest first, across connections. When full it drops the oldest, and reports the gap."""

    def __init__(self) -> None:
        self.battery: float | None = None
        self._pending: deque[_Pending] = deque()
        self._dropped: Pulse | None = None
        self._announced_boot: StrapBoot | None = None

    def __len__(self) -> int:
        return len(self._pending)

    def add(self, boot: StrapBoot, pulse: Pulse) -> None:
        """Hold a message until it is acknowledged."""
        self._pending.append(_Pending(boot, pulse))
        if len(self._pending) > CAPACITY:
            self._dropped = self._pending.popleft().pulse

    def acknowledge(self, ack: Ack) -> None:
        self._pending = deque(
            one for one in self._pending if one.pulse.boot != ack.boot or one.pulse.seq > ack.seq
        )

    def due(self, now: float) -> list[Pulse | Status]:
        """Return what to send now. A status precedes each boot, to date late messages."""
        window = list(islice(self._pending, WINDOW))
        if any(one.offered_at is not None and now - one.offered_at >= RESEND_S for one in window):
            self._announced_boot = None
        else:
            window = [one for one in window if one.offered_at is None]
        due: list[Pulse | Status] = []
        for one in window:
            if one.boot != self._announced_boot:
                due.append(one.boot.status(now, self.battery))
            one.offered_at, self._announced_boot = now, one.boot
            due.append(self._with_gap(one.pulse))
        return due

    def _with_gap(self, pulse: Pulse) -> Pulse:
        if self._dropped and self._dropped.boot == pulse.boot:
            return structs.replace(pulse, oldest=self._dropped.seq + 1)
        return pulse
