import numpy as np
import pytest

from gateway.control.insole.budget import BatteryBudget
from gateway.protocol.messages import Status
from pipelines.energy.model import EnergyModel
from pipelines.energy.platform import Platform

# 100 mWh, 5 mW when idle, and 1 mW more for each sample an epoch.
PLATFORM = Platform(
    reading_uj=10,
    load_channels=0,
    processing_mw=5,
    radio_idle_mw=0,
    radio_uj_per_bit=0,
    battery_mah=25,
    battery_v=4,
)
MODEL = EnergyModel(PLATFORM, 8, 100)


def after(*reports):
    """Take in (boot, hours since boot, charge) at 3 samples an epoch, an hour apart."""
    endurance = BatteryBudget()
    for hour, (boot, hours, charge) in enumerate(reports):
        status = Status(boot, round(hours * 3_600_000), battery=charge)
        endurance.report(status, 3600 * hour, MODEL, 3)
    return endurance


def test_the_cap_is_what_the_charge_pays_for_over_the_hours_that_are_left():
    endurance = after((1, 0, 0.78), (1, 1, 0.7))
    endurance.set_cap(11, MODEL, least=0.1, whole=3)
    assert (endurance.cap, endurance.short) == (pytest.approx(70 / 10 - 5, abs=0.02), False)


def test_a_shoe_that_drains_faster_than_its_model_is_believed():
    endurance = after(*((1, hour, 1 - 0.16 * hour) for hour in range(6)))
    assert endurance.drain == pytest.approx(2, abs=0.15)
    assert endurance.hours_left(MODEL, 3) == pytest.approx(20 / 16, rel=0.08)


def test_a_noisy_gauge_is_neither_a_recharge_nor_a_hungry_shoe():
    endurance, drains = BatteryBudget(), []
    for step, noise in enumerate(np.random.default_rng(0).normal(0, 0.015, 120)):
        hours = step / 12
        status = Status(1, round(hours * 3_600_000), battery=round(0.95 - 0.08 * hours + noise, 2))
        endurance.report(status, 3600 * hours, MODEL, 3)
        drains.append(endurance.drain)
    assert endurance.used_h == pytest.approx(119 / 12)
    assert 0.8 < min(drains) <= max(drains) < 1.2


def test_the_hours_count_again_from_a_recharge_and_go_on_across_a_reboot():
    assert after((1, 0, 0.5), (1, 1, 0.42), (2, 0, 0.4)).used_h == 2
    assert after((1, 0, 0.5), (1, 1, 0.42), (2, 0, 0.9), (2, 1, 0.82)).used_h == 1
