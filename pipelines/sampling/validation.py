"""How often a stride is read in full, to measure a plan's error and see the sensors it skips."""

FIRST_PAUSE = 14
GROWTH = 1.5
"""The strides before the first validation stride, and the factor by which each pause grows."""
LONGEST_PAUSE = 100
UNREAD_PAUSE = 59
UNREAD_GROWTH = 3.0
"""Under a plan that skips sensors, each is seen within 60 strides. Fewer early looks pay for it."""


def validation_share(sensors: int, read: int) -> float:
    """Return the long-run share of validation strides under a plan that reads `read` sensors."""
    return 1 / (LONGEST_PAUSE if read >= sensors else UNREAD_PAUSE)
