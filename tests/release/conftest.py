import pytest

from tests.release.fixtures import RELEASES


@pytest.fixture(scope="session", params=RELEASES, ids=lambda release: release.folder.name)
def release(request):
    return request.param


@pytest.fixture
def upgraded(release, tmp_path):
    """Today's gateway on a release's data folder, at the moment when that release stopped."""
    with release.running(release.unpack(tmp_path / "data")) as gateway:
        yield gateway
