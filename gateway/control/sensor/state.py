"""What a motion or waveform sensor's controller remembers, whatever else it does."""

from msgspec import Struct, field

from gateway.control.device import Phase
from gateway.control.resync import RestoreResync
from gateway.control.sensor.reconciler import CommandReconciler
from gateway.control.wearers import WearingHistory
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Status

IDLE_S = 30.0


class SensorState(Struct, kw_only=True):
    """Stored with every commit. Its size does not grow with time."""

    orders: CommandReconciler = field(default_factory=CommandReconciler)
    wearers: WearingHistory = field(default_factory=WearingHistory)
    aftermath: RestoreResync | None = None
    model: int = 0
    """The number of the present wearer's model, or 0 before the first."""
    last_model: int = 0
    calibration: list[int] = []
    """The packets to learn from, if it learns from packets."""
    lessons: int = 0
    learning: bool = False
    """Whether the latest lesson awaits its result. Results of earlier ones are out of date."""
    packets: int = 0
    windows: int = 0
    samples_per_s: float = 0.0
    """What it has lately sent."""
    window_at: float | None = None
    encoding: Encoding = Encoding.JSON
    status: Status | None = None
    seen_at: float | None = None

    def phase(self, *, taught: bool, sparse: bool) -> Phase:
        """Return where the device is in the loop, given what it has been told."""
        if self.learning:
            return "planning"
        if not taught:
            return "calibrating"
        if sparse and not self.orders.held and self.orders.waiting:
            return "planning"
        return "sparse" if sparse and not self.orders.refused else "full"

    def begin_lesson(self) -> None:
        """Ask for a lesson, in place of any that is under way."""
        self.lessons, self.learning = self.lessons + 1, True

    def meter(self, samples: int, duration_s: float, now: float) -> None:
        """Note what the newest window took to send."""
        weight = 1.0 if self.idle(now) else 0.25
        self.samples_per_s += weight * (samples / max(duration_s, 1e-3) - self.samples_per_s)
        self.window_at = now

    def idle(self, now: float, window_s: float = 0.0) -> bool:
        """Whether it has stopped sending windows."""
        return self.window_at is None or abs(now - self.window_at) > IDLE_S + window_s
