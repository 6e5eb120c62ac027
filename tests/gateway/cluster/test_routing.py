from gateway.cluster.routing import FRESH_S, Routing

DEVICES = [f"shoe-{number}" for number in range(900)]


def shares(*workers):
    routings = {worker: Routing(worker) for worker in workers}
    for worker, routing in routings.items():
        routing.set_peers(set(workers) - {worker})
    return {worker: set(one.share_of(lambda: DEVICES)) for worker, one in routings.items()}


def test_every_device_has_one_worker_and_the_shares_are_about_even():
    found = shares("a", "b", "c").values()
    assert sorted(device for share in found for device in share) == sorted(DEVICES)
    assert all(250 < len(share) < 350 for share in found)


def test_only_the_devices_of_a_worker_that_leaves_move():
    before, after = shares("a", "b", "c"), shares("a", "b")
    assert all(before[worker] < after[worker] for worker in "ab")


def test_a_worker_alone_hears_all_and_says_when_that_changes():
    routing = Routing("a")
    assert [routing.set_peers(others) for others in ([], ["b"], ["b"], [])] == [
        False,
        True,
        False,
        True,
    ]
    assert routing.share_of(lambda: DEVICES) is None


def test_a_new_device_is_heard_by_whoever_registered_it_until_the_others_know():
    now, theirs = 0.0, min(shares("a", "b")["b"])
    routing = Routing("a", lambda: now)
    routing.set_peers(["b"])
    routing.add_new(theirs)
    assert routing.share_of(lambda: [theirs]) == [theirs]
    now += FRESH_S
    assert routing.set_peers(["b"])
    assert routing.share_of(lambda: [theirs]) == []
