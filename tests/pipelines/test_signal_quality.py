import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.recordings.waveforms import read_waveform
from pipelines.signal_quality import (
    SignalLimits,
    Span,
    clean_only,
    find_artefacts,
    spans_of,
    with_usual,
)

TIME_S = np.arange(14 * 360) / 360
NOISE = np.random.default_rng(0).normal(size=len(TIME_S))
SOUND = np.round(300 * np.exp(-(((TIME_S % 0.8 - 0.4) / 0.02) ** 2)) + 2 * NOISE)
LIMITS = with_usual(SignalLimits(360, step=1, rails=(-1024, 1023)), SOUND)
TROUBLES = {
    "gap": ({"gap"}, np.nan * NOISE),
    "flat line": ({"flat"}, (NOISE > 0) * 1.0),
    "clipping ahead of the converter": ({"clipped"}, np.minimum(SOUND, 150)),
    "clipping at a rail": ({"clipped"}, np.minimum(SOUND * 5, 1023)),
    "stuck at a rail": ({"clipped", "lead_off", "flat"}, 0 * NOISE - 1024),
    "50 Hz": ({"lead_off"}, 200 * np.sin(2 * np.pi * 50 * TIME_S) + NOISE),
    "60 Hz": ({"lead_off"}, 200 * np.sin(2 * np.pi * 60 * TIME_S) + NOISE),
    "hiss": ({"lead_off"}, 100 * NOISE),
    "faint noise": ({"lead_off"}, 2 * NOISE),
}


def spoiled(name):
    return np.where((TIME_S >= 4) & (TIME_S < 9), TROUBLES[name][1], SOUND)


@pytest.mark.parametrize("name", TROUBLES)
def test_an_artefact_is_named_while_it_lasts_and_not_long_after(name):
    spans = spans_of(find_artefacts(spoiled(name), LIMITS), 360)
    assert {span.kind for span in spans} == TROUBLES[name][0]
    assert all(4 <= span.from_s <= 7 and 8 < span.to_s <= 9.5 for span in spans)


@settings(max_examples=30)
@given(st.sampled_from(list(TROUBLES)), st.integers(0, len(TIME_S)))
def test_a_stream_gets_the_same_flags_wherever_it_is_cut(name, cut):
    values = spoiled(name)
    pieces = (
        find_artefacts(values[:cut], LIMITS),
        find_artefacts(values[cut:], LIMITS, values[:cut]),
    )
    assert np.concatenate(pieces).tolist() == find_artefacts(values, LIMITS).tolist()


@pytest.mark.parametrize("nuisance", [60 * np.sin(2 * np.pi * 50 * TIME_S), 15 * NOISE])
def test_beats_that_stand_out_of_hum_or_hiss_are_no_loose_lead(nuisance):
    assert not find_artefacts(SOUND + nuisance, LIMITS)[360:].any()


def test_a_span_is_on_the_records_clock():
    assert spans_of(find_artefacts(spoiled("gap"), LIMITS), 360, 100) == [Span("gap", 104, 109)]


def test_a_calibration_loses_all_of_a_flat_line():
    values = spoiled("flat line")
    kept = np.isfinite(clean_only(values, find_artefacts(values, LIMITS), LIMITS))
    assert not kept[4 * 360 : 9 * 360].any()
    assert kept[: 3 * 360].all()


def test_a_noisy_real_ecg_has_no_artefact(data):
    record = read_waveform(data / "mitdb" / "105")
    limits = with_usual(record.limits, record.values[:21_600])
    assert not find_artefacts(record.values[400_000:], limits).any()
