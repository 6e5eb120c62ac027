import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.sampling.field.gaussian import Gaussian
from pipelines.sampling.field.phase import phases_of, resample
from pipelines.sampling.field.prior import Scale, fit_prior


@given(st.integers(2, 1000), st.integers(1, 1000))
def test_phases_rise_from_0_to_1(frames, usual):
    phases = phases_of(frames, usual)
    assert (phases[0], phases[-1]) == (0, 1)
    assert (np.diff(phases) > 0).all()


def test_a_stance_of_the_usual_length_is_not_warped():
    np.testing.assert_allclose(phases_of(70, 70), np.linspace(0, 1, 70), atol=1e-12)


def test_a_slow_stance_stretches_most_in_the_middle():
    steps = np.diff(phases_of(140, 70))
    assert steps[70] < 1 / 139 < steps[0]


@pytest.mark.parametrize("frames", [50, 90])
def test_the_first_frames_of_a_fast_or_slow_stance_fall_on_the_usual_ones(frames):
    np.testing.assert_allclose(69 * phases_of(frames, 70)[:4], range(4), atol=0.06)


def test_the_mean_follows_the_length_of_a_stance_as_far_as_the_lengths_learned():
    def stance(frames):
        return np.full((frames, 8), 6000 / frames)

    prior = fit_prior([stance(frames) for frames in (50, 60, 70) * 7], ULTRAFLEX_8).prior
    fast, slow, slower, slowest = (
        prior.scale.readings(Gaussian(prior, ULTRAFLEX_8, frames).mean).mean()
        for frames in (50, 70, 100, 300)
    )
    assert (fast, slow) == pytest.approx((120, 6000 / 70), rel=0.03)
    assert slowest == pytest.approx(slower)


def test_resampling_is_linear_interpolation():
    table = np.array([0, 10, 40], dtype=np.float32)
    np.testing.assert_allclose(resample(table, np.array([0, 0.25, 0.75, 1])), [0, 5, 25, 40])


@given(st.floats(0, 5000), st.sampled_from([0, 15]))
def test_a_reading_comes_back_from_its_level(reading, faintest):
    scale = Scale(peak=300, faintest=faintest)
    back = scale.readings(scale.levels(np.array([reading])))
    assert back[0] == pytest.approx(reading, rel=1e-5, abs=1e-3)


def test_a_stumble_is_left_out_of_the_mean(walked):
    stances = walked(11)
    clean = fit_prior(stances, ULTRAFLEX_8)
    stumbled = fit_prior([*stances, stances[5][::-1], stances[6][:, ::-1]], ULTRAFLEX_8)
    assert len(stumbled.ordinary) == len(clean.ordinary) == 11
    np.testing.assert_allclose(stumbled.prior.table[..., 0], clean.prior.table[..., 0], atol=0.02)
