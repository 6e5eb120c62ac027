from gateway.ingest.queue import InboundMessages, IngestQueue, chunks


def delivery(device, number=0):
    return InboundMessages(device, [bytes([number]) * 976], 0.0)


def test_devices_take_turns_and_each_keeps_its_order():
    intake = IngestQueue()
    for waiting in [*(delivery("flood", n) for n in range(4)), delivery("quiet")]:
        intake.put(waiting)
    taken = [(one.device, one.payloads[0][0]) for one in intake.take(3)]
    assert taken == [("flood", 0), ("quiet", 0), ("flood", 1)]


def test_one_device_cannot_fill_it_and_room_comes_back():
    intake = IngestQueue(limit=6000, device_limit=4000)
    refusals = [intake.put(delivery(device)) for device in "aaabc"]
    assert refusals == [None, None, "backlog", None, "backlog"]
    assert len(intake.take(10)) == 3
    assert not intake
    assert intake.put(delivery("a")) is None


def test_a_flood_gets_one_share_of_each_commit_and_loses_nothing_by_it():
    intake = IngestQueue()
    for number in range(200):
        intake.put(delivery("flood", number))
    batches = [intake.take(200) for _ in range(23)]
    assert max(map(len, batches)) == 9  # 16 KiB, at 2,000 bytes each.
    assert [one.payloads[0][0] for batch in batches for one in batch] == [*range(200)]


def test_floods_leave_room_for_a_quiet_device():
    intake = IngestQueue()
    for device in "abcd":
        while intake.put(InboundMessages(device, [bytes(50_000)], 0.0)) is None:
            pass
    assert intake.put(InboundMessages("quiet", [bytes(60_000)], 0.0)) is None


def test_a_relays_messages_are_cut_in_order_and_none_still_make_a_part():
    payloads = [bytes([number]) * 976 for number in range(70)]
    assert [len(part) for part in chunks(payloads)] == [9] * 7 + [7]
    assert [one for part in chunks(payloads) for one in part] == payloads
    assert list(chunks([])) == [[]]
