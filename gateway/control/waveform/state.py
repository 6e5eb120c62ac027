"""What a waveform sensor's controller remembers, and what it makes of each window."""

from typing import Literal

from msgspec import Struct, field

from gateway.control.outcome import Event, Results
from gateway.control.sensor.state import SensorState
from pipelines.compressive.model import Method
from pipelines.compressive.rate_control import RateController
from pipelines.heart.duty_cycle import DutyCycle

REPEAT_S = 60.0
"""A signal that comes and goes raises an event at most this often."""

_WORDS = {
    "gap": "has gaps",
    "flat": "is flat",
    "clipped": "is clipped",
    "lead_off": "looks as if a lead has come off",
    "no_beat": "shows no beat that can be told from noise",
    "too_few": "arrives with too few measurements to be rebuilt",
}


class HeartResult(Struct, frozen=True, kw_only=True, tag_field="type", tag="heart"):
    """Some seconds of beats. The rate and the variability are of the latest beats up to here.

    `intervals_ms` holds only those between two beats that were seen, with null at each break.
    """

    beats: int
    guessed: int
    intervals_ms: tuple[float | None, ...]
    heart_rate_bpm: float | None
    sdnn_ms: float | None
    rmssd_ms: float | None
    pnn50: float | None
    awake_s: float | None
    troubles: tuple[str, ...]


class CompressedResult(Struct, frozen=True, kw_only=True, tag_field="type", tag="compressed"):
    """What was sent of a window, and what arrived. `packets` holds each part's number.

    `audited_snr_db` is what a full window would have had, had it been compressed.
    """

    source: Literal["full", "sparse"]
    measurements: int
    arrived: int = 0
    too_few: bool = False
    parts: int
    packets: dict[int, int] = {}
    troubles: tuple[str, ...]
    model: int
    method: Method | None
    audited_snr_db: float | None = None


class Newest(Struct, frozen=True):
    """The compressed window whose packets may still be coming."""

    boot: int
    window: int
    number: int
    result: CompressedResult


class WaveformState(SensorState, kw_only=True, omit_defaults=True):
    """Of every mode. `rhythm` and `intervals_ms` are of the boot `boot`."""

    gathering: bool = True
    tried: int = 0
    """How many full windows the calibration has seen, sound or not."""
    validating: int | None = field(default=None, name="auditing")
    """The packet that the job is about, if that is a validation."""
    rate_control: RateController = field(default_factory=RateController, name="steering")
    newest: Newest | None = None
    count: int | None = None
    """The measurements a window that were last commanded. None is in full."""
    cap: int | None = None
    capped_at: float = 0.0
    short: bool = False
    expected_snr_db: float | None = None
    audited_snr_db: float | None = None

    boot: int | None = None
    rhythm: DutyCycle = field(default_factory=DutyCycle)
    intervals_ms: list[float | None] = field(default_factory=list)
    seq: int = 0
    """A strap's latest, and the message that brought them."""
    latest: HeartResult | None = None

    troubled: bool = False
    warned_at: float = field(default=0.0, name="told_at")

    def gather_anew(self) -> None:
        """Begin a calibration."""
        self.calibration = []
        self.gathering = True
        self.tried = 0
        self.training = False
        self.validating = None

    def note_troubles(self, troubles: tuple[str, ...], at: float) -> Results:
        """Return the event for a signal that has gone bad, or is good again."""
        if bool(troubles) == self.troubled or (troubles and abs(at - self.warned_at) < REPEAT_S):
            return []
        self.troubled = bool(troubles)
        if not troubles:
            return [Event(kind="signal_restored", reason="The signal is sound again.")]
        self.warned_at = at
        reason = f"The signal {', and '.join(_WORDS[trouble] for trouble in troubles)}."
        return [Event(kind="signal_trouble", reason=reason)]
