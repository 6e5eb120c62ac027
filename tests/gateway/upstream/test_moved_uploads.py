import pytest

from gateway.clinic import upload_changes
from gateway.upstream import uplink
from tests.gateway.clinic.test_upload_changes import ON_THE_WALL, upload
from tests.gateway.upstream.test_edges import settle
from tests.gateway.upstream.test_uplink import on_sqlite

pytestmark = [pytest.mark.slow, on_sqlite]


async def test_a_recording_that_is_corrected_at_home_is_so_at_the_central_gateway(
    home, clinic, monkeypatch
):
    monkeypatch.setattr(uplink, "WITHHELD_S", 0)
    await home.admit("b")
    first, _ = await upload(home, label="boots")
    await home.sync()
    assert len(await clinic.walks("a")) == 1
    await home.do(upload_changes.move, patient="a", recording=first.id, to="b")
    await settle(home, clinic)
    await home.do(upload_changes.redate, patient="b", recording=first.id, start=ON_THE_WALL)
    await settle(home, clinic)
    (walk,) = await clinic.walks("b")
    assert (walk.steps, walk.label, walk.start.date()) == (16, "boots", ON_THE_WALL.date())
    assert (await clinic.walks("a"), home.backlog) == ([], 0)
