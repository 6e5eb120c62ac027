"""All that an insole's controller remembers. Its size does not grow with time."""

from msgspec import Struct, field

from gateway.control.device import Phase, Settings
from gateway.control.insole.battery import BatteryBudget
from gateway.control.insole.calibration import Calibration
from gateway.control.insole.load_changes import LoadChanges, Position
from gateway.control.insole.pace import StrideRate
from gateway.control.insole.profiles import ActivityProfiles
from gateway.control.insole.quality import QualityMonitor
from gateway.control.insole.reconciler import PlanReconciler
from gateway.control.resync import RestoreResync
from gateway.control.wearers import WearingHistory
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Status, UsePlan


class Amendment(Struct, frozen=True, omit_defaults=True):
    """Stored strides to read again, up to the packet `last`, of one wearing or of any."""

    since: Position
    last: int
    wearing: int | None
    ignored: tuple[int, ...] = ()
    believed: tuple[int, ...] = ()
    later: Position | None = None
    """A stance after a change that these strides may have had already."""

    def covers(self, position: Position, wearing: int) -> bool:
        """Return whether a stride is one of them."""
        within = self.since.packet <= position.packet <= self.last
        return within and position.follows(self.since) and self.wearing in (None, wearing)


class Backlog(Struct):
    """The amendments that wait, in the order in which they apply."""

    amendments: list[Amendment] = []
    lost: int = 0
    """How many of their strides had no samples left."""
    upgraded: bool = False
    """False in a state from a release that estimated every change of gain away."""


class InsoleState(Struct):
    """Stored with every commit."""

    steering: PlanReconciler = field(default_factory=PlanReconciler)
    calibration: Calibration = field(default_factory=Calibration)
    supervisor: QualityMonitor = field(default_factory=QualityMonitor)
    pace: StrideRate = field(default_factory=StrideRate)
    endurance: BatteryBudget = field(default_factory=BatteryBudget)
    repertoire: ActivityProfiles = field(default_factory=ActivityProfiles)
    wearers: WearingHistory = field(default_factory=WearingHistory)
    changes: LoadChanges = field(default_factory=LoadChanges)
    backlog: Backlog = field(default_factory=Backlog)
    aftermath: RestoreResync | None = None
    knowledge: int = 0
    """The number of the knowledge in force, or 0 before the first of this wearer and gait."""
    last_knowledge: int = 0
    last_plan: int = 0
    density: float | None = None
    """The samples in a mean epoch of the plan that was last sent, for the energy model."""
    by_hand: bool = False
    """Whether a person chose the plan. The gateway then leaves it alone."""
    packets: int = 0
    strides: int = 0
    sparse: int = 0
    encoding: Encoding = Encoding.JSON
    status: Status | None = None
    seen_at: float | None = None

    @property
    def phase(self) -> Phase:
        """Where the device is in the loop. `full` is plan 0 by order, or after a refused plan."""
        steering = self.steering
        if self.calibration.gathering:
            return "calibrating"
        unconfirmed = steering.held != steering.wanted and steering.mailbox.holds(UsePlan)
        if self.calibration.learning or unconfirmed:
            return "planning"
        return "sparse" if steering.held else "full"

    def replan(self, sensors: int) -> None:
        """Have every gait's plan learned again, since other sensors are believed."""
        if len(self.supervisor.broken) < sensors:
            self.calibration.relearn()
            self.repertoire.relearn()

    def holds_gain_faults(self, settings: Settings) -> bool:
        """Return whether changes of load may be stored as faults, against the settings."""
        from_release = self.last_knowledge > 0 and not self.backlog.upgraded
        return not settings.estimate_gain_faults and bool(
            from_release or self.supervisor.gain_faults
        )

    def amending(self, settings: Settings) -> bool:
        """Return whether stored strides have yet to be read again."""
        return bool(self.backlog.amendments) or self.holds_gain_faults(settings)
