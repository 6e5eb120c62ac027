"""A budget for strides that are read in full, so that a long rough walk cannot drain a battery."""

from msgspec import Struct

START = 10.0
MOST = 24.0


class FullStrideCredit(Struct):
    """A balance of strides. Each stride walked earns a share of one."""

    balance: float = START

    def earn(self, share: float) -> None:
        """Add a stride's share, up to what may be saved."""
        self.balance = min(MOST, self.balance + share)

    def spend(self, strides: int, *, down_to: float = 0.0) -> bool:
        """Pay for strides if that leaves at least `down_to`, and return whether it did."""
        if self.balance - strides < down_to:
            return False
        self.balance -= strides
        return True
