import numpy as np
import pytest

from pipelines.compressive.link import Link
from pipelines.compressive.matrices import Matrix
from pipelines.compressive.replay import replay
from pipelines.recordings.waveforms import read_waveform
from pipelines.signal_quality import SignalLimits

LIMITS = SignalLimits(360, step=1)


def test_a_sample_that_was_not_measured_has_no_say(pulses):
    values, link = pulses[:4024], Link(kind="sampling")
    read = Matrix("sampling", 0, 0, 1024, 409).dense().any(axis=0)
    changed = values + np.r_[np.zeros(3000), np.where(read, 0, 25)]
    one, other = (replay(v, LIMITS, 3000, "learned", link).values for v in (values, changed))
    assert one.tolist() == other.tolist()


def test_a_window_of_which_too_little_arrived_is_empty_and_the_others_are_not(pulses):
    result = replay(pulses, LIMITS, 3000, "learned", Link(loss=0.5, burst=30, length=512))
    marked = np.zeros(len(pulses), dtype=bool)
    for first, stop in result.marked:
        marked[first:stop] = True
    assert 0 < len(result.marked) < result.windows
    assert (np.isnan(result.values) == marked).all()


def test_on_a_real_ecg_learned_beats_bp_by_6_db_and_more_measurements_undo_a_loss(data):
    record = read_waveform(data / "mitdb" / "101")
    values = record.values[: 21_600 + 8 * 1024]

    def error_db(method, link):
        found = replay(values, record.limits, 21_600, method, link, "wavelet").values
        return 10 * np.log10(np.mean((found - values) ** 2))

    learned = error_db("learned", Link(0.4))
    assert error_db("bp", Link(0.4)) > learned + 6
    assert error_db("learned", Link(0.5, 0.2)) == pytest.approx(learned, abs=1)
