"""What every test shares: the public recordings, seeded property tests, and no skips in CI."""

import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from benchmarks.rigs.daemon import MOSQUITTO, Daemon

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = Path(os.environ.get("SOLEBASE_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "gaitpdb").is_dir():
        pytest.skip("needs the public recordings: set SOLEBASE_DATA (see docs/recordings.md)")
    return folder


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
def gateway(tmp_path_factory):
    """A real `solebase serve`, shared by the tests that only add devices of their own."""
    with Daemon(tmp_path_factory.mktemp("gateway")) as daemon:
        yield daemon


@pytest.fixture(scope="session")
def needs_mosquitto():
    if MOSQUITTO is None:
        pytest.skip("needs Mosquitto: apt-get install mosquitto")
