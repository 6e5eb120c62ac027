"""A synthetic walker for demos and tests. Its stances are plausible and repeatable."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from pipelines.arrays import Floats
from pipelines.gait.layout import Foot, Layout

# A sensor's load by where it lies from heel to toe: its share of the highest load, and the parts
# of the stance at which it is first touched, peaks, and is let go.
_ALONG = (0.05, 0.25, 0.45, 0.72, 0.85, 0.95)
_HEIGHT = (1.0, 0.7, 0.22, 0.95, 0.6, 0.75)
_TOUCH = (-0.04, -0.01, 0.06, 0.10, 0.25, 0.40)
_PEAK = (0.16, 0.22, 0.45, 0.76, 0.82, 0.87)
_RELEASE = (0.58, 0.66, 0.82, 1.0, 1.03, 1.04)

_HIGHEST = 280.0
_STANCE_SHARE = 0.62
_RESOLUTION = 0.25


class Walker:
    """One synthetic person, whose loads and timing follow from `seed`."""

    def __init__(self, layout: Layout, rate_hz: float = 100.0, seed: int = 0) -> None:
        self.layout = layout
        self.rate_hz = rate_hz
        self._seed = seed
        self._stride_s = float(np.random.default_rng(seed).uniform(1.0, 1.2))

    def strides(self, foot: Foot) -> Iterator[tuple[int, Floats]]:
        """Yield, without end, each stance's first frame and its readings (frames, sensors)."""
        right = foot == "right"
        random = np.random.default_rng([self._seed, right])
        build = _HIGHEST * np.exp(random.normal(0, 0.15, self.layout.size))
        for stride in count():
            start_s = 0.5 + (stride + right / 2 + random.normal(0, 0.01)) * self._stride_s
            stance_s = _STANCE_SHARE * self._stride_s * np.exp(random.normal(0, 0.03))
            frames = max(2, round(stance_s * self.rate_hz))
            yield round(start_s * self.rate_hz), self._stance(frames, build, random)

    def walk(self, foot: Foot, strides: int) -> Floats:
        """Return every frame of a walk, swings included, shape (frames, sensors)."""
        frames = np.zeros(
            (round((strides + 1.5) * self._stride_s * self.rate_hz), self.layout.size)
        )
        for _, (start, stance) in zip(range(strides), self.strides(foot), strict=False):
            frames[start : start + len(stance)] = stance
        return frames

    def _stance(self, frames: int, build: Floats, random: np.random.Generator) -> Floats:
        x, y = self.layout.positions.T
        lean, pitch, weight, warp, roll = random.normal(0, (0.7, 0.15, 0.03, 0.06, 0.12))
        height = build * np.interp(y, _ALONG, _HEIGHT)
        height *= np.exp(weight + lean * x + pitch * (y - 0.5) + random.normal(0, 0.03, y.size))
        touch, peak, release = (np.interp(y, _ALONG, at) for at in (_TOUCH, _PEAK, _RELEASE))
        touch = np.minimum(touch + 0.2 * roll * y, peak - 0.05)
        phase = ((np.arange(frames)[:, None] + 0.5) / frames) ** np.exp(warp)
        rising = (phase - touch) / (peak - touch)
        falling = (release - phase) / (release - peak)
        field = height * np.sin(np.pi / 2 * np.minimum(rising, falling).clip(0, 1)) ** 1.5
        field += (field > 0) * random.normal(0, 1.0, field.shape)
        readings: Floats = (field.clip(0) / _RESOLUTION).round() * _RESOLUTION
        return readings
