"""What every test shares: the public recordings, seeded property tests, and no skips in CI."""

import asyncio
import os
import pickle
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from gateway.services import training
from gateway.store.database import open_database
from gateway.store.postgres import open_postgres
from rigs.daemon import MOSQUITTO, Daemon
from rigs.postgres import INITDB, Postgres

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
SLOW_NEEDS = {
    "data",
    "postgres",
    "postgresql",
    "gateway_process",
    "needs_mosquitto",
    "browser",
    "bus",
}


@pytest.fixture(scope="session", autouse=True)
def train_in_a_thread():
    """Spare a gateway in this process the start of another. The job still crosses as a pickle."""

    def run(pickled):
        return pickle.loads(pickle.dumps(pickle.loads(pickled)()))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "in_process", lambda job: asyncio.to_thread(run, pickle.dumps(job)))
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = Path(os.environ.get("SOLEBASE_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "gaitpdb").is_dir():
        pytest.skip("needs the public recordings: set SOLEBASE_DATA (see docs/guide/recordings.md)")
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as slow each test that needs recordings, a server or a browser."""
    for item in items:
        parameters = getattr(getattr(item, "callspec", None), "params", {})
        needs = {*item.fixturenames, *(one for one in parameters.values() if isinstance(one, str))}
        if needs & SLOW_NEEDS or hasattr(item.module, "Daemon"):
            item.add_marker("slow")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    return _no_skip_in_ci(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    return _no_skip_in_ci(report)


def _no_skip_in_ci(report):
    if report.skipped and os.environ.get("SOLEBASE_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"Skipped, which CI does not allow: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def postgres():
    if INITDB is None:
        pytest.skip("needs PostgreSQL: apt-get install postgresql")
    with Postgres("fsync=off") as server:  # Only the machine's own crash would lose anything.
        yield server


@pytest.fixture(scope="session")
def migrated(postgres):
    with open_postgres(url := postgres.new_database()):
        return url


@pytest.fixture(params=["sqlite", "postgresql"])
def open_store(request, tmp_path):
    """Opens the same new database each time that it is called, of each kind in turn."""
    if request.param == "sqlite":
        return partial(open_database, tmp_path)
    postgres, migrated = map(request.getfixturevalue, ("postgres", "migrated"))
    return partial(open_postgres, postgres.new_database(like=migrated))


@pytest.fixture(scope="session")
def new_database_url(request):
    """Returns a new PostgreSQL database under SOLEBASE_TEST_POSTGRES, or else None, for SQLite."""
    if not os.environ.get("SOLEBASE_TEST_POSTGRES"):
        return lambda: None
    return request.getfixturevalue("postgres").new_database


@pytest.fixture(scope="session")
def gateway_process(tmp_path_factory, new_database_url):
    """A real `solebase serve`, shared by the tests that only add devices of their own."""
    flags = ["--database-url", url] if (url := new_database_url()) else []
    with Daemon(tmp_path_factory.mktemp("gateway"), *flags) as daemon:
        yield daemon


@pytest.fixture(scope="session")
def gateway(gateway_process):
    """In tests/api/rest, a gateway in this process takes its place."""
    return gateway_process


@pytest.fixture(scope="session")
def needs_mosquitto():
    if MOSQUITTO is None:
        pytest.skip("needs Mosquitto: apt-get install mosquitto")
