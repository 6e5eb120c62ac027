import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.energy.model import EnergyModel
from pipelines.energy.platform import HERMES, Platform

PAPER = EnergyModel(HERMES, sensors=99, rate_hz=50)
ROUND = Platform(
    reading_uj=10,
    processing_mw=2,
    processing_uj=1,
    radio_idle_mw=3,
    radio_uj_per_bit=0.1,
    bits_per_sample=20,
    stance_share=0.5,
    battery_mah=100,
    battery_v=3,
)


def test_reading_everything_draws_what_table_1_1_lists():
    power = PAPER.power(99)
    assert (power.sensing_mw, power.radio_mw) == pytest.approx((100.24, 56.49))
    assert power.total_mw == pytest.approx(166.6)
    assert (PAPER.radio_kbps(99), PAPER.energy(99).saving) == pytest.approx((81, 0))


@pytest.mark.parametrize(("read", "published"), [(5, 0.80), (9, 0.77), (44, 0.47), (66, 0.28)])
def test_savings_are_within_two_points_of_the_thesis(read, published):
    # Section 1.2, and the savings that 4.7.2 gives for 90, 55 and 33 % less bandwidth.
    assert PAPER.energy(read).saving == pytest.approx(published, abs=0.02)


def test_the_radio_draws_its_published_power_at_its_top_speed():
    faster = EnergyModel(HERMES, 99, 50 * 115.2 / 81)
    assert faster.power(99).radio_mw == pytest.approx(72.74)


def test_a_shoe_that_reads_nothing_still_pays_for_total_load_and_an_idle_radio():
    power = PAPER.power(0)
    assert (power.sensing_mw, power.radio_mw) == pytest.approx((1.0, 18.0), abs=0.01)


def test_a_worked_example():
    # 2 samples at 100 Hz for half of the time are 100 a second, beside 100 loads. In full, 400.
    energy = EnergyModel(ROUND, sensors=8, rate_hz=100).energy(2)
    assert msgspec.structs.astuple(energy.parts) == pytest.approx((2, 2.2, 3.2))
    assert (energy.power_mw, energy.full_power_mw) == pytest.approx((7.4, 5 + 2.5 + 3.8))
    assert energy.saving == pytest.approx(3.9 / 11.3)
    assert (energy.battery_hours, energy.full_battery_hours) == pytest.approx(
        (300 / 7.4, 300 / 11.3)
    )


def test_a_costly_sensor_takes_more_to_read_but_no_more_to_send():
    model = EnergyModel(ROUND, sensors=8, rate_hz=100, mean_cost=2)
    assert msgspec.structs.astuple(model.power(2, cost=3)) == pytest.approx((4, 2.2, 3.2))
    assert model.energy(2, cost=3).full_power_mw == pytest.approx(9 + 2.5 + 3.8)


def test_hours_and_power_follow_the_charge_that_is_left():
    assert (ROUND.hours_at(15, charge=0.5), ROUND.power_to_last(10, charge=0.5)) == (10, 15)


@given(st.sampled_from([HERMES, ROUND]), st.integers(1, 1024), st.floats(5, 2000), st.floats(0, 1))
def test_the_most_samples_for_a_power_are_those_that_draw_it(platform, sensors, rate_hz, share):
    model = EnergyModel(platform, sensors, rate_hz)
    power_mw = model.power(share * sensors).total_mw
    assert model.most_samples(power_mw) == pytest.approx(share * sensors, abs=1e-9)


def test_no_samples_fit_below_the_idle_power_and_no_more_than_all_above_the_full():
    assert [PAPER.most_samples(limit_mw) for limit_mw in (28, 167)] == [None, 99]


@pytest.mark.parametrize("field", Platform.__struct_fields__)
@pytest.mark.parametrize("value", [-1, float("nan"), float("inf"), "much"])
def test_a_platform_with_a_senseless_field_is_refused_by_name(field, value):
    with pytest.raises(msgspec.ValidationError, match=field):
        msgspec.convert({field: value}, Platform)
