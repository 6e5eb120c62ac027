import numpy as np

from pipelines.sampling.field.cache import ByteCache


def block(size):
    return lambda: np.zeros(size, dtype=np.uint8)


def test_the_entry_unused_for_longest_makes_room():
    cache = ByteCache(100)
    first, second = cache.get("first", block(40)), cache.get("second", block(40))
    cache.get("first", block(40))
    cache.get("third", block(40))
    cache.get("third", block(40))
    assert cache.nbytes == 80
    assert cache.get("first", block(40)) is first
    assert cache.get("second", block(40)) is not second


def test_keys_that_come_once_push_nothing_out_of_a_full_cache():
    cache = ByteCache(100)
    held = {key: cache.get(key, block(40)) for key in ("first", "second")}
    for rare in range(50):
        cache.get(rare, block(40))
    assert all(cache.get(key, block(40)) is entry for key, entry in held.items())


def test_a_huge_entry_is_returned_and_displaces_nothing():
    cache = ByteCache(100)
    small = cache.get("small", block(10))
    assert cache.get("huge", block(99)).size == 99
    assert cache.get("small", block(10)) is small


def test_a_working_set_three_times_the_cache_still_hits_a_third_of_the_time():
    cache = ByteCache(100)
    first_round = [cache.get(key, block(10)) for key in range(30)]
    for _ in range(5):
        assert sum(cache.get(key, block(10)) is first_round[key] for key in range(30)) == 10
