from bleak.backends.device import BLEDevice

from gateway.protocol.ble.heart_rate import HEART_RATE_SERVICE
from gateway.transports.ble.adapter import Advertisement
from gateway.transports.ble.scheduler import MAX_ADDRESSES, ConnectScheduler


def see(scheduler, name, address, now):
    scheduler.saw(name, Advertisement(BLEDevice(address, name, None), name, -50), now)


def next_round(scheduler, now):
    return [advertisement.address for advertisement in scheduler.next_round(now)]


def test_the_pause_after_a_failure_doubles_up_to_half_a_minute():
    scheduler, now = ConnectScheduler(), 0
    for longest in (0.5, 1, 2, 4, 8, 16, 30, 30):
        see(scheduler, "shoe", "A", now)
        assert next_round(scheduler, now) == ["A"]
        scheduler.ended("A", now, proven=False, orderly=False)
        see(scheduler, "shoe", "A", now)
        assert next_round(scheduler, now + 0.49 * longest) == []
        now += longest


def test_a_real_shoe_that_left_is_tried_as_soon_as_it_is_heard_again():
    scheduler = ConnectScheduler()
    see(scheduler, "shoe", "A", 0)
    assert (next_round(scheduler, 0), next_round(scheduler, 0)) == (["A"], [])
    scheduler.ended("A", 5, proven=True, orderly=True)
    assert next_round(scheduler, 5) == []
    see(scheduler, "shoe", "A", 5)
    assert next_round(scheduler, 5) == ["A"]


def test_impostors_neither_delay_a_known_shoe_nor_fill_memory():
    scheduler = ConnectScheduler()
    see(scheduler, "shoe", "real", 0)
    next_round(scheduler, 0)
    scheduler.ended("real", 1, proven=True, orderly=True)
    for number in range(2 * MAX_ADDRESSES):
        see(scheduler, "shoe", f"false-{number}", 0.5)
    see(scheduler, "shoe", "real", 2)
    see(scheduler, "other", "B", 2)
    assert next_round(scheduler, 2) == ["real", "B"]
    assert len(scheduler) == MAX_ADDRESSES


def test_a_round_has_every_shoe_and_then_one_strap_and_the_straps_alternate():
    def hear_all(now):
        for name in ("strap-1", "strap-2"):
            strap = Advertisement(BLEDevice(name, None, None), None, -50, (HEART_RATE_SERVICE,))
            scheduler.saw(name, strap, now)
        see(scheduler, "left", "L", now + 1)
        see(scheduler, "right", "R", now + 1)

    scheduler = ConnectScheduler()
    hear_all(0)
    assert next_round(scheduler, 2) == ["L", "R", "strap-1"]
    scheduler.ended("strap-1", 2, proven=False, orderly=False)
    hear_all(3)
    assert next_round(scheduler, 5) == ["strap-2"]
