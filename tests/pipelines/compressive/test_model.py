import numpy as np
import pytest
from scipy.io import loadmat

from pipelines import serialization
from pipelines.compressive.matrices import Gains, KnownWindow, Matrix, fit_gains
from pipelines.compressive.model import METHODS, WaveformModel, calibrate, recover
from pipelines.errors import InputError

MATRIX = Matrix("projections", 3, 0, 512, 160)


def measured(samples, matrix=MATRIX):
    return matrix.measure(samples.astype(int)).astype(float)


def decibels(true, found):
    return 10 * np.log10(true.var() / np.mean((true - found) ** 2))


@pytest.fixture
def window(pulses):
    return pulses[8000:8512]


def test_the_more_a_method_has_learned_the_better_it_recovers(model, window):
    scores = {m: decibels(window, recover(model, m, MATRIX, measured(window))) for m in METHODS}
    assert 10 < scores["bp"] < min(scores["weighted"], scores["union"]) - 1
    assert scores["learned"] > max(scores["bp"] + 6, scores["weighted"], scores["union"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["projections", "sampling"])
def test_a_window_agrees_with_what_arrived_whatever_its_offset(model, window, method, kind):
    matrix = Matrix(kind, 1, 2, 512, 200)
    arrived = measured(window + 2**22, matrix)
    arrived[::4] = np.nan
    errors = matrix.dense() @ recover(model, method, matrix, arrived) - arrived
    assert np.nanmax(np.abs(errors)) < 0.1


@pytest.mark.parametrize("method", METHODS)
def test_a_flat_line_stays_flat(model, method):
    assert recover(model, method, MATRIX, measured(np.full(512, -7))) == pytest.approx(-7)


@pytest.mark.parametrize("lost", [slice(None), slice(50, None), slice(0, 75)])
def test_too_few_in_all_or_in_one_block_give_no_window(model, window, lost):
    arrived = measured(window)
    arrived[lost] = np.nan
    assert [recover(model, method, MATRIX, arrived) for method in METHODS] == [None] * 4


def test_a_stored_model_recovers_the_same(model, window):
    loaded = serialization.load(serialization.dump(model), WaveformModel)
    for method in ("union", "learned"):
        one, other = (recover(m, method, MATRIX, measured(window)) for m in (model, loaded))
        assert one == pytest.approx(other)


def test_an_artefact_unlike_the_calibration_is_followed(model, window):
    jolted = window + np.round(4000 * np.tanh((np.arange(512) - 300) / 8))
    assert decibels(jolted, recover(model, "learned", MATRIX, measured(jolted))) > 45


def test_with_nothing_to_learn_from_smoothness_still_serves(window):
    model = calibrate(np.full(2000, np.nan), 512)
    assert model.samples == 0
    assert decibels(window, recover(model, "learned", MATRIX, measured(window))) > 15


def test_each_signal_gets_the_basis_in_which_it_is_sparse(pulses):
    tones = (500 * np.cos(np.outer(np.arange(256), [0.9, 2.1])).sum(axis=1)).round()
    assert calibrate(tones, 128).supports["bp"].basis == "dct"
    assert calibrate(pulses[200:968], 256).supports["bp"].basis == "wavelet"


def test_a_window_that_is_not_the_models_or_the_matrixs_is_refused(model):
    with pytest.raises(InputError, match="windows of 64"):
        recover(model, "bp", Matrix("sampling", 0, 0, 64, 20), np.zeros(20))
    with pytest.raises(InputError, match="not 160"):
        recover(model, "bp", MATRIX, np.zeros(20))


def test_the_union_of_supports_gains_on_real_spikes_what_the_thesis_reports(data):
    file = loadmat(data / "spikes" / "waveforms.mat")
    spikes, clusters = (100 * file["Spike"].T).round(), file["LabelC"].ravel()
    model = calibrate(spikes[:500].ravel(), 32, basis="dct", aligned=True)
    gains = []
    for number, spike in enumerate(spikes[1600:][clusters[1600:] == 3][:15]):
        matrix = Matrix("projections", 0, number, 32, 14)
        bp, union = (recover(model, m, matrix, measured(spike, matrix)) for m in ("bp", "union"))
        gains.append(decibels(spike, union) - decibels(spike, bp))
    assert np.median(gains) > 6.7


def test_calibration_finds_each_channels_gain_and_corrects_the_recovery(model, pulses, window):
    random = np.random.default_rng(0)
    true = Gains(random.normal(1, 0.05, 256), random.normal(0, 20, 256))
    true.gain[7] = 0
    probes = []
    for number, samples in enumerate(pulses[:2048].astype(int).reshape(4, -1)):
        matrix = Matrix("projections", 0, number, 512, 160)
        given = np.tile(true.gain[:80], 2) * matrix.measure(samples) + np.tile(true.offset[:80], 2)
        probes.append(KnownWindow(matrix, samples, given.round()))
    fitted = serialization.load(serialization.dump(fit_gains(probes)), Gains)
    assert np.flatnonzero(np.isnan(fitted.gain)).tolist() == [7, *range(80, 256)]
    assert np.nanmax(np.abs(fitted.gain - true.gain)) < 1e-3
    arrived = true.distort(MATRIX, MATRIX.measure(window.astype(int))).astype(float)
    assert decibels(window, recover(model, "learned", MATRIX, arrived)) < 5
    assert decibels(window, recover(model, "learned", MATRIX, arrived, fitted)) > 25
