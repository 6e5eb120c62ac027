"""A change of load at a home, and the verdict on it at the central gateway."""

import pytest

from gateway.clinic import patient_changes
from gateway.protocol import upstream
from gateway.upstream import remote_commands
from tests.gateway.clinic.test_device_rules import amended, on_sqlite, states, with_hot_spot
from tests.gateway.upstream.test_uplink import listed, send_remote
from tests.walkers import SPOT

pytestmark = pytest.mark.slow


async def test_the_central_gateway_shows_a_homes_change_and_its_verdict_amends_both_ends(
    home, clinic
):
    await with_hot_spot(home)
    await home.sync()
    (event,) = (one for one in listed(clinic, "events") if one.kind == "load_changed")
    assert (list(event.sensors), event.region) == ([SPOT], "forefoot")
    assert event.factor == pytest.approx(2, rel=0.2)
    assert await states(clinic, "load_changed") == ["open"]
    given = await send_remote(clinic, upstream.VerdictAction("l", SPOT, "sensor", 0))
    await home.sync()
    await amended(home)
    await home.sync()
    assert (given().state, await states(clinic, "load_changed")) == ("done", ["ended"])
    assert listed(clinic, "strides") == listed(home, "strides")
    assert listed(clinic, "strides")[-1].ignored == (SPOT,)


@on_sqlite
async def test_a_verdict_that_waited_is_not_applied_to_the_next_wearer(home, clinic):
    await home.admit("b")
    await home.shoe("l", "a")
    await home.sync()
    given = await send_remote(clinic, upstream.VerdictAction("l", 3, "sensor", 0))
    await home.do(patient_changes.assign, device="l", patient="b")
    await home.sync()
    assert (
        "changed wearers" in given().error,
        home.services.database.queries.device("l").faults,
    ) == (True, [])


@on_sqlite
async def test_a_home_that_knows_no_verdicts_refuses_one_and_goes_on(home, clinic, monkeypatch):
    released = (
        upstream.CommandAction
        | upstream.ChangeAction
        | upstream.CalibrateAction
        | upstream.EraseAction
    )
    monkeypatch.setattr(remote_commands, "AnyRemoteAction", released)
    await home.shoe("l", "a")
    await home.sync()
    given = await send_remote(clinic, upstream.VerdictAction("l", 3, "sensor", 0))
    later = await send_remote(clinic, upstream.CalibrateAction("l"))
    await home.sync()
    assert (given().state, later().state) == ("failed", "done")
    assert given().error == "Its version of Solebase does not know a verdict. Upgrade it."
