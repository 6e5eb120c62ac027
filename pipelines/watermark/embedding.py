"""Making one recipient's copy of a recording: first the mark, then the seals."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from pipelines.arrays import Floats, Indices
from pipelines.errors import InputError
from pipelines.gait.layout import Foot
from pipelines.recordings.recording import Recording
from pipelines.watermark.detection import stance_fields
from pipelines.watermark.keys import Key, Secret
from pipelines.watermark.lp import DistortionBounds, best_changes, bounds_of
from pipelines.watermark.pattern import chips_of, evidence, gains, stance_frames
from pipelines.watermark.seal import (
    BLOCK,
    MOST_STRIDES,
    Sealer,
    SealLabel,
    carriers_in,
    decimals_for,
)

FEWEST_STRIDES = 6
"""Of both feet together."""
TRIAL_NOISE = 0.05
WEAKEST_SCORE = 7.0
"""That a copy must reach under the trial's noise. A mark is found from a score of 6."""

Place = tuple[Foot, slice]
Track = Callable[[Sequence[Place]], Iterable[Place]]


class _Marked(NamedTuple):
    number: int
    frames: slice
    carriers: Indices


def embed(recording: Recording, key: Key, recipient: str, track: Track = iter) -> Recording:
    """Return a recipient's copy. `track` may show the progress through the stances.

    The same recording, key and recipient give the same copy. One that is too short or too faint
    for a mark that lasts is refused.
    """
    secret, layout = Secret(key, recipient), recording.layout
    stances = [
        (f, frames) for f in recording.feet for frames in stance_frames(recording, f, layout)
    ]
    _check_length(len(stances))
    decimals = decimals_for(float(np.median([recording.feet[f][at].max() for f, at in stances])))
    chips, slack = chips_of(secret), BLOCK / 10**decimals
    copy = replace(recording, feet={f: one.astype(float) for f, one in recording.feet.items()})
    # A lost frame is read back as a blend of its neighbours, so those are held too.
    held = {foot: scipy.ndimage.binary_dilation(recording.lost_on(foot)) for foot in recording.feet}
    marked: dict[Foot, list[_Marked]] = {foot: [] for foot, _ in stances}
    for foot, frames in track(stances):
        field = copy.feet[foot][frames]
        bounds = bounds_of(field, held[foot][frames], layout, slack)
        changes = best_changes(field, gains(field, chips), bounds, slack)
        field[:] = _rounded(field, changes, bounds, decimals)
        marked[foot].append(
            _Marked(len(marked[foot]), frames, carriers_in(field, bounds, decimals))
        )
    _check_strength(copy, chips, len(stances))
    for foot, found in marked.items():
        _check_carriers(foot, found)
        _seal(Sealer(secret, copy, foot, decimals), found, len(copy.time_s), len(marked) > 1)
    return copy


def _rounded(field: Floats, changes: Floats, bounds: DistortionBounds, decimals: int) -> Floats:
    """Round the changed samples to whole steps. One with no step within its bounds stays."""
    scale = 10.0**decimals
    low, high = np.ceil(bounds.low * scale), np.floor(bounds.high * scale)
    steps = np.rint((field + changes) * scale).clip(low, high)
    return np.where(low < high, steps / scale, field)


def _seal(sealer: Sealer, stances: list[_Marked], end: int, both_feet: bool) -> None:
    """Seal a foot's stances. The tag of the one before covers any that is too small for a seal."""
    sealable = [one for one in stances if one.carriers.size]
    following = [*((one.frames.start, one.number) for one in sealable), (end, len(stances))]
    shared = len(stances), both_feet, sealer.walk(), sealer.tag(0, *following[0])
    for one, after in zip(sealable, following[1:], strict=True):
        swing = sealer.tag(one.frames.stop, *after)
        sealer.write(one.frames, one.carriers, SealLabel(one.number, *shared, swing))


def _check_carriers(foot: Foot, stances: list[_Marked]) -> None:
    if not any(one.carriers.size for one in stances):
        raise InputError(
            f"No stance of the {foot} foot has enough samples above the layout's threshold to "
            "carry a seal. It takes more sensors or a higher rate, or the other foot alone."
        )


def _check_length(strides: int) -> None:
    if strides < FEWEST_STRIDES:
        raise InputError(
            f"The recording is too short to mark: it has {strides} whole stride"
            f"{'s' * (strides != 1)}, and a mark needs at least {FEWEST_STRIDES}. "
            "Share a longer walk."
        )
    if strides > MOST_STRIDES:
        raise InputError(
            f"The recording has {strides:,} strides, over the limit of {MOST_STRIDES:,} for one "
            "copy. Share it in parts."
        )


def _check_strength(copy: Recording, chips: Floats, strides: int) -> None:
    random = np.random.default_rng(0)
    noisy = (field * random.normal(1, TRIAL_NOISE, field.shape) for field in stance_fields(copy))
    if (score := evidence(noisy) @ chips) < WEAKEST_SCORE:
        raise InputError(
            f"The recording is too short to mark: its {strides} strides have too few samples that "
            f"may move. Under {TRIAL_NOISE:.0%} noise the mark would score {score:.1f}, and it "
            f"needs {WEAKEST_SCORE:g}. Share a longer walk, or one with more sensors."
        )
