from api.rest.registrations import BY_KIND
from gateway.control.kinds import KINDS
from gateway.views.devices import _VIEWS


def test_every_kind_of_device_can_be_shown_and_all_but_a_recording_registered():
    assert _VIEWS.keys() == KINDS.keys()
    assert BY_KIND.keys() == KINDS.keys() - {"recording"}
