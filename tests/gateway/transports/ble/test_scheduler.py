from bleak.backends.device import BLEDevice

from gateway.protocol.ble.heart_rate import HEART_RATE_SERVICE
from gateway.transports.ble.adapter import Advertisement
from gateway.transports.ble.scheduler import MAX_ADDRESSES, ConnectScheduler


def see(roster, name, address, now):
    roster.saw(name, Advertisement(BLEDevice(address, name, None), name, -50), now)


def turns(roster, now):
    return [sighting.address for sighting in roster.turns(now)]


def test_the_pause_after_a_failure_doubles_up_to_half_a_minute():
    roster, now = ConnectScheduler(), 0
    for longest in (0.5, 1, 2, 4, 8, 16, 30, 30):
        see(roster, "shoe", "A", now)
        assert turns(roster, now) == ["A"]
        roster.ended("A", now, proven=False, orderly=False)
        see(roster, "shoe", "A", now)
        assert turns(roster, now + 0.49 * longest) == []
        now += longest


def test_a_real_shoe_that_left_is_tried_as_soon_as_it_is_heard_again():
    roster = ConnectScheduler()
    see(roster, "shoe", "A", 0)
    assert (turns(roster, 0), turns(roster, 0)) == (["A"], [])
    roster.ended("A", 5, proven=True, orderly=True)
    assert turns(roster, 5) == []
    see(roster, "shoe", "A", 5)
    assert turns(roster, 5) == ["A"]


def test_a_crowd_under_its_name_neither_delays_a_known_shoe_nor_fills_memory():
    roster = ConnectScheduler()
    see(roster, "shoe", "real", 0)
    turns(roster, 0)
    roster.ended("real", 1, proven=True, orderly=True)
    for number in range(2 * MAX_ADDRESSES):
        see(roster, "shoe", f"false-{number}", 0.5)
    see(roster, "shoe", "real", 2)
    see(roster, "other", "B", 2)
    assert turns(roster, 2) == ["real", "B"]
    assert len(roster) == MAX_ADDRESSES


def test_a_round_has_every_shoe_and_then_one_strap_and_the_straps_take_turns():
    def hear_all(now):
        for name in ("strap-1", "strap-2"):
            strap = Advertisement(BLEDevice(name, None, None), None, -50, (HEART_RATE_SERVICE,))
            roster.saw(name, strap, now)
        see(roster, "left", "L", now + 1)
        see(roster, "right", "R", now + 1)

    roster = ConnectScheduler()
    hear_all(0)
    assert turns(roster, 2) == ["L", "R", "strap-1"]
    roster.ended("strap-1", 2, proven=False, orderly=False)
    hear_all(3)
    assert turns(roster, 5) == ["strap-2"]
