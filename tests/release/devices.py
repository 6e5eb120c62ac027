"""The made-up devices in a release's data folder, and what each of them truly reads.

All of it follows from seeds, so a test knows the truth of any stored stance and of the next one.
Add devices for a new release, but change none: the folders of earlier releases hold their data.
"""

from dataclasses import dataclass, field
from itertools import count, islice

import msgspec
import numpy as np

from gateway.control.motion.device import MotionDevice
from gateway.control.waveform.device import WaveformDevice
from gateway.emulator.motion import MotionSensor
from gateway.emulator.shoe import Shoe
from gateway.emulator.waveform import CompressingPatch, HeartPatch
from pipelines.gait.insoles import MOTICON_16, ULTRAFLEX_8
from pipelines.gait.layout import Layout
from pipelines.gait.walker import Walker
from pipelines.heart.synthetic import Heart
from tests.sensors import BODY, CHANNELS, motion
from tests.shoes import IN_KPA, SCALE

END_S = 150.0
"""How long after its start the release's gateway was stopped."""
STAIRS_S = ((104, 132), (160, 200))
"""From when until when the wearers of motion sensors climb. Otherwise they walk."""
ON_STAIRS = np.array([0.3, 0.3, 0.3, 0.7, 0.7, 1.6, 1.6, 1.3])
"""Each sensor's load on stairs, as a share of that on level ground."""


def activity_at(gateway_s):
    """Return what the wearer of a motion sensor does, so long after the gateway's start."""
    return "stairs" if any(since <= gateway_s < until for since, until in STAIRS_S) else "walk"


@dataclass(frozen=True, kw_only=True)
class MadeUp:
    """`on_s` and `off_s` count from the gateway's start. The device's own clock begins at `on_s`.

    Each kind has a `registration`, a `firmware`, and `readings`, which yields the start and end
    of each stance or window on the device's clock, and its values.
    """

    id: str
    patient: str
    seed: int
    on_s: float
    off_s: float = END_S
    settings: dict = field(default_factory=dict)
    deaf_from: int | None = None
    """From this reading on, the release's answers did not reach it."""

    def read(self, firmware, values, start_s):
        firmware.read(values, start_s)


@dataclass(frozen=True)
class LoadChange:
    """One sensor carries `factor` times its load from `from_seq` until just before `until_seq`."""

    sensor: int
    factor: float
    from_seq: int
    until_seq: int | None = None

    def holds_at(self, seq):
        return self.from_seq <= seq and (self.until_seq is None or seq < self.until_seq)


@dataclass(frozen=True, kw_only=True)
class MadeUpShoe(MadeUp):
    foot: str = "left"
    layout: Layout = ULTRAFLEX_8
    change: LoadChange | None = None
    """A real change in the foot."""
    dead: tuple[int, int] | None = None
    """A sensor that reads nothing, and from which `seq`."""
    climbs: bool = False

    def registration(self):
        layout = msgspec.to_builtins(IN_KPA) if self.layout is IN_KPA else self.layout.name
        return {"foot": self.foot, "layout": layout, "rate_hz": 100, "scale": SCALE}

    def firmware(self):
        return Shoe(self.layout.size, SCALE, boot=1)

    def true_stances(self, last_seq):
        """Return what the foot pressed, (epochs, sensors) by `seq`, whatever the sensors read."""
        return {seq: stance for seq, _, stance in islice(self._walk(), last_seq)}

    def readings(self):
        for seq, start_s, stance in self._walk():
            if self.dead and seq >= self.dead[1]:
                stance[:, self.dead[0]] = 0
            yield start_s, start_s + len(stance) / 100, stance

    def read(self, firmware, values, start_s):
        firmware.step(values, start_s)

    def _walk(self):
        strides = Walker(self.layout, seed=self.seed).strides(self.foot)
        for seq, (frame, stance) in enumerate(strides, start=1):
            if self.change and self.change.holds_at(seq):
                stance[:, self.change.sensor] *= self.change.factor
            if self.climbs and activity_at(self.on_s + frame / 100) == "stairs":
                stance *= ON_STAIRS
            yield seq, frame / 100, (stance / SCALE).round() * SCALE


class MadeUpMotionSensor(MadeUp):
    def registration(self):
        return {"kind": "motion", "channels": CHANNELS, "rate_hz": 25, "scale": 0.001}

    def firmware(self):
        return MotionSensor(MotionDevice(self.id, BODY, 0.001), boot=1)

    def readings(self):
        random = np.random.default_rng(self.seed)
        for start_s in count(0, 4):
            yield start_s, start_s + 4, motion(activity_at(self.on_s + start_s), random)


@dataclass(frozen=True, kw_only=True)
class MadeUpEcg(MadeUp):
    mode: str
    frames: int

    def registration(self):
        return {"kind": "waveform"} | self._hardware

    def firmware(self):
        kind = HeartPatch if self.mode == "heart" else CompressingPatch
        return kind(WaveformDevice(id=self.id, **self._hardware), boot=1)

    def truth(self):
        """Return five minutes of the signal at 360 Hz, and the time of each beat."""
        return Heart(seed=self.seed).record(300)

    def readings(self):
        signal, _ = self.truth()
        for first in range(0, len(signal) - self.frames, self.frames):
            yield first / 360, (first + self.frames) / 360, signal[first : first + self.frames]

    @property
    def _hardware(self):
        return {"mode": self.mode, "rate_hz": 360, "scale": 0.005, "rails": (-1024, 1023)}


def _shoe(name, seed, on_s, **more):
    return MadeUpShoe(id=name, seed=seed, on_s=on_s, **{"patient": f"p-{name}"} | more)


def _planned_by(planner, seed, **settings):
    settings |= {"planner": planner, "k": 3, "calibration_strides": 15}
    return _shoe(planner, seed, 122, settings=settings)


GAIN = _shoe("gain", 22, 50, layout=IN_KPA, change=LoadChange(6, 1.6, from_seq=46))
RECOVERED = _shoe("recovered", 69, 0, layout=IN_KPA, change=LoadChange(6, 1.6, 41, until_seq=61))
RETIRED = _shoe("retired", 72, 20, off_s=95, layout=IN_KPA, change=LoadChange(6, 1.6, from_seq=41))
FORWARDED = _shoe("forwarded", 22, 70, layout=IN_KPA, change=LoadChange(6, 1.6, from_seq=41))
GAIN_SHOES = (GAIN, RECOVERED, RETIRED, FORWARDED)
"""Their sensors are sound, but 10bd054 took the change in the foot for a `gain` fault."""
LIMIT_KPA = 380.0
"""Their patients' limit on `forefoot_peak`, between the peaks before and after the change."""

DEAD = _shoe("dead", 5, 85, dead=(5, 36))
SUSPECT = _shoe("suspect", 6, 105, dead=(1, 38), deaf_from=38)
HANDED_OVER = _shoe("handed-over", 7, 125, settings={"calibration_strides": 10})
HANDOVER_S = 143.0
"""When that shoe goes to `p-next`, for whom it is still calibrating at the end."""
SPARSE_SHOES = (
    _shoe("pair-left", 8, 100, patient="p-pair"),
    _shoe("pair-right", 8, 100, patient="p-pair", foot="right"),
    _shoe("dense", 9, 105, layout=MOTICON_16, settings={"k": 2}),
    _shoe(
        "harvesting", 10, 122, layout=IN_KPA, settings={"harvester": {}, "calibration_strides": 15}
    ),
    _planned_by("pcss", 11, cross_check="subsets", tolerate=1),
    _planned_by("svd", 12),
    _planned_by("cica", 13),
)
CLIMBER = _shoe("climber", 14, 80, climbs=True, settings={"calibration_strides": 10})
MOTION_SENSORS = (
    MadeUpMotionSensor(id="hip", patient="p-climber", seed=15, on_s=72),
    MadeUpMotionSensor(
        id="hip-tree", patient="p-tree", seed=16, on_s=120, settings={"method": "power_tree"}
    ),
)
HEART = MadeUpEcg(id="heart", patient="p-heart", seed=17, on_s=20, mode="heart", frames=720)
COMPRESSED = MadeUpEcg(
    id="compressed",
    patient="p-compressed",
    seed=18,
    on_s=100,
    mode="compressed",
    frames=1024,
    settings={"calibration_s": 20, "audit_windows": 8, "parts": 4},
)

AT_CENTRE = (
    *(GAIN, RECOVERED, RETIRED, DEAD, SUSPECT, HANDED_OVER, *SPARSE_SHOES, CLIMBER),
    *(*MOTION_SENSORS, HEART, COMPRESSED),
)
AT_HOME = (FORWARDED, MadeUpMotionSensor(id="home-hip", patient="p-home", seed=19, on_s=130))
"""These are at a home gateway, which forwards to the one whose folder is kept."""
