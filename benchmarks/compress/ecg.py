"""Compressed sampling of the MIT-BIH records' first channel. The first minute calibrates."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.processes import SOLEBASE, cost_of
from benchmarks.tables import percent, table
from pipelines.arrays import Floats
from pipelines.compressive.link import Link, lost_packets
from pipelines.compressive.matrices import BLOCK, Matrix
from pipelines.compressive.model import METHODS, Method, calibrate, recover
from pipelines.compressive.packets import gather, held, scatter
from pipelines.compressive.pursuit import basis_pursuit
from pipelines.compressive.rate_control import RateController, snr_db, validate
from pipelines.compressive.replay import replay
from pipelines.compressive.supports import TOLERANCE, atoms_of
from pipelines.recordings.waveforms import Waveform, read_waveform
from rigs.recordings import mitdb

MINUTE = 60 * 360
WINDOW, PARTS = 1024, 32
FULL_EVERY = 20
LINKS = {
    "keep 0.4": Link(0.4),
    "keep 0.5, loss 0.2": Link(0.5, 0.2),
    "the same, in bursts of 4": Link(0.5, 0.2, burst=4),
    "keep 0.4, `sampling`": Link(0.4, kind="sampling"),
}


def records() -> str:
    """Run the command on whole records, and score what it writes."""
    rows = []
    for path, waveform in _records():
        (bp, bp_s), (learned, learned_s), (lossy, _) = (
            _command(path, waveform, *run)
            for run in [("bp", 0.4, 0), ("learned", 0.4, 0), ("learned", 0.5, 0.2)]
        )
        seconds = len(waveform.values) / waveform.rate_hz
        decibels = [
            f"{bp:.1f}",
            f"{learned:.1f}",
            f"{learned - bp:+.1f}",
            f"{lossy - learned:+.1f}",
        ]
        speeds = [f"{seconds / bp_s:.0f}", f"{seconds / learned_s:.0f}"]
        rows.append([path.name, *decibels, *speeds])
    columns = ["record", "`bp`, dB", "`learned`, dB", "gain", "keep 0.5, loss 0.2"]
    return table([*columns, "`bp`, × real time", "`learned`, × real time"], rows)


def methods() -> str:
    """Give each method's mean SNR on the records' second minute, over several links."""
    waveforms = [waveform for _, waveform in _records()]

    def mean_db(method: Method, link: Link) -> str:
        scores = []
        for seed, waveform in enumerate(waveforms):
            true = waveform.values[: 2 * MINUTE]
            found = replay(true, waveform.limits, MINUTE, method, replace(link, seed=seed)).values
            scores.append(_score(true, found))
        return f"{np.mean(scores):.1f}"

    rows = [[f"`{one}`", *(mean_db(one, link) for link in LINKS.values())] for one in METHODS]
    return table(["dB", *LINKS], rows)


def rate_control() -> str:
    """Hold an SNR with `learned` through each record's first ten minutes."""
    counts = [(one.values[: 10 * MINUTE] / one.step).round() for _, one in _records()]
    rows = []
    for min_snr_db, loss in [(20, 0.0), (25, 0.0), (25, 0.2)]:
        runs = [list(_controlled(one, min_snr_db, loss)) for one in counts]
        shares, scores = np.array(runs).T
        sent = f"{shares.mean(axis=0).min():.2f} to {shares.mean(axis=0).max():.2f}"
        kept = percent(np.mean(scores >= min_snr_db))
        rows.append([str(min_snr_db), f"{loss:g}", sent, kept, f"{np.median(scores):.1f}"])
    return table(
        ["`min_snr_db`", "loss", "keep, by record", "windows that hold it", "median, dB"], rows
    )


def solver() -> str:
    """Solve the same blocks at keep 0.4 with our solver, spgl1 and a linear program."""
    from scipy.optimize import linprog
    from spgl1 import spg_bp

    def exactly(atoms: Floats, measured: Floats) -> Floats:
        both = linprog(np.ones(2 * BLOCK), A_eq=np.c_[atoms, -atoms], b_eq=measured).x
        assert both is not None
        return both[:BLOCK] - both[BLOCK:]

    def orthonormalised(atoms: Floats, measured: Floats) -> Floats:
        rows, root = np.linalg.qr(atoms.T)
        return np.array(spg_bp(rows.T, np.linalg.solve(root.T, measured))[0])

    logging.getLogger("spgl1").setLevel(logging.ERROR)
    blocks = np.concatenate([one.values[MINUTE:][: 5 * BLOCK] for _, one in _records()])
    blocks = 200 * blocks.reshape(-1, BLOCK)
    blocks -= blocks.mean(axis=1, keepdims=True)
    basis = atoms_of("wavelet", BLOCK)
    matrices = [Matrix("projections", 0, at, BLOCK, 102).dense() for at in range(len(blocks))]
    problems = [(rows @ basis, rows @ true) for rows, true in zip(matrices, blocks, strict=True)]
    solvers: dict[str, Callable[[Floats, Floats], Floats]] = {
        "HiGHS": exactly,
        "spgl1": lambda atoms, measured: spg_bp(atoms, measured)[0],
        "spgl1, given orthonormal rows": orthonormalised,
        "ours": lambda atoms, measured: basis_pursuit(atoms, measured, tolerance=TOLERANCE),
    }
    rows, least = [], None
    for name, solve in solvers.items():
        started = time.process_time()
        found = np.array([solve(*problem) for problem in problems])
        each_ms = 1000 * (time.process_time() - started) / len(problems)
        norms = np.abs(found).sum(axis=1)
        least = norms if least is None else least
        off, score = 100 * np.abs(norms / least - 1).max(), snr_db(blocks, found @ basis.T)
        rows.append([name, f"{each_ms:.1f}", f"{off:.2f} %", f"{score:.2f}"])
    return table(["solver", "CPU a block, ms", "1-norm off the least, at worst", "dB"], rows)


def _records() -> list[tuple[Path, Waveform]]:
    return [(path, read_waveform(path)) for path in mitdb()]


def _score(true: Floats, found: Floats) -> float:
    return snr_db(true[MINUTE:], found[MINUTE:]) or 0.0


def _command(
    path: Path, waveform: Waveform, method: str, keep: float, loss: float
) -> tuple[float, float]:
    """Return the SNR, and the whole process's CPU seconds."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "out.csv"
        options = f"--method {method} --keep {keep} --loss {loss} --out".split()
        cpu_s = cost_of(SOLEBASE, "compress", "replay", path, *options, out).cpu_s
        found = read_waveform(out).values
    if np.isnan(found).any():
        raise SystemExit(
            f"{path.name}: {method} left windows empty, which the SNR would leave out."
        )
    return _score(waveform.values, found), cpu_s


def _controlled(counts: Floats, min_snr_db: float, loss: float) -> Iterator[tuple[float, float]]:
    """Yield the share that was sent and the SNR, of each window that is not sent in full."""
    model, state, count = calibrate(counts[:MINUTE], WINDOW), RateController(), 0
    for number, first in enumerate(range(MINUTE, len(counts) - WINDOW, WINDOW)):
        samples = held(counts[first : first + WINDOW])
        count = state.advise(WINDOW, min_snr_db, WINDOW, count).count
        matrix = Matrix("projections", 0, number, WINDOW, count)
        if number % FULL_EVERY == 0:
            curve = validate(model, "learned", matrix, samples)
            state = state.validated(curve) if curve else state
            continue
        lost = lost_packets(PARTS, loss, None, number)
        sent = enumerate(scatter(matrix.measure(samples), PARTS))
        heard = {part: values for part, values in sent if not lost[part]}
        found = recover(model, "learned", matrix, gather(count, PARTS, heard))
        state = state.heard(len(heard), PARTS)
        yield count / WINDOW, 0 if found is None else snr_db(samples.astype(float), found) or 0
