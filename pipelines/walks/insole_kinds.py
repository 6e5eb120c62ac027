"""Two kinds of insole do not read alike, so pooled walks take their loads from one kind."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from pipelines.gait.layout import FEET, Foot

if TYPE_CHECKING:
    from pipelines.walks.summary import FootSummary, Summary


class InsoleKind(NamedTuple):
    layout: str
    unit: str
    sensors: int

    def __str__(self) -> str:
        size = f"{self.sensors} sensors, " if self.sensors else ""
        return f"{self.layout} ({size}{self.unit or 'raw'})"


class MainInsoles:
    """For each foot of some walks, the kind of insole that read the most steady steps."""

    def __init__(self, walks: Sequence["Summary"]) -> None:
        parts = [(foot, part) for walk in walks for foot, part in walk.feet.items()]
        self._sizes = {(p.layout, p.unit): len(p.footprint.peaks) for _, p in parts if p.footprint}
        """A walk with no footprint does not tell its number of sensors."""
        steady: Counter[InsoleKind] = Counter()
        for _, part in parts:
            peak = part.metrics.get("peak")
            steady[self._kind(part)] += peak.strides if peak else 0
        worn = {(foot, self._kind(part)) for foot, part in parts}
        self._kinds = {
            foot: [kind for kind, _ in steady.most_common() if (foot, kind) in worn]
            for foot in FEET
        }
        self._areas = [
            {part.area_cm2 for own, part in parts if own == foot and self.measured(foot, part)}
            for foot in FEET
        ]

    def measured(self, foot: Foot, part: "FootSummary") -> bool:
        """Whether that foot's main kind of insole measured it."""
        return self._kind(part) == self._kinds[foot][0]

    def notes(self) -> list[str]:
        """Say where a foot wore several kinds, or several sizes of one."""
        notes = (
            f"This pools walks from different insoles. Pressures and their symmetry are those of "
            f"{main} alone. Totals and times also count {' and '.join(map(str, others))}. "
            "Each walk shows its own pressures, and is held against the limits by itself."
            for main, *others in filter(None, self._kinds.values())
            if others
        )
        sizes = (sorted(filter(None, areas)) for areas in self._areas)
        on_sizes = (
            f"This pools walks from different insoles of one make, whose sensors cover "
            f"{' and '.join(f'{area:g}' for area in areas)} cm². Larger sensors read lower peaks."
            for areas in sizes
            if len(areas) > 1
        )
        return list(dict.fromkeys([*notes, *on_sizes]))

    def _kind(self, part: "FootSummary") -> InsoleKind:
        usual = self._sizes.get((part.layout, part.unit), 0)
        return InsoleKind(
            part.layout, part.unit, len(part.footprint.peaks) if part.footprint else usual
        )
