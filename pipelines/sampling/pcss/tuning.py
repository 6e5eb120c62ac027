"""The constants that the thesis leaves open. `python -m benchmarks.pcss` shows what each does."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """One setting of the planner."""

    fits: tuple[float, ...] = (0.97, 0.9, 0.75, 0.5, 0.25, 0.0)
    """The shares of a target's variance that a map must explain, tried from the strictest."""
    backup_share: float = 0.25
    """How much of that share a back-up must explain."""
    reach: float = 0.05
    """How far apart a sample and its target may lie, as a share of the stance."""
    likely: float = 0.98
    """The share of a goal's likelihood that its targets hold."""
    spread_power: float = 1.0
    """The exponent of the thesis's f."""
    urgency_power: float = 1.0
    """The exponent of the thesis's h, negated."""
    coverages: tuple[float, ...] = (0.2, 0.4, 0.6)
    """CIIR's rising threshold on a goal's covered likelihood."""
    equivalent: float = 0.95
    """The share of a goal's variance that a covered goal must explain to stand in for it."""


USUAL = Tuning()
