"""A stance's seal: 128 keyed bits, hidden in the last digit of some of its samples.

Readings are counted in steps, such as 0.01 kPa. All but the three lowest bits of each are hashed
with the key, and the hash assigns a random word to each of those low bits. The seal is the
exclusive or of the words whose bit is set. The embedder flips some of the bits that it may change,
so that the seal encodes a label, and a reader need not know which. Any change to any sample makes
the seal random, which shows in the label's run of zeros.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipelines.arrays import Floats, Indices
from pipelines.gait.layout import Foot
from pipelines.recordings.recording import LONGEST_STEP_FRAMES, Recording
from pipelines.watermark.keys import Secret
from pipelines.watermark.lp import DistortionBounds

STEP_DECIMALS = range(2, 7)
"""A step is one unit in one of these decimal places."""

_BITS = 3
BLOCK = 1 << _BITS
"""A sample that carries a seal moves by fewer than this many steps."""

CARRIERS = 56
"""Their 168 words span all 128 bits, but for a chance of 2⁻⁴⁰."""

_STEPS_IN_A_PEAK = 5000
_WORD_BYTES = 16


class SealLabel(NamedTuple):
    """A seal's content. `_WIDTHS` gives each field's bits, and the other 36 are zero."""

    number: int
    """Among its foot's strides, from 0."""
    total: int
    both_feet: int
    walk: int
    """Tells this recording from the others that the recipient got."""
    lead: int
    """A tag of the frames before the foot's first sealed stance."""
    swing: int
    """A tag of the frames from this stance to the next sealed one, or to the end."""


_WIDTHS = SealLabel(number=18, total=18, both_feet=1, walk=15, lead=20, swing=20)
MOST_STRIDES = (1 << _WIDTHS.total) - 1


def decimals_for(peak: float) -> int:
    """Return the decimal place of a step, given a usual stance's highest reading."""
    return min(
        max(math.ceil(math.log10(_STEPS_IN_A_PEAK / peak)), STEP_DECIMALS[0]), STEP_DECIMALS[-1]
    )


def carriers_in(field: Floats, bounds: DistortionBounds, decimals: int) -> Indices:
    """Return the flat places of the highest samples that have room to carry a seal, if enough."""
    scale = 10.0**decimals
    first = np.rint(field * scale) // BLOCK * BLOCK
    fits = (
        (first > 0) & (first / scale >= bounds.low) & ((first + BLOCK - 1) / scale <= bounds.high)
    )
    places = np.flatnonzero(fits)
    highest = places[np.argsort(-field.ravel()[places], kind="stable")[:CARRIERS]]
    return highest if len(highest) == CARRIERS else highest[:0]


class Sealer:
    """Writes and reads the seals of one foot of one recipient's copy."""

    def __init__(self, secret: Secret, recording: Recording, foot: Foot, decimals: int) -> None:
        self._secret = secret
        self._scale = 10.0**decimals
        self._readings = recording.feet[foot]
        self._lost = recording.lost_on(foot)
        jumps = np.diff(recording.time_s, prepend=np.inf) * recording.rate_hz
        self._after_gap = jumps > LONGEST_STEP_FRAMES
        self._name = f"{foot} {recording.layout.size} {recording.rate_hz:.3g} {decimals}"

    def tag(self, start: int, stop: int, following: int) -> int:
        """Return the tag of the frames that lead up to the stance numbered `following`."""
        gaps = self._after_gap[start : stop + 1]
        message = self._steps(slice(start, stop)).tobytes() + gaps.tobytes()
        return self._secret.number(f"tag {self._name} {following}", _WIDTHS.swing, message)

    def walk(self) -> int:
        """Return a number for the recording as a whole."""
        return self._secret.number("walk", _WIDTHS.walk, self._steps(slice(None)).tobytes())

    def read(self, stance: slice) -> SealLabel | None:
        """Return a stance's label, or None if its seal is broken or it never had one."""
        if self._after_gap[stance][1:].any():
            return None
        seal, _ = self._seal(self._steps(stance))
        fields = []
        for width in _WIDTHS:
            seal, value = divmod(seal, 1 << width)
            fields.append(value)
        return None if seal else SealLabel(*fields)

    def write(self, stance: slice, carriers: Indices, label: SealLabel) -> None:
        """Change the carriers' last digits in place, so that the stance's seal encodes `label`."""
        steps, wanted = self._steps(stance), 0
        for value, width in zip(reversed(label), reversed(_WIDTHS), strict=True):
            wanted = wanted << width | value
        seal, words = self._seal(steps)
        own = words[np.cumsum(steps >= BLOCK)[carriers] - 1].reshape(-1, 2)
        flips = _xor_subset([_number(word) for word in own], seal ^ wanted)
        masks = [flips >> (_BITS * at) & (BLOCK - 1) for at in range(len(carriers))]
        self._readings[stance].flat[carriers] = (steps[carriers] ^ masks) / self._scale

    def _steps(self, frames: slice) -> NDArray[np.int64]:
        """Count a lost frame as zeros, which is how some files have it."""
        readings = self._readings[frames] * ~self._lost[frames, None]
        return np.rint(readings * self._scale).clip(-(2**62), 2**62).astype("<i8").ravel()

    def _seal(self, steps: NDArray[np.int64]) -> tuple[int, NDArray[np.uint64]]:
        """Return the seal, and the words of the samples that could carry it, (samples, bits, 2)."""
        large = steps >= BLOCK
        coarse = np.where(large, steps | (BLOCK - 1), steps).astype("<i8").tobytes()
        size = _WORD_BYTES * (1 + _BITS * int(large.sum()))
        stream = np.frombuffer(self._secret.stream(f"seal {self._name}", size, coarse), "<u8")
        words = stream[2:].reshape(-1, _BITS, 2)
        chosen = words[(steps[large, None] >> np.arange(_BITS) & 1).astype(bool)]
        return _number(stream[:2] ^ np.bitwise_xor.reduce(chosen)), words


def _number(word: NDArray[np.uint64]) -> int:
    return int(word[0]) | int(word[1]) << 64


def _xor_subset(words: list[int], target: int) -> int:
    """Return, one bit for each, the words whose exclusive or is `target`: Gauss over GF(2)."""
    basis: dict[int, tuple[int, int]] = {}

    def reduced(word: int, made_of: int) -> tuple[int, int]:
        while pivot := basis.get(word.bit_length()):
            word, made_of = word ^ pivot[0], made_of ^ pivot[1]
        return word, made_of

    for at, word in enumerate(words):
        rest, made_of = reduced(word, 1 << at)
        if rest:
            basis[rest.bit_length()] = rest, made_of
    return reduced(target, 0)[1]
