"""What the wearer is doing, as their motion sensor tells it, and what was learned of each gait.

One gait is in force at a time: its knowledge, calibration, norm and audits are the controller's
own. The others wait on the shelf. The general gait, which has no activity, stands for all that
the motion sensor cannot name, and is the only one of a wearer without such a sensor.
"""

from msgspec import Struct, field

from gateway.control.insole.calibration import Calibration
from gateway.control.insole.validation import Validation
from gateway.control.outcome import ActivityUpdate
from pipelines.activity.model import UNKNOWN
from pipelines.outliers.rolling_baseline import RollingBaseline

GENERAL = ""
MOST_GAITS = 16
STEPS, STEPS_WITHIN_S = 3, 8.0
"""An activity is a gait once the wearer takes so many strides in it, within this time."""
UNKNOWN_S = 10.0
LAPSE_S = 30.0
"""After so long of an unknown activity, or of no word beyond a window, the general gait returns."""
LONGEST_DOUBT_S = 20.0
"""A doubt about a sensor waits at most this long to hear whether the gait has changed."""
AT_ONCE = 5
"""The most full strides that are asked for at once, to calibrate an activity's gait anew."""

_MOST_UNCONFIRMED = 64
_MOST_STRUCK = 16
_OVERLAP_S = 1.0


class ActivityProfile(Struct):
    """What waits on the shelf. `plan` is the one that was last sent for it."""

    knowledge: int = 0
    plan: int = 0
    calibration: Calibration = field(default_factory=Calibration)
    norm: RollingBaseline = field(default_factory=RollingBaseline)
    audits: Validation = field(default_factory=Validation)


class ActivityProfiles(Struct, omit_defaults=True):
    """Times are UTC."""

    activity: str = GENERAL
    """Whose gait is in force."""
    shelf: dict[str, ActivityProfile] = {}
    bout: ActivityUpdate | None = None
    """The latest unbroken run of one activity."""
    window_s: float = 0.0
    struck: list[float] = []
    unconfirmed: list[tuple[int, float]] = []
    """Full stances, each with its strike, whose window has not come yet."""
    doubted_at: float | None = None
    """Since when a sensor has seemed to break or to mend. A doubt that outlasts a gait keeps it."""
    passed_over: int = 0
    """The strides in that doubt which the watch on the sensors did not see, or has forgotten."""

    def hear(self, doing: ActivityUpdate) -> None:
        """Take in the next window. Where two sensors disagree, the bout that began first counts."""
        bout, window_s = self.bout, doing.until - doing.since
        if bout and bout.since < doing.until and abs(doing.since - bout.until) < 2 * window_s:
            if bout.activity != doing.activity and doing.since < bout.until - _OVERLAP_S:
                return
            if bout.activity == doing.activity and doing.since - bout.until < window_s / 2:
                doing = ActivityUpdate(bout.activity, bout.since, doing.until)
        self.bout, self.window_s = doing, window_s

    def step(self, struck_at: float) -> None:
        """Note the newest stance."""
        if self.bout:
            self.struck = [*self.struck, struck_at][-_MOST_STRUCK:]

    def lapsed(self, now: float) -> bool:
        """Whether nothing is known of what the wearer does now."""
        return self.bout is None or abs(now - self.bout.until) > self.window_s + LAPSE_S

    def resting(self, last_stance_at: float, now: float) -> bool:
        """Whether a whole window has passed without a stride, in an activity that has no gait."""
        bout = self.bout
        if bout is None or self.lapsed(now):
            return False
        walks = bout.activity == self.activity or self.knows(bout.activity)
        return not walks and last_stance_at < bout.until - self.window_s

    def wanted(self, now: float) -> str:
        """Return whose gait should be in force. A rest changes nothing, so it costs no command."""
        bout = self.bout
        if bout is None or self.lapsed(now):
            return GENERAL
        if self.knows(bout.activity):
            return bout.activity
        since = max(bout.since, bout.until - STEPS_WITHIN_S)
        steps = sum(since <= at <= bout.until for at in self.struck)  # Later ones may be anything.
        if steps < STEPS or bout.activity == self.activity:
            return self.activity
        if bout.activity == UNKNOWN:
            return GENERAL if bout.until - bout.since >= UNKNOWN_S else self.activity
        begun = {*self.shelf, self.activity} - {GENERAL}
        return bout.activity if bout.activity in begun or len(begun) < MOST_GAITS else GENERAL

    def note_doubt(self, struck_at: float, *, doubting: bool) -> None:
        """Note whether a stride has left the watch in doubt about a sensor."""
        if not doubting:
            self.doubted_at, self.passed_over = None, 0
        elif self.bout and self.doubted_at is None:
            self.doubted_at = struck_at

    def awaits_window(self, now: float) -> bool:
        """Whether the doubt may yet turn out to be the first strides of another activity."""
        bout, since = self.bout, self.doubted_at
        if bout is None or since is None or self.lapsed(now) or abs(now - since) > LONGEST_DOUBT_S:
            return False
        windows = 0.5 if bout.activity == self.activity else 2
        return bout.until < since + windows * self.window_s

    def knows(self, activity: str) -> bool:
        """Whether a gait on the shelf has been learned."""
        return activity in self.shelf and self.shelf[activity].knowledge > 0

    def strides_to_ask(self, missing: int, now: float) -> int:
        """Return how many full strides to ask for. A request outlives its gait, so it is short."""
        if self.activity == GENERAL:
            return missing
        under_way = self.bout and self.bout.activity == self.activity and not self.lapsed(now)
        return max(0, min(missing - len(self.unconfirmed), AT_ONCE)) if under_way else 0

    def hold(self, packet: int, struck_at: float) -> None:
        """Keep a full stance back until its window shows what it was."""
        self.unconfirmed = [*self.unconfirmed, (packet, struck_at)][-_MOST_UNCONFIRMED:]

    def confirmed(self) -> list[int]:
        """Let go of the stances whose window has come, and return those of the gait in force."""
        if (bout := self.bout) is None:
            return []
        held = self.unconfirmed
        self.unconfirmed = [(packet, at) for packet, at in held if at > bout.until]
        own = bout.activity == self.activity
        return [packet for packet, at in held if own and bout.since <= at <= bout.until]

    def swap(self, activity: str, leaving: ActivityProfile) -> ActivityProfile:
        """Shelve the gait in force, and return that of an activity."""
        if leaving.knowledge or leaving.calibration.packets:  # A misread window takes no room.
            self.shelf[self.activity] = leaving
        self.activity, self.unconfirmed = activity, []
        gait = self.shelf.pop(activity, None) or ActivityProfile()
        gait.calibration.lessons = leaving.calibration.lessons + 1  # No lesson under way is its.
        return gait

    def relearn(self) -> None:
        """Have each shelved gait planned again when it is next in force."""
        for gait in self.shelf.values():
            gait.calibration.relearn()

    def forget(self) -> None:
        """Have each shelved gait learned anew."""
        self.shelf, self.unconfirmed = {}, []
