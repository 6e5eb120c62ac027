"""An erasure that a restore replays reaches the other end once, whoever has the id by then."""

from functools import partial

import pytest

from gateway.clinic import patient_changes
from gateway.maintenance import backups
from gateway.store.clinic import patients
from gateway.tokens import TokenScope
from tests.gateway.upstream.conftest import Home, alive
from tests.sensors import ONE_STORE


def name_at(harness):
    found = harness.services.database.queries.read(partial(patients.find, patient="a"))
    return found and found.name


@ONE_STORE
@pytest.mark.parametrize("end", ["home", "central"])
@pytest.mark.parametrize("delivered", [True, False])
async def test_a_replayed_erasure_is_sent_only_if_it_never_arrived(
    stopped_harness, tmp_path, end, delivered
):
    clinic, home = stopped_harness, Home(tmp_path / "home-1", stopped_harness)
    restored, other = (home, clinic) if end == "home" else (clinic, home)
    async with alive(clinic), alive(home):
        await home.link()
        await home.admit("a")
        await home.sync()
        backups.back_up(restored.folder, tmp_path / "earlier")
        await restored.clinic.erase(partial(patient_changes.erase, patient="a"))
        if delivered:
            await home.sync()
            await other.clinic.erase(lambda tx: None)
            home.now += 1
            await home.admit("a")  # Another person.
            await home.sync()
        assert name_at(other)
    backups.restore(tmp_path / "earlier", restored.folder)
    async with alive(clinic), alive(home):
        await home.link()
        await home.sync()
        assert bool(name_at(other)) == delivered


async def test_an_erasure_at_home_ends_the_patients_token_at_the_central_gateway(home, clinic):
    await home.sync()
    token = await clinic.services.tokens.grant(TokenScope("own", "read-only", patients=("a",)))
    await home.clinic.erase(partial(patient_changes.erase, patient="a"))
    assert clinic.services.keyring.principal_of(token)
    await home.sync()
    assert clinic.services.keyring.principal_of(token) is None
