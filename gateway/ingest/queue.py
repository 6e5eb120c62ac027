"""Packets that wait for a commit: bounded in all and for each device, and served round robin."""

import asyncio
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from gateway.protocol.messages import Down
from gateway.rate_limit import RateLimiter

MAX_WAITING_BYTES = 64 << 20
MAX_DEVICE_BYTES = 24 << 20
DEVICES_AT_ONCE = 64
"""One round takes this share of a batch from each device. Those packets share one `ack`."""
DEVICE_BYTES_PER_S = 2 << 20
DEVICE_BURST_BYTES = 128 << 20
"""A week's backlog of sparse stances."""
QUANTUM_BYTES = 16 << 10
"""One device's share of a commit, which is how long it can keep the others waiting."""
_LITTLE_BYTES = 64 << 10
_OVERHEAD_BYTES = 1024

Refusal = Literal["rate", "backlog"]


@dataclass(frozen=True)
class InboundMessages:
    """Messages from one device. `answer` is for an HTTP relay that waits."""

    device: str
    payloads: list[bytes]
    received_at: float
    answer: asyncio.Future[list[Down]] | None = None

    @property
    def weight(self) -> int:
        """About how much memory it takes, and how much work."""
        return _OVERHEAD_BYTES * (len(self.payloads) or 1) + sum(map(len, self.payloads))

    def singles(self) -> "list[InboundMessages]":
        """Return each message by itself, or this if there is none."""
        return [replace(self, payloads=[payload]) for payload in self.payloads] or [self]


def chunks(payloads: Sequence[bytes]) -> Iterator[list[bytes]]:
    """Cut a relay's messages into at least one part, each of a device's share of a commit."""
    part: list[bytes] = []
    weight = 0
    for payload in payloads:
        if weight >= QUANTUM_BYTES:
            yield part
            part, weight = [], 0
        part.append(payload)
        weight += _OVERHEAD_BYTES + len(payload)
    yield part


class IngestQueue:
    """Refusing a message loses nothing: it is not acknowledged, so the device sends it again."""

    def __init__(
        self, limit: int = MAX_WAITING_BYTES, device_limit: int = MAX_DEVICE_BYTES
    ) -> None:
        self.weight = 0
        self._limit = limit
        self._device_limit = device_limit
        self._queues: dict[str, deque[InboundMessages]] = {}
        self._weights: dict[str, int] = {}
        self._rate_limiter = RateLimiter(DEVICE_BYTES_PER_S, DEVICE_BURST_BYTES)

    def __bool__(self) -> bool:
        return bool(self._queues)

    def put(self, inbound: InboundMessages) -> Refusal | None:
        """Add messages, or return why not. The last quarter is kept for devices with few."""
        device, weight = inbound.device, inbound.weight
        device_weight = self._weights.get(device, 0) + weight
        limit = self._limit * (1 if device_weight <= _LITTLE_BYTES else 0.75)
        if self.weight + weight > limit or device_weight > self._device_limit:
            return "backlog"
        if not self._rate_limiter.allows(device, weight):
            return "rate"
        self._queues.setdefault(device, deque()).append(inbound)
        self._weights[device] = device_weight
        self.weight += weight
        return None

    def take(self, packets: int) -> list[InboundMessages]:
        """Remove about that many packets, going round the devices. Each device's stay in order."""
        batch, each = [], max(1, packets // DEVICES_AT_ONCE)
        taken: Counter[str] = Counter()
        served: dict[str, deque[InboundMessages]] = {}
        while self._queues and packets > 0:
            device = next(iter(self._queues))
            queue, until = self._queues.pop(device), packets - each
            while queue and packets > until and taken[device] < QUANTUM_BYTES:
                batch.append(inbound := queue.popleft())
                packets -= max(1, len(inbound.payloads))
                taken[device] += (weight := inbound.weight)
                self.weight -= weight
                self._weights[device] -= weight
            if not queue:
                del self._weights[device]
            else:
                (self._queues if taken[device] < QUANTUM_BYTES else served)[device] = queue
        self._queues |= served
        return batch
