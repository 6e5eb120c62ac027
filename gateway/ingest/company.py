"""What a hub knows of the other workers. One that has its database to itself knows of none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gateway.store.workers import Peer
from gateway.transports.radio import RadioState
from pipelines.arrays import Floats

COMMIT_S, LONGEST_COMMIT_S = 0.1, 0.5


@dataclass(frozen=True)
class Company:
    """As of the latest heartbeat."""

    others: Sequence[Peer] = ()
    leading: bool = False
    """Whether this worker does what is done once for all: summaries, alerts, webhooks, chores."""
    radios: Mapping[str, RadioState] = field(default_factory=dict)
    problem: str | None = None

    @property
    def ids(self) -> list[str]:
        """The others' names."""
        return [other.id for other in self.others]

    @property
    def commit_period_s(self) -> float:
        """How long pushed packets gather. More workers then make no more commits, nor smaller."""
        return min(COMMIT_S * (1 + len(self.others)), LONGEST_COMMIT_S)

    @property
    def wants(self) -> list[Floats]:
        """What those of the others that have said so want of the link."""
        return [np.array(other.word.wants) for other in self.others if other.word.wants]
