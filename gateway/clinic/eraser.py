"""Deleting what was marked for erasure, in steps so short that packets go on being stored."""

from collections.abc import Iterable
from functools import partial

from sqlalchemy import Table

from gateway.ingest.hub import Hub
from gateway.store.clinic import erasure


async def purge(hub: Hub) -> bool:
    """Delete all that is marked, and return whether there was any."""
    wearings = await hub.read(erasure.marked_wearings)
    for held in wearings:
        await _empty(hub, erasure.OF_A_WEARING, {"device": held.device, "wearing": held.wearing})
        await hub.write(partial(erasure.drop_wearing, held=held))
    patients = await hub.read(erasure.marked_patients)
    for patient in patients:
        await _empty(hub, erasure.OF_A_PATIENT, {"patient": patient})
        await hub.write(partial(erasure.drop_patient, patient=patient))
    return bool(wearings or patients)


async def _empty(hub: Hub, tables: Iterable[Table], whose: erasure.Whose) -> None:
    for table in tables:
        after = 0
        while numbers := await hub.read(
            partial(erasure.some_rows, table=table, whose=whose, after=after)
        ):
            await hub.write(partial(erasure.drop_rows, table=table, whose=whose, numbers=numbers))
            after = numbers[-1]
