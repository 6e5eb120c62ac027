"""Finding the shoes that have changed feet. A patient's are compared anew only when one learns."""

from collections.abc import Collection
from itertools import accumulate, groupby
from operator import attrgetter

from sqlalchemy import Connection

from gateway.store.clinic import calibrations
from gateway.store.clinic.calibrations import WornShoe
from pipelines.faults.swap import Swap, swaps

_Shoes = tuple[WornShoe, ...]


class SwapFinder:
    """Remembers what it found. Use it from one thread at a time."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[_Shoes, dict[str, Swap]]] = {}

    def find(self, db: Connection, devices: Collection[str] | None) -> dict[str, Swap]:
        """Return what each swapped shoe reads, among these devices' wearers or among all."""
        by_patient, current = attrgetter("patient"), {}
        worn = sorted(calibrations.worn_shoes(db, devices), key=by_patient)
        for patient, group in groupby(worn, key=by_patient):
            shoes, known = tuple(group), self._known.get(patient)
            current[patient] = known if known and known[0] == shoes else (shoes, _judge(db, shoes))
        self._known = current if devices is None else self._known | current
        return {device: swap for _, found in current.values() for device, swap in found.items()}


def _judge(db: Connection, shoes: _Shoes) -> dict[str, Swap]:
    if all((shoe.knowledge or 0) < 2 for shoe in shoes):
        return {}
    history = []
    for shoe in shoes:
        own = calibrations.of_shoe(db, shoe)
        times = accumulate((time for time, _ in own), max)  # The clock may have been set back.
        history += [(time, shoe.device, one) for time, (_, one) in zip(times, own, strict=True)]
    history.sort(key=lambda entry: entry[0])
    judged = zip(history, swaps([one for _, _, one in history]), strict=True)
    latest = {device: swap for (_, device, _), swap in judged}
    return {device: swap for device, swap in latest.items() if swap}
