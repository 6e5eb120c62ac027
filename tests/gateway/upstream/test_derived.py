"""A central gateway derives the regions and the force itself, from what a home forwards."""

from cachetools import TTLCache

from gateway.views import derived
from pipelines.gait.insoles import ULTRAFLEX_8
from tests.gateway.clinic.test_device_rules import on_sqlite
from tests.gateway.views.test_derived import planned, strides


@on_sqlite
async def test_a_sparse_strides_derived_metrics_are_the_same_at_both_ends(
    home, clinic, monkeypatch
):
    monkeypatch.setattr(derived, "_cache", TTLCache(100, ttl=0))  # Or the two would share it.
    shoe = await home.shoe("l", "a", layout=ULTRAFLEX_8, calibration_strides=5)
    await shoe.walks(5)
    await shoe.walks(3, plan=await planned(shoe))
    await home.sync()
    last = strides(clinic)[-1]
    assert last.metrics["force_peak"].low < last.metrics["force_peak"].high
    assert last.metrics == strides(home)[-1].metrics
