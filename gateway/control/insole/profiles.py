"""The wearer's activity, as their motion sensor reports it, and a profile for each activity.

One profile is in force at a time: its model, calibration, recent strides and validation are in the
insole's state itself. The others are kept here. The general profile stands for all that the motion
sensor cannot name, and is the only one of a wearer without such a sensor.
"""

from msgspec import Struct, field

from gateway.control.insole.calibration import Calibration
from gateway.control.insole.validation import Validation
from gateway.control.outcome import ActivityUpdate
from pipelines.activity.model import UNKNOWN
from pipelines.outliers.rolling_baseline import RollingBaseline

GENERAL = ""
MOST_PROFILES = 16
STEPS, STEPS_WITHIN_S = 3, 8.0
"""An activity gets a profile once the wearer takes so many strides in it, within this time."""
UNKNOWN_S = 10.0
LAPSE_S = 30.0
"""After so long of an unknown activity, or of silence after a window, GENERAL returns."""
LONGEST_WAIT_S = 20.0
"""A suspicion about a sensor waits at most this long for news of another activity."""
AT_ONCE = 5
"""The most full strides that are asked for at once, to calibrate an activity anew."""

_MOST_UNCONFIRMED = 64
_MOST_STRUCK = 16
_OVERLAP_S = 1.0


class ActivityProfile(Struct):
    """What is known of an activity that is not in force. `plan` was last sent for it."""

    model_version: int = field(default=0, name="knowledge")
    plan: int = 0
    calibration: Calibration = field(default_factory=Calibration)
    recent_strides: RollingBaseline = field(default_factory=RollingBaseline, name="norm")
    validation: Validation = field(default_factory=Validation, name="audits")


class ActivityProfiles(Struct, omit_defaults=True):
    """Times are UTC."""

    activity: str = GENERAL
    """The one whose profile is in force."""
    inactive: dict[str, ActivityProfile] = field(default_factory=dict, name="shelf")
    bout: ActivityUpdate | None = None
    """The latest unbroken run of one activity."""
    window_s: float = 0.0
    struck: list[float] = []
    unconfirmed: list[tuple[int, float]] = []
    """Full stances, each with its strike, whose window has not come yet."""
    suspected_at: float | None = field(default=None, name="doubted_at")
    """Since when a sensor has seemed to break or recover. A change of activity keeps it."""
    unchecked: int = field(default=0, name="passed_over")
    """The strides since then that the fault detector did not see, or has forgotten."""

    def update(self, window: ActivityUpdate) -> None:
        """Take in the next window. Where two sensors disagree, the bout that began first counts."""
        bout, window_s = self.bout, window.until - window.since
        if bout and bout.since < window.until and abs(window.since - bout.until) < 2 * window_s:
            if bout.activity != window.activity and window.since < bout.until - _OVERLAP_S:
                return
            if bout.activity == window.activity and window.since - bout.until < window_s / 2:
                window = ActivityUpdate(bout.activity, bout.since, window.until)
        self.bout = window
        self.window_s = window_s

    def step(self, struck_at: float) -> None:
        """Note the newest stance."""
        if self.bout:
            self.struck = [*self.struck, struck_at][-_MOST_STRUCK:]

    def lapsed(self, now: float) -> bool:
        """Whether nothing is known of what the wearer does now."""
        return self.bout is None or abs(now - self.bout.until) > self.window_s + LAPSE_S

    def resting(self, last_stance_at: float, now: float) -> bool:
        """Whether a whole window has passed without a stride, in an activity with no profile."""
        bout = self.bout
        if bout is None or self.lapsed(now):
            return False
        walks = bout.activity == self.activity or self.has_model(bout.activity)
        return not walks and last_stance_at < bout.until - self.window_s

    def desired(self, now: float) -> str:
        """Return the activity to put in force. A rest changes nothing, so it costs no command."""
        bout = self.bout
        if bout is None or self.lapsed(now):
            return GENERAL
        if self.has_model(bout.activity):
            return bout.activity
        since = max(bout.since, bout.until - STEPS_WITHIN_S)
        steps = sum(since <= at <= bout.until for at in self.struck)  # Later ones may be anything.
        if steps < STEPS or bout.activity == self.activity:
            return self.activity
        if bout.activity == UNKNOWN:
            return GENERAL if bout.until - bout.since >= UNKNOWN_S else self.activity
        begun = {*self.inactive, self.activity} - {GENERAL}
        return bout.activity if bout.activity in begun or len(begun) < MOST_PROFILES else GENERAL

    def note_suspicion(self, struck_at: float, *, suspecting: bool) -> None:
        if not suspecting:
            self.suspected_at = None
            self.unchecked = 0
        elif self.bout and self.suspected_at is None:
            self.suspected_at = struck_at

    def awaits_window(self, now: float) -> bool:
        """Whether the suspicion may yet turn out to be the first strides of another activity."""
        bout, since = self.bout, self.suspected_at
        if bout is None or since is None or self.lapsed(now) or abs(now - since) > LONGEST_WAIT_S:
            return False
        windows = 0.5 if bout.activity == self.activity else 2
        return bout.until < since + windows * self.window_s

    def has_model(self, activity: str) -> bool:
        """Whether an activity that is not in force has a model."""
        return activity in self.inactive and self.inactive[activity].model_version > 0

    def strides_to_ask(self, missing: int, now: float) -> int:
        """Return how many full strides to ask for. Few, as the activity may soon change."""
        if self.activity == GENERAL:
            return missing
        under_way = self.bout and self.bout.activity == self.activity and not self.lapsed(now)
        return max(0, min(missing - len(self.unconfirmed), AT_ONCE)) if under_way else 0

    def hold(self, packet: int, struck_at: float) -> None:
        """Keep a full stance back until its window shows what it was."""
        self.unconfirmed = [*self.unconfirmed, (packet, struck_at)][-_MOST_UNCONFIRMED:]

    def confirmed(self) -> list[int]:
        """Release the stances whose window has come, and return those of the activity in force."""
        if (bout := self.bout) is None:
            return []
        held = self.unconfirmed
        self.unconfirmed = [(packet, at) for packet, at in held if at > bout.until]
        own = bout.activity == self.activity
        return [packet for packet, at in held if own and bout.since <= at <= bout.until]

    def swap(self, activity: str, leaving: ActivityProfile) -> ActivityProfile:
        """Keep the profile that was in force, and return that of another activity."""
        if leaving.model_version or leaving.calibration.packets:  # A misread window takes no room.
            self.inactive[self.activity] = leaving
        self.activity = activity
        self.unconfirmed = []
        return self.inactive.pop(activity, None) or ActivityProfile()

    def forget(self) -> None:
        """Have each other activity calibrated anew."""
        self.inactive = {}
        self.unconfirmed = []
