"""How often a stride is read in full, to measure a plan's error and see the sensors it skips."""

FIRST_PAUSE = 14
GROWTH = 1.5
"""The strides before the first validation stride, and the factor by which each pause grows."""
LONGEST_PAUSE = 100
UNREAD_PAUSE = 59
"""The longest pause under a plan that skips some sensors: each is seen once in 60 strides."""


def validation_share(sensors: int, read: int) -> float:
    """Return the long-run share of validation strides under a plan that reads `read` sensors."""
    return 1 / (LONGEST_PAUSE if read >= sensors else UNREAD_PAUSE)
