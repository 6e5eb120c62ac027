"""Which rows of a file count, and when each was read: by its times, its counter or --rate-hz."""

from collections.abc import Collection

import numpy as np

from pipelines.arrays import Floats, Indices, Mask
from pipelines.errors import InputError
from pipelines.recordings.arrivals import burst_starts, in_bursts, in_even_batches, times_read
from pipelines.recordings.formats.contents import Contents
from pipelines.recordings.recording import LONGEST_STEP_FRAMES
from pipelines.recordings.repeats import (
    RowHashes,
    copies_by_key,
    doubled_packets,
    early_copies,
    scattered_copies,
)
from pipelines.recordings.tables.clock import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from pipelines.recordings.timeline import (
    Timeline,
    at_rate,
    first_setback,
    foreign_rows,
    is_even,
    steadied,
    timeline_of,
)


def timeline_for(
    name: str, contents: Contents, rate_hz: float | None, known_hz: float | None = None
) -> Timeline:
    """Return the file's own time line, unless the user gives another rate.

    `known_hz` is the rate that the file's times give, if these contents are only a part of it.
    """
    time_s, count, feet = contents.time_s, contents.count, contents.feet.values()
    rows = np.arange(len(next(iter(feet))))
    if time_s is not None:
        rows = rows[~foreign_rows(time_s, feet)]
    copies = _copies(contents, rows)
    kept = rows[~copies]
    frames = None if count is None else _frames(count[kept])
    whose = f" of the {foot} foot" if len(feet) == 1 and (foot := next(iter(contents.feet))) else ""
    notes = [f"Rows{whose} that repeat earlier ones are left out: {copies.sum():,}."]
    notes *= bool(copies.any())
    if time_s is not None:
        in_place = copies.any() and _stand_in_for_lost_rows(time_s[rows], copies)
        timeline = _timed(
            name,
            contents,
            kept,
            frames,
            rate_hz,
            known_hz=None if rate_hz else known_hz,
            exact=bool(in_place),
        )
    elif frames is not None and rate_hz:
        timeline = timeline_of((frames / rate_hz).round(9), exact=True)._replace(rate_hz=rate_hz)
    else:
        timeline = at_rate(len(kept), rate_hz or 0)
        if count is None and (doubled := doubled_packets(RowHashes.of(feet))).any():
            notes.append(
                f"{doubled.sum():,} rows look like copies of the rows above, but no time or "
                "counter confirms that, and they are kept. If they are, the strides are too long."
            )
    return timeline._replace(rows=kept[timeline.rows], notes=(*notes, *timeline.notes))


def steadied_rows(time_s: Floats, signals: Collection[Floats]) -> tuple[Indices, Floats]:
    """Return the rows of any signals that are no copies, and their true times."""
    kept = np.arange(len(time_s))
    if not is_even(time_s):
        kept = kept[~copies_by_key(time_s, RowHashes.of(signals))]
    rows, time_s = steadied(time_s[kept])
    return kept[rows], time_s


def _copies(contents: Contents, rows: Indices) -> Mask:
    """Return which of some rows were written before."""
    count = contents.count if contents.count is None else contents.count[rows]
    time_s = contents.time_s if contents.time_s is None else contents.time_s[rows]
    count = None if count is None or (np.diff(count) > 0).all() else count
    time_s = None if time_s is None or is_even(time_s) else time_s
    copies = np.zeros(len(rows), dtype=bool)
    if count is None and time_s is None:
        return copies
    hashes = RowHashes.of(contents.feet.values()).only(rows)
    if count is not None:
        copies = copies_by_key(count, hashes)
        if not copies.any() and (np.diff(count) == 0).any():  # It may number whole packets.
            copies = _within_bursts(hashes, np.append(True, np.diff(count) != 0))
    if time_s is None or copies.any():
        return copies
    copies = copies_by_key(time_s, hashes)
    copies[~copies] = early_copies(time_s[~copies], hashes.only(~copies))
    if in_bursts(time_s[~copies]):
        copies[~copies] = _within_bursts(hashes.only(~copies), burst_starts(time_s[~copies]))
    return copies


def _within_bursts(hashes: RowHashes, firsts: Mask) -> Mask:
    streaks, scattered = doubled_packets(hashes), scattered_copies(hashes, firsts)
    # Streaks are exact in the swings too, so they count unless they miss many.
    return streaks if streaks.sum() >= 0.8 * scattered.sum() else scattered


def _frames(count: Floats) -> Floats | None:
    """Return each row's frame by a counter that may wrap, or None if it does not number the rows.

    One that starts again says nothing of how many frames it missed.
    """
    steps = np.diff(count)
    if not steps.size or np.mean(steps == 1) <= 0.5 or np.mean(steps == 0) > 0.2:
        return None
    lap = 2 ** np.ceil(np.log2(max(np.ptp(count), 1) + 1))
    wrapped = (steps < 0) & (steps + lap <= lap / 16)
    steps = np.where(wrapped, steps + lap, steps)
    return np.append(0, np.where(steps > 0, steps, 1).cumsum())


def _stand_in_for_lost_rows(time_s: Floats, copies: Mask) -> bool:
    """Return whether each hole lies beside a copy, so that the times that are left are true."""
    kept = np.flatnonzero(~copies)
    if len(steps := np.diff(time_s[kept])) < 2:
        return False
    usual_s = np.median(steps)
    holes = np.flatnonzero(steps > LONGEST_STEP_FRAMES * usual_s)
    beside = np.convolve(np.diff(kept) > 1, np.ones(3))[1:-1] > 0
    return bool(holes.size and beside[holes].mean() > 0.5 and steps.min() > 0.6 * usual_s)


def _timed(
    name: str,
    contents: Contents,
    rows: Indices,
    frames: Floats | None,
    rate_hz: float | None,
    *,
    known_hz: float | None,
    exact: bool,
) -> Timeline:
    """Return the time line of some rows, which it numbers from 0, in a file that has times."""
    time_s = np.asarray(contents.time_s)[rows]
    if len(rows) < 2:
        raise InputError(f"{name}: there are no readings, or only one row of them.")
    if (row := first_setback(time_s)) is not None:
        if rate_hz:
            note = "The file's times do not keep rising, and are ignored for --rate-hz."
            return at_rate(len(rows), rate_hz, float(time_s[0]))._replace(notes=(note,))
        raise contents.row_error(
            int(rows[row]),
            f"the time {time_s[row]:g} s is not after {time_s[row - 1]:g} s. "
            "Correct it, or give --rate-hz to ignore the times.",
        )
    # A counter that never skips may be the receiver's, which knows of no loss.
    skips = frames is not None and frames[-1] >= len(frames)
    if not is_even(time_s) and in_bursts(time_s) and (skips or not in_even_batches(time_s)):
        timeline = timeline_of(times_read(time_s, frames if skips else None), known_hz, exact=True)
        note = (
            "The times are those at which rows arrived, in bursts. "
            f"They are spread out evenly, at {timeline.rate_hz:g} Hz."
        )
        timeline = timeline._replace(notes=(note, *timeline.notes))
    else:
        timeline = timeline_of(time_s, known_hz, exact=exact)
    if rate_hz and abs(timeline.rate_hz / rate_hz - 1) > 0.01:
        note = f"The file's times give {timeline.rate_hz:g} Hz, and are ignored for --rate-hz."
        return at_rate(len(rows), rate_hz)._replace(notes=(note,))
    if not LOWEST_RATE_HZ <= timeline.rate_hz <= HIGHEST_RATE_HZ:
        limit = f"under the limit of {LOWEST_RATE_HZ:g} Hz, too few to time a stance"
        if timeline.rate_hz > HIGHEST_RATE_HZ:
            limit = f"over the limit of {HIGHEST_RATE_HZ:,g} Hz"
        raise InputError(
            f"{name}: its times give {timeline.rate_hz:,.4g} frames a second, {limit}. "
            "If they are not in seconds, or are wrong, give --rate-hz."
        )
    return timeline._replace(rate_hz=rate_hz or timeline.rate_hz)
