"""A waveform sensor's model, fitted to a calibration, and the recovery of a window with it."""

from typing import Literal

import msgspec
import numpy as np

from pipelines.arrays import Floats, runs
from pipelines.compressive.matrices import BLOCK, Block, Gains, Kind, Matrix, check_length
from pipelines.compressive.prior import PatchPrior
from pipelines.compressive.supports import BASES, PURSUITS, Basis, Pursuit, Supports
from pipelines.errors import InputError

Method = Literal["bp", "weighted", "union", "learned"]
METHODS: tuple[Method, ...] = (*PURSUITS, "learned")

_FEWEST_SHARE = 0.1
_TRIAL_SAMPLES = 2048
_TRIAL_TOLERANCE = 5e-3
_TRIAL_KEEP = 0.4


class WaveformModel(msgspec.Struct, frozen=True):
    """What the four methods learn of one sensor, in the integers that it sends."""

    prior: PatchPrior
    supports: dict[Pursuit, Supports]
    """For each method, in the basis that served it best on the calibration."""
    samples: int
    """How many clean samples it was fitted to."""

    @property
    def block(self) -> int:
        return len(self.supports["bp"].sizes)


def calibrate(
    samples: Floats,
    length: int,
    kind: Kind = "projections",
    *,
    basis: Basis | None = None,
    aligned: bool = False,
) -> WaveformModel:
    """Fit to full-rate samples, with NaN for those that are lost or have artefacts.

    `length` is that of the windows to come. If `aligned`, each holds one event, such as a spike, at
    the same place, and so does each `length` of the samples.
    """
    check_length(length)
    block = min(length, BLOCK)
    samples = np.asarray(samples, dtype=float)
    stretches = [samples[first:stop] for first, stop in runs(np.isfinite(samples))]
    if aligned:
        blocks = samples[: len(samples) // block * block].reshape(-1, block)
        blocks = blocks[np.isfinite(blocks).all(axis=1)]
        stretches = list(blocks)
    else:
        whole = [one[: len(one) // block * block] for one in stretches]
        blocks = np.concatenate([[], *whole]).reshape(-1, block)
    choices = [Supports.learn(one, blocks, aligned) for one in ([basis] if basis else BASES)]
    supports = {method: _best(choices, method, blocks, kind) for method in PURSUITS}
    return WaveformModel(PatchPrior.learn(stretches, aligned), supports, sum(map(len, stretches)))


def fewest(length: int) -> int:
    """Return the fewest measurements from which a window is recovered."""
    return max(4, int(_FEWEST_SHARE * length))


def recover(
    model: WaveformModel,
    method: Method,
    matrix: Matrix,
    arrived: Floats,
    gains: Gains | None = None,
) -> Floats | None:
    """Return a window, or None if too few of its measurements arrived. The lost ones are NaN."""
    if arrived.shape != (matrix.count,):
        raise InputError(f"There are {len(arrived)} measurements, not {matrix.count}.")
    if matrix.block != model.block:
        raise InputError(f"The model was not calibrated for windows of {matrix.length} samples.")
    noise = 0.0
    if gains and matrix.kind == "projections":
        arrived, noise = gains.correct(matrix, arrived), gains.noise
    blocks = list(matrix.split(arrived))
    counts = [len(block.measured) for block in blocks]
    if sum(counts) < fewest(matrix.length) or min(counts) < fewest(matrix.block) / 2:
        return None
    if method == "learned":
        window = model.prior.recover(blocks, matrix.kind, noise)
    else:
        window = np.concatenate([model.supports[method].recover(method, one) for one in blocks])
    return window if np.isfinite(window).all() else None


def _best(choices: list[Supports], method: Pursuit, blocks: Floats, kind: Kind) -> Supports:
    """Return the basis in which a method recovers some of the calibration's blocks best."""
    if len(choices) == 1 or not len(blocks):
        return choices[0]
    length = blocks.shape[1]
    tried = blocks[:: max(1, blocks.size // _TRIAL_SAMPLES)]
    count = round(_TRIAL_KEEP * length)
    matrices = [Matrix(kind, 0, at, length, count).dense() for at in range(len(tried))]

    def error(supports: Supports) -> float:
        pairs = zip(matrices, tried, strict=True)
        found = [
            supports.recover(method, Block(rows, rows @ true), _TRIAL_TOLERANCE)
            for rows, true in pairs
        ]
        return float(np.log1p(((found - tried) ** 2).sum(axis=1)).sum())  # No one block decides.

    return min(choices, key=error)
