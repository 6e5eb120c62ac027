import msgspec
import pytest

from rigs.daemon import TOKEN
from tests.api.relay.phone import Phone
from tests.radio import relay_token
from tests.shoes import register, stance


def radio(gateway, shoe):
    return gateway.get(f"/v1/devices/{shoe.id}")["radio"] or {}


@pytest.fixture
def shoe(page, gateway):
    """A shoe for which Connect has been tapped."""
    device = register(gateway)
    granted = relay_token(gateway, device["id"])
    page.goto(f"/relay#token={granted['token']}")
    shoe = Phone(page).bring_near(device)
    shoe.relay_name = granted["name"]
    shoe.tap("Connect")
    return shoe


def test_a_shoe_goes_round_the_whole_loop_through_the_phone(page, gateway, shoe):
    shoe.shows("Connected")
    plan = shoe.calibrate()
    shoe.send(stance(6, plan))
    assert shoe.expect(type="ack", seq=6)["packed"]
    shoe.send(stance(7, plan), packed=False)
    assert not shoe.expect(type="ack", seq=7)["packed"]
    gateway.http.post(f"/v1/devices/{shoe.id}/commands", json={"type": "full", "strides": 3})
    shoe.expect(type="full", strides=3)

    strides = gateway.items(shoe.id, "strides")
    assert [stride["source"] for stride in strides] == ["full"] * 5 + ["sparse"] * 2
    stored = gateway.http.get(f"/v1/devices/{shoe.id}/packets/{strides[0]['id']}").content
    assert stored == msgspec.msgpack.encode(stance(1))
    assert shoe.largest_write == 20
    assert page.locator("dd").all_inner_texts() == ["8", "0", "76 %"]
    assert (
        radio(gateway, shoe).items() >= {"via": "relay", "connected": True, "battery": 0.76}.items()
    )
    assert "The screen stays on" in page.inner_text("#screen")

    shoe.tap("Disconnect")
    shoe.until(lambda: not radio(gateway, shoe)["connected"])
    assert page.is_hidden("#screen")


def test_a_pair_is_relayed_at_once_and_one_goes_on_without_the_other(page, gateway):
    devices = [register(gateway, foot=foot) for foot in ("left", "right")]
    page.goto(f"/relay#token={relay_token(gateway, *(one['id'] for one in devices))['token']}")
    left, right = map(Phone(page).bring_near, devices)
    for shoe, boot in ((left, 1), (right, 2)):
        shoe.tap("Connect")
        shoe.shows("Connected")
        shoe.send(stance(1, boot=boot))
    assert [shoe.expect(type="ack", seq=1)["boot"] for shoe in (left, right)] == [1, 2]

    left.tap("Disconnect")
    right.send(stance(2, boot=2))
    right.expect(type="ack", seq=2)
    stored = [gateway.items(shoe.id, "strides") for shoe in (left, right)]
    assert [[stride["boot"] for stride in strides] for strides in stored] == [[1], [2, 2]]
    assert "The screen stays on" in page.inner_text("#screen")


def test_without_the_network_it_queues_each_stance_once_and_no_old_status(page, gateway, shoe):
    shoe.mtu = 247
    shoe.shows("Connected")
    page.context.set_offline(True)
    status = {"type": "status", "boot": 1, "now_ms": 9, "battery": 0.5}
    for message in (status, stance(1), b"\x85cut short", stance(2)):
        shoe.send(message)
    shoe.shows("No gateway")
    shoe.until(lambda: shoe.end._sender.idle and not shoe.end._waiting)
    shoe.send(stance(1))
    shoe.send(stance(3))
    shoe.until(lambda: shoe.end._sender.idle and not shoe.end._waiting)
    shoe.until(lambda: page.inner_text(".waiting") == "4")
    assert not shoe.heard

    page.context.set_offline(False)
    shoe.expect(type="ack", seq=3)
    shoe.until(lambda: page.locator("dd").all_inner_texts()[:2] == ["3", "0"])
    assert [stride["seq"] for stride in gateway.items(shoe.id, "strides")] == [1, 2, 3]
    assert 20 < shoe.largest_write <= 244
    assert shoe.connections == 1


def test_it_connects_again_by_itself_and_receives_each_notification_once(gateway, shoe):
    for seq in (1, 2, 3):
        shoe.until(lambda: shoe.end and shoe.end.proven)
        shoe.send(stance(seq))
        shoe.expect(type="ack", seq=seq)
        shoe.hang_up()
    shoe.shows("3", ".forwarded")
    assert len(gateway.items(shoe.id, "strides")) == 3


def test_a_shoe_with_the_wrong_token_cannot_connect(gateway, shoe):
    shoe.key = bytes(32)
    shoe.until(lambda: shoe.connections > 1)
    shoe.shows("Connecting")
    assert shoe.until(lambda: radio(gateway, shoe))["connected"] is False


def test_renewing_the_shoes_token_closes_its_link(page, gateway, shoe):
    shoe.until(lambda: radio(gateway, shoe).get("battery"))
    gateway.http.post(f"/v1/devices/{shoe.id}/token").raise_for_status()
    page.evaluate(
        "{ const now = performance.now.bind(performance); performance.now = () => now() + 31e3 }"
    )
    shoe.until(lambda: shoe.connections > 1)
    shoe.shows("Connecting")


def test_ending_the_relays_token_stops_it(page, gateway, shoe):
    shoe.shows("Connected")
    gateway.http.delete(f"/v1/tokens/{shoe.relay_name}").raise_for_status()
    shoe.shows("Stopped")
    advice = "This token is not valid, or has ended. Ask for a new link."
    assert page.inner_text(".shoe .problem") == advice
    assert page.is_disabled(".shoe button")


def test_only_a_relays_token_signs_in_and_it_lasts_until_signing_out(page, gateway):
    devices = [register(gateway)["id"] for _ in range(2)]
    page.goto("/relay")
    for token, error in (("guess", "not valid"), (TOKEN, "role admin"), ("é", "not valid")):
        page.get_by_label("Relay token").fill(token)
        page.get_by_role("button", name="Sign in").click()
        page.get_by_text(error).wait_for()
    assert page.evaluate("localStorage.length") == 0

    page.goto(f"/relay#token={relay_token(gateway, *devices)['token']}")
    page.get_by_text("Signed in as").wait_for()
    assert page.url == f"{gateway.url}/relay"
    page.reload()
    page.get_by_text("Signed in as").wait_for()
    assert page.locator(".shoe h2").all_inner_texts() == devices
    page.get_by_role("button", name="Sign out").click()
    assert page.evaluate("localStorage.length") == 0
    assert page.is_visible("#sign-in")


def test_a_sign_in_that_is_answered_after_signing_out_is_ignored(page, gateway):
    token, held = relay_token(gateway, register(gateway)["id"])["token"], []
    page.goto(f"/relay#token={token}")
    page.get_by_text("Signed in as").wait_for()
    page.route("**/v1/token", lambda route: held.append(route))
    page.goto(f"/relay#token={token}")
    while not held:
        page.wait_for_timeout(10)
    page.get_by_role("button", name="Sign out").click()
    with page.expect_response("**/v1/token"):
        held[0].fulfill(response=held[0].fetch())
    for _ in range(3):  # Round trips, during which the page takes the answer.
        page.evaluate("fetch('health').then((response) => response.json())")
    assert page.evaluate("localStorage.length") == 0
    assert page.is_visible("#sign-in")


def test_a_browser_without_web_bluetooth_is_told_which_has_it(page):
    page.add_init_script("delete Navigator.prototype.bluetooth")
    page.goto("/relay/")
    assert "Use Chrome on Android" in page.inner_text("#unsupported")


def test_without_https_the_token_is_neither_sent_nor_kept(page):
    page.add_init_script("""
      Object.defineProperty(window, "isSecureContext", { value: false });
      window.asked = [];
      window.fetch = (route) => asked.push(route);
    """)
    page.goto("/relay#token=secret")
    assert "only over HTTPS" in page.inner_text("#unsupported")
    assert page.evaluate("[asked, localStorage.length]") == [[], 0]
    assert page.is_hidden("#sign-in")
