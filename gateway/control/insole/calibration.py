"""Gathering the full stances from which a plan is learned."""

from collections.abc import Sequence

from msgspec import Struct

MOST_REFUSED = 5
SATURATED = (
    "Most sensors stay at their top all through a stance, as when saturated or wired wrongly, "
    "so nothing can be learned and the metrics are not the foot's."
)


class Calibration(Struct):
    """The packets to learn from, and whether a plan is being learned from them."""

    packets: list[int] = []
    gathering: bool = True
    lessons: int = 0
    learning: bool = False
    """Whether the latest lesson awaits its result. Results of earlier ones are out of date."""
    unheeded: int = 0
    """How often full stances were asked for since the last one came."""
    trusting: bool = False
    """Whether the hardware has changed, so that what was learned before cannot judge it."""
    refused: int = 0
    """How many full stances in a row were saturated, and so not taken."""

    @property
    def problem(self) -> str | None:
        """Why the gathering makes no progress, if it does not."""
        return SATURATED if self.gathering and self.refused >= MOST_REFUSED else None

    def refuse(self) -> str | None:
        """Note a saturated stance, and return the problem if it has just become one."""
        self.refused, self.unheeded = min(self.refused + 1, MOST_REFUSED + 1), 0
        return self.problem if self.refused == MOST_REFUSED else None

    def restart(self) -> None:
        """Forget the stances, and gather new ones."""
        self.packets, self.gathering, self.learning = [], True, False

    def fall_back(self, packets: Sequence[int]) -> None:
        """Give up a calibration that failed, for the last one that worked."""
        self.packets, self.trusting = list(packets), False

    def offer(self, packet: int, needed: int) -> None:
        """Take a full stance, if one is wanted."""
        if self.gathering:
            self.packets.append(packet)
            self.unheeded = self.refused = 0
            self.review(needed)

    def review(self, needed: int) -> None:
        """Begin a lesson, if the gathering has come far enough."""
        if self.gathering and len(self.packets) >= needed:
            self.gathering = False
            self.relearn()

    def relearn(self) -> None:
        """Begin a new lesson on the same stances, unless they are still being gathered."""
        if not self.gathering:
            self.lessons += 1
            self.learning = True
