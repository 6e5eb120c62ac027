"""The hot spots that the first release took for faults of gain, after today's gateway starts."""

import numpy as np
import pytest

from api.cli.main import run
from rigs.daemon import eventually
from tests.release import devices
from tests.release.fixtures import FIRST_RELEASE

pytestmark = pytest.mark.slow


def standing(gateway, patient):
    return {alert["kind"] for alert in gateway.get(f"/v1/patients/{patient}")["alerts"]}


@pytest.mark.parametrize("store", ["sqlite", "postgresql"])
def test_their_true_peaks_and_alerts_come_back_though_no_shoe_sends_again(request, tmp_path, store):
    folder, settings = FIRST_RELEASE.unpack(tmp_path), {}
    if store == "postgresql":
        url = settings["database_url"] = request.getfixturevalue("postgres").new_database()
        assert run(["migrate-store", "--data-dir", str(folder), "--database-url", url]) == 0
    with FIRST_RELEASE.running(folder, **settings) as gateway:
        for shoe, alerts in (
            (devices.GAIN, {"limit", "load_changed"}),
            (devices.RECOVERED, {"limit"}),
            (devices.RETIRED, {"limit"}),
        ):
            route = f"/v1/devices/{shoe.id}"
            eventually(lambda route=route: not gateway.get(route)["amending"])
            strides = gateway.items(f"{route}/strides")
            assert [one["ignored"] for one in strides] == [[]] * len(strides)
            changed = [one for one in strides if shoe.change.holds_at(one["seq"])]
            truth = shoe.true_stances(len(strides))
            true = np.mean([truth[one["seq"]][:, shoe.change.sensor].max() for one in changed])
            served = np.mean([one["metrics"]["forefoot_peak"]["value"] for one in changed])
            assert served == pytest.approx(true, rel=0.05), shoe.id
            eventually(lambda s=shoe, alerts=alerts: standing(gateway, s.patient) == alerts)


def test_a_verdict_on_a_homes_shoe_waits_for_the_home(tmp_path):
    with FIRST_RELEASE.running(FIRST_RELEASE.unpack(tmp_path), later_s=600) as centre:
        route, sensor = f"/v1/devices/{devices.FORWARDED.id}", devices.FORWARDED.change.sensor
        answer = centre.call("POST", f"{route}/sensors/{sensor}/verdict", json={"cause": "foot"})
        order = answer.json()
        assert (answer.status_code, order["state"]) == (202, "waiting")
        assert (order["order"]["sensor"], order["order"]["cause"]) == (sensor, "foot")
        assert centre.items(f"{route}/orders")[-1] == order
