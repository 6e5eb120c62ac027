import pytest
from sqlalchemy.exc import OperationalError

from gateway.store import workers
from gateway.store.postgres import acquire_sequence_lock, connected, worker_of
from rigs.postgres import ask


@pytest.fixture
def pair(postgres, migrated):
    """The heartbeats' connections of two workers that have both reported, and the URL."""
    url = postgres.new_database(like=migrated)
    with connected(url) as first, connected(url) as second:
        beats = [
            e.connect().execution_options(isolation_level="AUTOCOMMIT") for e in (first, second)
        ]
        assert [len(beat(db)) for db in beats] == [0, 1]
        yield *beats, url
        for db in beats:
            db.invalidate()


def beat(db):
    return workers.beat(db, worker_of(db.engine), workers.Heartbeat())


def silence(url, *beats):
    for db in beats:
        ask(url, "UPDATE workers SET seen_at = seen_at - 60 WHERE id = %s", worker_of(db.engine))


def test_a_stall_of_the_database_itself_cuts_nobody_off(pair):
    first, second, url = pair
    silence(url, first, second)
    assert [len(beat(db)) for db in (first, second)] == [1, 1]


def test_a_silent_worker_loses_its_locks_even_if_it_took_them_after_its_heartbeat_ended(pair):
    first, second, url = pair
    silence(url, second)
    assert beat(first) == []
    with second.engine.connect() as stalled, first.engine.connect() as waiting:
        acquire_sequence_lock(stalled, yielding=False)
        beat(first)
        acquire_sequence_lock(waiting, yielding=False)
        with pytest.raises(OperationalError):
            stalled.commit()
