"""Deleting what was marked for erasure, in steps so short that packets go on being stored."""

from collections.abc import Iterable
from functools import partial

from sqlalchemy import Table

from gateway.ingest.database import Database
from gateway.store.clinic import erasure


async def purge(database: Database) -> bool:
    """Delete all that is marked, and return whether there was any."""
    wearings = await database.read(erasure.marked_wearings)
    for held in wearings:
        await _empty(
            database, erasure.OF_A_WEARING, {"device": held.device, "wearing": held.wearing}
        )
        await database.write(partial(erasure.drop_wearing, held=held))
    patients = await database.read(erasure.marked_patients)
    for patient in patients:
        await _empty(database, erasure.OF_A_PATIENT, {"patient": patient})
        await database.write(partial(erasure.drop_patient, patient=patient))
    return bool(wearings or patients)


async def _empty(database: Database, tables: Iterable[Table], whose: erasure.Whose) -> None:
    for table in tables:
        after = 0
        while numbers := await database.read(
            partial(erasure.some_rows, table=table, whose=whose, after=after)
        ):
            await database.write(
                partial(erasure.drop_rows, table=table, whose=whose, numbers=numbers)
            )
            after = numbers[-1]
