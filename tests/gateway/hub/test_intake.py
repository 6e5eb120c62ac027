from gateway.hub.intake import Delivery, Intake


def delivery(device, number=0):
    return Delivery(device, [bytes([number]) * 488], 0.0)


def test_devices_take_turns_and_each_keeps_its_order():
    intake = Intake()
    for waiting in [*(delivery("flood", n) for n in range(4)), delivery("quiet")]:
        intake.put(waiting)
    taken = [(one.device, one.payloads[0][0]) for one in intake.take(3)]
    assert taken == [("flood", 0), ("quiet", 0), ("flood", 1)]


def test_one_device_cannot_fill_it_and_room_comes_back():
    intake = Intake(limit=3000, device_limit=2000)
    assert [intake.put(delivery(device)) for device in "aaabc"] == [True, True, False, True, False]
    assert len(intake.take(10)) == 3
    assert not intake
    assert intake.put(delivery("a"))
