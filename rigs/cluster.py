"""Two real workers on one database and one broker, which can be stopped or paused."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from gateway.store.postgres import LEADER_LOCK
from rigs.daemon import Daemon, Mosquitto, eventually
from rigs.postgres import Postgres, ask

HOLDER = """
    SELECT application_name FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND datname = current_database()
        AND (classid::bigint << 32) + objid::bigint = %s"""
"""The worker that has an advisory lock."""

_LISTENING = """
    SELECT id FROM workers JOIN pg_stat_activity USING (pid)
    WHERE application_name = id AND (word::json ->> 'listening')::boolean"""


class Service:
    """A cluster of two workers. Make one with `service_of`."""

    def __init__(self, folder: Path, postgres: Postgres, broker: Mosquitto) -> None:
        self.postgres = postgres
        self.broker = broker
        self.url = postgres.new_database()
        flags = "--database-url", self.url, "--broker-url", f"mqtt://127.0.0.1:{broker.port}"
        self.workers = [Daemon(folder / name, *flags) for name in ("first", "second")]
        self.names: dict[Daemon, str] = {}
        """What the database calls each worker that runs."""

    @property
    def leader(self) -> Daemon:
        """The worker that holds the leader's lock."""
        ((name,),) = eventually(lambda: ask(self.url, HOLDER, LEADER_LOCK))
        return next(worker for worker, its in self.names.items() if its == name)

    def other(self, worker: Daemon) -> Daemon:
        """Return the other worker."""
        return self.workers[worker is self.workers[0]]

    def start(self, worker: Daemon) -> None:
        """Start a worker, and wait until it has its share of the devices."""
        worker.folder.mkdir(exist_ok=True)
        worker.start()
        (self.names[worker],) = eventually(lambda: self._listening() - {*self.names.values()})

    def stop(self, worker: Daemon, *, kill: bool = False) -> None:
        """End a worker, if it runs."""
        if self.names.pop(worker, None):
            worker.stop(kill=kill)

    def settle(self) -> None:
        """Wait until each running worker is connected to the database and the broker."""
        eventually(lambda: self._listening() == {*self.names.values()})
        eventually(lambda: all(w.http.get("/health").json()["status"] == "ok" for w in self.names))

    def _listening(self) -> set[str]:
        return {name for (name,) in ask(self.url, _LISTENING)}


@contextmanager
def paused(worker: Daemon) -> Iterator[None]:
    """Hold a worker still, as a debugger or a stalled virtual machine would."""
    worker.process.send_signal(signal.SIGSTOP)
    try:
        process = psutil.Process(worker.process.pid)
        eventually(lambda: process.status() == psutil.STATUS_STOPPED)  # A signal takes time.
        yield
    finally:
        worker.process.send_signal(signal.SIGCONT)


@contextmanager
def service_of(folder: Path, postgres: Postgres) -> Iterator[Service]:
    """Start a broker and two workers, on a new database."""
    with ExitStack() as stack:
        lines = "allow_anonymous true", "max_queued_messages 10000"
        service = Service(folder, postgres, stack.enter_context(Mosquitto(folder, *lines)))
        for worker in service.workers:
            stack.callback(service.stop, worker)
            service.start(worker)
        yield service
