from itertools import count

import pytest

from gateway.cluster.leases import FORGOTTEN_S, SILENCE_S, Leases
from gateway.store.writer import Lease


class Shelf:
    """Stands for the journal, with one device's lease."""

    def __init__(self):
        self.lease, self.stamp, self._stamps = Lease(), 0, count(1)

    def lock(self, devices, wait):
        return dict.fromkeys(devices, self.lease)

    def commit(self, leases, now, *, heard=True, began_lesson=False, kept=True):
        """Return whether the worker found its copy stale."""
        leases.asked, self.stamp = set(), next(self._stamps)
        stale = leases.lock(["shoe"], now, wait=True)
        lease = leases.renew("shoe", now, heard=heard, began_lesson=began_lesson)
        self.lease = lease if kept else self.lease
        return bool(stale)


@pytest.fixture
def pair():
    a, b = Leases(shelf := Shelf(), "a"), Leases(shelf, "b")
    a.others, b.others = {"b"}, {"a"}
    shelf.commit(a, 0)
    return shelf, a, b


def test_a_copy_is_stale_just_when_another_worker_has_written_since(pair):
    shelf, a, b = pair
    assert [shelf.commit(one, 1) for one in (a, b, b, a, a)] == [False, True, False, True, False]


def test_a_copy_whose_commit_was_lost_is_stale(pair):
    shelf, a, _ = pair
    shelf.commit(a, 1, kept=False)
    assert shelf.commit(a, 2)


def test_a_device_passes_on_once_its_holder_has_not_heard_it_for_a_while(pair):
    shelf, _, b = pair
    shelf.commit(b, SILENCE_S - 1)
    shelf.commit(b, SILENCE_S + 1, heard=False)
    assert not b.holds("shoe")
    shelf.commit(b, SILENCE_S + 1)
    assert b.holds("shoe")


def test_a_device_passes_on_at_once_with_a_lesson_or_if_its_holder_is_gone(pair):
    shelf, a, b = pair
    shelf.commit(b, 1, began_lesson=True)
    assert shelf.lease.worker == "b"
    a.others = set()
    shelf.commit(a, 2, heard=False)
    assert shelf.lease.worker == "a"


def test_an_unused_device_is_forgotten(pair):
    _, a, _ = pair
    assert [a.let_go(now) for now in (FORGOTTEN_S - 1, FORGOTTEN_S + 1)] == [[], ["shoe"]]
    assert not a.holds("shoe")
