"""The insole's state machine, and all that its controller remembers.

An insole's calibration goes round three stages:

    GATHERING  Full stances are collected. A shoe that is on a sparse plan is asked for them.
    TRAINING   A job fits a model to those stances. The earlier model, if any, serves meanwhile.
    READY      The model is in force, and its plan is sent to the shoe.

Something that happens is a `Trigger`. The controller, or a part whose result it is, names it, and
`InsoleState.advance` looks it up in `TRANSITIONS`. Nothing else changes the stage or these flags:

    manual_override   A person chose the plan, so the gateway does not replace it.
    skip_fault_check  The hardware has changed, so the old model cannot judge its sensors.

Entering GATHERING drops the stances gathered so far. Entering TRAINING, even from TRAINING, begins
a job with a new number, so that the result of an earlier job is ignored. Each activity has a
calibration of its own, and a trigger may also reach those of the activities that are not in force.

The phase that REST shows is `calibrating` in GATHERING and `planning` in TRAINING. In READY it is
what the shoe does: `planning` until it confirms its plan, and then `sparse`, or `full` on plan 0.
A device that `reads_all` is sent no plan, and so is `full` whenever it is READY.
"""

from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from msgspec import field

from gateway.control.insole.aiming import Aiming
from gateway.control.insole.budget import BatteryBudget, StrideRate
from gateway.control.insole.calibration import Calibration
from gateway.control.insole.device import Settings
from gateway.control.insole.full_request import FullRequestProgress
from gateway.control.insole.load_changes import Backlog, LoadChanges
from gateway.control.insole.profiles import ActivityProfile, ActivityProfiles
from gateway.control.insole.quality import QualityMonitor
from gateway.control.insole.reconciler import PlanReconciler
from gateway.control.insole.reservation import Reservation
from gateway.control.outcome import Event, Result, Results
from gateway.control.recorder import DeviceState
from gateway.control.registration import Phase
from pipelines.energy.model import Extras


class Stage(Enum):
    """How far a calibration has come."""

    GATHERING = auto()
    TRAINING = auto()
    READY = auto()


class Trigger(Enum):
    """What can happen to an insole."""

    ENOUGH_STANCES = auto()
    TRAINING_ENDED = auto()  # With a new model, or with a failure that leaves the old one.
    FIRST_TRAINING_FAILED = auto()
    SETTINGS_CHANGED = auto()  # Those that a plan depends on.
    AIMS_CHANGED = auto()  # The wearer's limits or sites.
    FAULTS_CHANGED = auto()  # A sensor broke or recovered.
    UNSEEN_SENSOR_RECOVERED = auto()  # The calibration never saw its load.
    LOAD_CHANGED = auto()  # Stances and models may be from either side of the change.
    LOAD_CHANGED_MODELS_KEPT = auto()  # The same, with the setting `relearn` off.
    MODEL_OUTDATED = auto()  # The gait or the load has left it.
    RECALIBRATION_ASKED = auto()
    HARDWARE_CHANGED = auto()  # A repair, or a new scale.
    HANDED_OVER = auto()
    PLAN_CHOSEN = auto()
    PLAN_RELEASED = auto()


class Transition(NamedTuple):
    """The stage to enter from each stage, and the flags' new values. None changes nothing."""

    from_gathering: Stage | None
    from_training: Stage | None
    from_ready: Stage | None
    manual_override: bool | None
    skip_fault_check: bool | None
    other_activities: str | None
    """With "same" it moves the other activities too, and with "forget" it drops them."""


GATHERING, TRAINING, READY = Stage
# fmt: off
TRANSITIONS = {trigger: Transition(*row) for trigger, row in {
    #                                  from       from       from       manual skip   other
    #                                  GATHERING  TRAINING   READY      plan   check  activities
    Trigger.ENOUGH_STANCES:           (TRAINING,  None,      None,      None,  None,  None),
    Trigger.TRAINING_ENDED:           (None,      READY,     None,      None,  False, None),
    Trigger.FIRST_TRAINING_FAILED:    (None,      GATHERING, None,      None,  None,  None),
    Trigger.SETTINGS_CHANGED:         (None,      TRAINING,  TRAINING,  False, None,  "same"),
    Trigger.AIMS_CHANGED:             (None,      TRAINING,  TRAINING,  None,  None,  "same"),
    Trigger.FAULTS_CHANGED:           (None,      TRAINING,  TRAINING,  None,  None,  "same"),
    Trigger.UNSEEN_SENSOR_RECOVERED:  (GATHERING, GATHERING, GATHERING, None,  True,  "forget"),
    Trigger.LOAD_CHANGED:             (GATHERING, None,      None,      None,  None,  "forget"),
    Trigger.LOAD_CHANGED_MODELS_KEPT: (GATHERING, None,      None,      None,  None,  None),
    Trigger.MODEL_OUTDATED:           (None,      None,      GATHERING, None,  None,  None),
    Trigger.RECALIBRATION_ASKED:      (GATHERING, GATHERING, GATHERING, False, False, "forget"),
    Trigger.HARDWARE_CHANGED:         (GATHERING, GATHERING, GATHERING, False, True,  "forget"),
    Trigger.HANDED_OVER:              (GATHERING, GATHERING, GATHERING, False, None,  "forget"),
    Trigger.PLAN_CHOSEN:              (None,      None,      None,      True,  None,  None),
    Trigger.PLAN_RELEASED:            (None,      None,      None,      False, None,  None),
}.items()}
# fmt: on


def _stage_of(calibration: Calibration) -> Stage:
    return GATHERING if calibration.gathering else TRAINING if calibration.training else READY


def _move(calibration: Calibration, transition: Transition) -> None:
    if (stage := transition[:3][_stage_of(calibration).value - 1]) is None:
        return
    calibration.gathering = stage is GATHERING
    calibration.training = stage is TRAINING
    if stage is GATHERING:
        calibration.packets = []
    elif stage is TRAINING:
        calibration.job_number += 1


class InsoleState(DeviceState, kw_only=True):
    """Only the controller changes it as a whole. Each part changes its own field."""

    reconciler: PlanReconciler = field(default_factory=PlanReconciler, name="steering")
    calibration: Calibration = field(default_factory=Calibration)
    quality: QualityMonitor = field(default_factory=QualityMonitor, name="supervisor")
    stride_rate: StrideRate = field(default_factory=StrideRate, name="pace")
    battery: BatteryBudget = field(default_factory=BatteryBudget, name="endurance")
    profiles: ActivityProfiles = field(default_factory=ActivityProfiles, name="repertoire")
    changes: LoadChanges = field(default_factory=LoadChanges)
    backlog: Backlog = field(default_factory=Backlog)
    reservation: Reservation = field(default_factory=Reservation)
    aiming: Aiming = field(default_factory=Aiming)
    full_request: FullRequestProgress | None = None
    """A person's latest, unless it has failed or expired."""
    model_version: int = field(default=0, name="knowledge")
    """That of the model in force, or 0 before the first of this wearer and activity."""
    last_model: int = field(default=0, name="last_knowledge")
    last_plan: int = 0
    density: float | None = None
    """The samples in a mean frame of the plan that was last sent, or would have been."""
    extras: Extras = Extras()
    """What the shoe reads beside that plan."""
    manual_override: bool = field(default=False, name="by_hand")
    strides: int = 0
    sparse: int = 0
    margins: tuple[int, int] = (0, 0)
    """Those of the newest stance's readings, from whose ends the next stride is timed."""
    status_origin: float | None = None
    """When the shoe's clock stood at 0 in UTC, by its latest status alone."""

    @property
    def stage(self) -> Stage:
        """That of the activity in force."""
        return _stage_of(self.calibration)

    @property
    def reads_all(self) -> bool:
        """Whether the device reads every sensor anyway and takes no commands, as a bridge does."""
        return self.has_feature("reads_all")

    @property
    def max_bytes(self) -> int | None:
        """The longest message that the shoe can receive, if its latest status says."""
        return self.status.max_bytes or None if self.status else None

    def sampling(self, sensors: int) -> tuple[float, Extras]:
        """Return the samples in a mean frame of the plan that the shoe is on, and its extras."""
        if self.reconciler.reported and self.density is not None:
            return self.density, self.extras
        always = self.reads_all or self.has_feature("detect")  # In every frame, stance or not.
        return sensors, Extras(detection=sensors if always else None)

    def has_feature(self, name: str) -> bool:
        """Return whether the device's latest status names a feature."""
        return self.status is not None and name in self.status.features

    @property
    def phase(self) -> Phase:
        """Its `state` in REST."""
        if self.stage is GATHERING:
            return "calibrating"
        if self.stage is TRAINING or self.reconciler.unconfirmed:
            return "planning"
        return "sparse" if self.reconciler.reported else "full"

    def advance(self, trigger: Trigger) -> None:
        """Apply a trigger's row of the table."""
        transition = TRANSITIONS[trigger]
        _move(self.calibration, transition)
        if transition.manual_override is not None:
            self.manual_override = transition.manual_override
        if transition.skip_fault_check is not None:
            self.calibration.skip_fault_check = transition.skip_fault_check
        if transition.other_activities == "forget":
            self.profiles.forget()
        elif transition.other_activities == "same":
            for profile in self.profiles.inactive.values():
                _move(profile.calibration, transition)

    def apply(self, results: Iterable[Result | Trigger]) -> Results:
        """Advance by the triggers among a part's results, and return the others."""
        others: Results = []
        for result in results:
            if isinstance(result, Trigger):
                self.advance(result)
            else:
                others.append(result)
        return others

    def gather(self, packets: list[int], needed: int) -> None:
        """Add full stances to the calibration, until it has as many as are needed."""
        for packet in packets:
            if self.stage is GATHERING:
                self.calibration.add(packet)
                self.train_if_enough(needed)

    def train_if_enough(self, needed: int) -> None:
        """End the gathering, if it has come far enough."""
        if len(self.calibration.packets) >= needed:
            self.advance(Trigger.ENOUGH_STANCES)

    def switch_activity(self, activity: str) -> tuple[int, list[Event]]:
        """Put an activity's profile in force, at its own stage. Return its last plan's number."""
        leaving = ActivityProfile(
            model_version=self.model_version,
            plan=self.reconciler.desired,
            calibration=self.calibration,
            recent_strides=self.quality.recent_strides,
            validation=self.quality.validation,
        )
        profile = self.profiles.swap(activity, leaving)
        self.model_version = profile.model_version
        self.calibration = profile.calibration
        self.calibration.job_number = leaving.calibration.job_number + 1  # No running job is its.
        if suspicion := self.quality.detector.suspicion:
            self.profiles.unchecked += suspicion.strides
        return profile.plan, self.quality.change_gait(profile.recent_strides, profile.validation)

    def holds_gain_faults(self, settings: Settings) -> bool:
        """Return whether changes of load may be stored as faults, against the settings."""
        from_release = self.last_model > 0 and not self.backlog.upgraded
        return not settings.estimate_gain_faults and bool(from_release or self.quality.gain_faults)

    def amending(self, settings: Settings) -> bool:
        """Return whether stored strides have yet to be read again."""
        return bool(self.backlog.amendments) or self.holds_gain_faults(settings)
