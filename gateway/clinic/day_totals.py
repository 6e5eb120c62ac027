"""Where a day's walks do not simply add up, because their times are doubtful or overlap."""

from collections.abc import Callable, Sequence
from datetime import datetime

from msgspec import structs

from gateway.store.clinic.summaries import Walk
from pipelines.gait.layout import FEET, Foot
from pipelines.walks.summary import Summary

_JOINED = (
    "The two shoes' times do not agree, so their walks stand apart. The day counts them as the "
    "same walks."
)
_OVERLAP = (
    "Some walks overlap in time. Each counts in full, so steps that were recorded twice count "
    "twice."
)


def with_feet_joined(whole: Summary, walks: Sequence[Walk]) -> Summary:
    """Infer no step that the other shoe measured, in a walk that a doubtful time has set apart."""
    alone = [walk for walk in walks if len(walk.feet) == 1 and not walk.recordings]

    def doubled(amount: Callable[[Walk], float]) -> float:
        by_foot = (sum(amount(walk) for walk in alone if foot in walk.feet) for foot in FEET)
        return min(*by_foot, sum(amount(walk) for walk in alone if walk.time_uncertain))

    if not (steps := 2 * int(doubled(lambda walk: walk.inferred_steps))):
        return whole
    return structs.replace(
        whole,
        steps=whole.steps - steps,
        inferred_steps=whole.inferred_steps - steps,
        walking_s=round(whole.walking_s - doubled(lambda walk: walk.walking_s), 3),
        pooled=[*whole.pooled, _JOINED],
    )


def notes_on_overlaps(walks: Sequence[Walk]) -> list[str]:
    """Say so if a foot is in two walks at once. They come in order of time."""
    busy_until: dict[Foot, datetime] = {}
    for walk in walks:
        for foot in walk.feet:
            if walk.start < busy_until.get(foot, walk.start):
                return [_OVERLAP]
            busy_until[foot] = walk.end
    return []
