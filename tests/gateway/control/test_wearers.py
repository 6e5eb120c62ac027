from gateway.control.clock import DeviceClock
from gateway.control.outcome import Boot
from gateway.control.wearers import WearingHistory

HANDOVER = 1_900_000_000.0


def test_a_new_boot_is_the_new_wearers_while_the_gateways_clock_is_behind_the_handover():
    history, stale_now = WearingHistory(), HANDOVER - 86_400
    history.hand_over(HANDOVER, last_model=0)
    boot = Boot(1, DeviceClock(stale_now, stale_now), dated=False)
    history.mark(boot, 60.0, stale_now)
    assert history.whose(boot, 60.0) is history.current
