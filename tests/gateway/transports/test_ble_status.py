from gateway.transports import ble_status
from gateway.transports.ble_status import RadioState
from tests.radio import until


async def test_losing_a_shoe_does_not_hide_that_the_other_radio_has_it():
    posted = {}
    radios = ble_status.BleStatusRegistry(posted, posted.__setitem__)
    radios.record("shoe", RadioState("ble", connected=True))
    radios.record("shoe", RadioState("relay", connected=False))
    assert posted["shoe"] == RadioState("ble", connected=True)
    radios.record("shoe", RadioState("ble", connected=False))
    assert not posted["shoe"].connected


async def test_a_relays_report_expires_unless_the_gateway_has_taken_over(monkeypatch):
    monkeypatch.setattr(ble_status, "RELAY_SILENCE_S", 0.01)
    posted = {}
    radios = ble_status.BleStatusRegistry(posted, posted.__setitem__)
    radios.record("taken", RadioState("relay", connected=True))
    radios.record("taken", RadioState("ble", connected=True))
    radios.record("left", RadioState("relay", connected=True, battery=0.5))
    await until(lambda: not posted["left"].connected)
    assert (posted["left"].battery, posted["left"].problem) == (0.5, "The relay has gone silent.")
    assert posted["taken"].connected
