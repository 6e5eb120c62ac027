"""Leaving out the steps of a second shoe that sends under the same id as the first.

One foot cannot take two steps at once. But two boots whose clocks are unknown may seem to, and
their steps are all real. So only a run that an `identity_shared` event names loses or takes any.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial

import msgspec
from sqlalchemy import ColumnElement, Connection, select

from gateway.control.outcome import Event
from gateway.store import schema
from gateway.store.rows import AnyRow
from pipelines.walks.steps import PAUSE_S

_STRIDE_S = 1.0
"""A strike this near to another shoe's first or last is one of the same steps."""

_events = schema.events.c


def second_shoes(db: Connection, *conditions: ColumnElement[bool]) -> set[tuple[str, int | None]]:
    """Return the device and the run's key of each `identity_shared` among some events."""
    query = select(_events.device, _events.event).filter_by(kind="identity_shared")
    rows = db.execute(query.where(*conditions))
    return {(row.device, msgspec.json.decode(row.event, type=Event).boot) for row in rows}


def without_doubles(db: Connection, rows: Sequence[AnyRow]) -> Sequence[AnyRow]:
    """Filter dated strides. While both shoes walk, that with more strides in a row counts."""
    seconds = cache(partial(_second_shoes_of, db))
    counted: dict[str, list[list[AnyRow]]] = defaultdict(list)
    doubled: set[tuple[str, int]] = set()
    for bout in sorted(_bouts(rows), key=lambda bout: (-len(bout), bout[0].number)):
        device, boot = bout[0].device, bout[0].boot
        for other in counted[device]:
            since, until = other[0].time - _STRIDE_S, other[-1].time + _STRIDE_S
            overlaps = other[0].boot != boot and since < bout[-1].time and bout[0].time < until
            if overlaps and {boot, other[0].boot} & seconds(device):
                doubled |= {(device, row.number) for row in bout if since < row.time < until}
        counted[device].append(bout)
    return [row for row in rows if (row.device, row.number) not in doubled] if doubled else rows


def layers_of(rows: Sequence[AnyRow]) -> dict[tuple[str, int], int]:
    """Number the strides of doubtful boots that still lie on top of another, by device and number.

    Each layer makes walks of its own. It takes data of an earlier release, or very many boots.
    """
    if all(row.sure for row in rows):
        return {}
    placed: dict[str, list[tuple[int, list[AnyRow]]]] = defaultdict(list)
    layers: dict[tuple[str, int], int] = {}
    for bout in sorted(_bouts(rows), key=lambda bout: (not bout[0].sure, bout[0].number)):
        first, last = bout[0], bout[-1]
        taken = {
            layer
            for layer, other in placed[first.device]
            if not first.sure and other[0].time < last.time and first.time < other[-1].time
        }
        layer = min(set(range(len(taken) + 1)) - taken)
        placed[first.device].append((layer, bout))
        layers |= {(row.device, row.number): layer for row in bout if layer}
    return layers


def _second_shoes_of(db: Connection, device: str) -> set[int | None]:
    return {boot for _, boot in second_shoes(db, _events.device == device)}


def _bouts(rows: Sequence[AnyRow]) -> Iterator[list[AnyRow]]:
    """Yield each run's strides, divided at its pauses."""
    latest: dict[tuple[str, int], list[AnyRow]] = defaultdict(list)
    for row in rows:
        bout = latest[row.device, row.boot]
        if bout and row.time - bout[-1].time > PAUSE_S:
            yield bout
            bout = latest[row.device, row.boot] = []
        bout.append(row)
    yield from latest.values()
