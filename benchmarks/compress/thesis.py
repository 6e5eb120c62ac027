"""The trials of Charbiwala's thesis: spikes (4.4), CapMux (3.4.1) and a known tone (7.4)."""

import math
from itertools import product

import numpy as np
from scipy.io import loadmat

from benchmarks.tables import table
from pipelines.arrays import Floats
from pipelines.compressive.matrices import BLOCK, Gains, KnownWindow, Matrix, fit_gains
from pipelines.compressive.model import Method, WaveformModel, calibrate, recover
from pipelines.compressive.packets import held
from pipelines.compressive.pursuit import basis_pursuit
from pipelines.compressive.supports import BASES, atoms_of
from pipelines.compressive.tones import detect_tone
from rigs.recordings import DATA

SPIKE = 32
SPIKE_COUNTS = (8, 12, 16, 20, 24)
SPIKES_TRAINED, FIRST_SCORED, SPIKES_SCORED = 500, 1600, 80
TRIALS = 250
TONE_TRIALS = [(30, 0, None), (10, 10, None), (100, -10, None), (30, 0, 20)]


def spikes() -> str:
    """Give each cluster's median SNDR, as a mean over the numbers of measurements.

    `bp` gets whichever basis suits the cluster better. The others choose theirs in calibration.
    """
    file = loadmat(DATA / "spikes" / "waveforms.mat")
    shapes, clusters = (100 * file["Spike"].T).round(), file["LabelC"].ravel()
    training = shapes[:SPIKES_TRAINED].ravel()
    model = calibrate(training, SPIKE, aligned=True)
    plain = [calibrate(training, SPIKE, basis=basis, aligned=True) for basis in BASES]
    others: tuple[Method, ...] = ("union", "weighted", "learned")
    rows, gains = [], []
    for cluster in np.unique(clusters):
        scored = shapes[FIRST_SCORED:][clusters[FIRST_SCORED:] == cluster][:SPIKES_SCORED]
        bp = max(_sndr_db(one, "bp", scored) for one in plain)
        gains.append([_sndr_db(model, method, scored) - bp for method in others])
        rows.append(
            [str(cluster), str(len(scored)), f"{bp:.1f}", *(f"{g:+.1f}" for g in gains[-1])]
        )
    rows.append(["mean", "", "", *(f"{gain:+.1f}" for gain in np.mean(gains, axis=0))])
    return table(["cluster", "spikes", "`bp`, dB", *(f"`{one}`" for one in others)], rows)


def capmux() -> str:
    """Recover 3 of 64 coefficients from 16 channels, whose gains stray by 5 %."""
    random = np.random.default_rng(0)
    true = Gains(random.normal(1, 0.05, BLOCK), random.normal(0, 20, BLOCK))

    def read(matrix: Matrix, samples: Floats) -> Floats:
        noise = random.normal(0, 2, matrix.count).round()
        return true.distort(matrix, matrix.measure(held(samples))) + noise

    levels = [
        (Matrix("projections", 1, at, 64, 16), np.full(64, 8.0 * at - 60)) for at in range(16)
    ]
    fitted = fit_gains(
        KnownWindow(matrix, held(level), read(matrix, level)) for matrix, level in levels
    )
    rows = []
    for name, basis in [("time", np.eye(64)), *((one, atoms_of(one, 64)) for one in BASES)]:
        scores = []
        for trial in range(TRIALS):
            matrix = Matrix("projections", 0, trial, 64, 16)
            sizes = random.choice([-1, 1], 3) * random.uniform(300, 600, 3)
            signal = basis[:, random.choice(64, 3, replace=False)] @ sizes
            measured, atoms = read(matrix, signal), matrix.dense() @ basis
            given = (measured, fitted.correct(matrix, measured))
            scores.append([_ratio_db(signal, basis @ _unit_pursuit(atoms, one)) for one in given])
        raw, corrected = np.median(scores, axis=0)
        over = 100 * np.mean(np.array(scores)[:, 1] > 30)
        rows.append([name, f"{raw:.1f}", f"{corrected:.1f}", f"{over:.0f} %"])
    return table(["sparse in", "uncalibrated, median dB", "calibrated", "trials over 30 dB"], rows)


def tone() -> str:
    """Tell a second of a 450 Hz tone in white noise from one of noise alone, at 1024 Hz."""
    rows = []
    for count, snr_db, other_db in TONE_TRIALS:
        other = "none" if other_db is None else f"+{other_db} dB"
        errors = (f"{100 * rate:.1f} %" for rate in _error_rates(count, snr_db, other_db))
        rows.append([str(count), str(snr_db), other, *errors])
    return table(["samples a second", "SNR, dB", "another tone", "missed", "false alarms"], rows)


def _unit_pursuit(atoms: Floats, measured: Floats) -> Floats:
    """Weigh each column by its length, which is basis pursuit on columns of unit length."""
    return basis_pursuit(atoms, measured, np.linalg.norm(atoms, axis=0))


def _ratio_db(true: Floats, found: Floats) -> float:
    return float(10 * np.log10((true**2).sum() / ((true - found) ** 2).sum()))


def _sndr_db(model: WaveformModel, method: Method, shapes: Floats) -> float:
    scores = []
    for count, (number, shape) in product(SPIKE_COUNTS, enumerate(shapes)):
        matrix = Matrix("projections", 0, number, SPIKE, count)
        found = recover(model, method, matrix, matrix.measure(held(shape)).astype(float))
        scores.append(0.0 if found is None else _ratio_db(shape, found))
    return float(np.median(np.reshape(scores, (len(SPIKE_COUNTS), -1)), axis=1).mean())


def _error_rates(count: int, snr_db: float, other_db: float | None) -> tuple[float, float]:
    random, time_s = np.random.default_rng(count), np.arange(1024) / 1024

    def wave(hz: float, level_db: float) -> Floats:
        peak = math.sqrt(2 * 10 ** (level_db / 10))
        return np.multiply(peak, np.cos(2 * np.pi * (hz * time_s + random.random())), dtype=float)

    wrong = {True: 0, False: 0}
    for trial, present in product(range(TRIALS), wrong):
        signal = random.normal(size=1024) + present * wave(450, snr_db)
        if other_db is not None:
            signal += wave(random.uniform(20, 440), snr_db + other_db)
        matrix = Matrix("sampling", present, trial, 1024, count)
        measured = matrix.measure(held(100 * signal)).astype(float)
        found = detect_tone(matrix, measured, 450 / 1024)
        wrong[present] += found is None or found.present != present
    return wrong[True] / TRIALS, wrong[False] / TRIALS
