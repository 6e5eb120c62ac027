"""The labelled windows that train a motion sensor. Being copies, they outlast the raw samples."""

from collections import Counter
from datetime import datetime
from typing import Literal

import msgspec
import numpy as np
from msgspec import Struct, structs
from sqlalchemy import Connection, delete, func, insert, select

from gateway.control.motion.training import Labelled
from gateway.errors import ConflictError, NotFoundError
from gateway.store import schema
from gateway.store.rows import AnyRow, as_text, utc
from gateway.store.selects import Listing
from pipelines import serialization

MOST_EXAMPLES = 500
MOST_BYTES = 64 << 20
"""Of one wearer's examples, as 32-bit floats."""

_examples = schema.examples


class Example(Struct, frozen=True, kw_only=True):
    """A file or a period, and how many windows of each activity it gave."""

    id: int = 0
    source: Literal["file", "period"]
    name: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    windows: dict[str, int] = {}
    created: datetime | None = None


def _example(row: AnyRow) -> Example:
    stored = msgspec.json.decode(row.record, type=Example)
    return structs.replace(stored, id=row.number, created=utc(row.created_at))


ALL = Listing(
    select(_examples.c.number, _examples.c.created_at, _examples.c.record),
    _examples.c.number,
    _examples.c.created_at,
    _example,
)


def of(device: str, wearing: int) -> Listing[Example]:
    return ALL.where(_examples.c.device == device, _examples.c.wearing == wearing)


def load(db: Connection, device: str, wearing: int) -> list[Labelled]:
    """Return one wearer's windows, in the order in which they were given."""
    query = select(_examples.c.data).filter_by(device=device, wearing=wearing)
    return [
        serialization.load(data, Labelled)
        for data in db.scalars(query.order_by(_examples.c.number))
    ]


def add(
    db: Connection, device: str, wearing: int, new: Example, labelled: Labelled, now: float
) -> Example:
    """Keep an example, unless it repeats another or there is no room."""
    data = serialization.dump(Labelled(labelled.windows.astype(np.float32), labelled.labels))
    own = _examples.c.device == device, _examples.c.wearing == wearing
    existing = of(device, wearing).all(db)
    for old in existing:
        dated = new.since and new.until and old.since and old.until
        if dated and new.since < old.until and old.since < new.until:  # type: ignore[operator]
            raise ConflictError(f"This period overlaps example {old.id}. Remove that first.")
    if same := db.scalar(select(_examples.c.number).where(*own, _examples.c.data == data)):
        raise ConflictError(f"These windows are example {same} already.")
    size = db.scalar(select(func.sum(func.length(_examples.c.data))).where(*own)) or 0
    if len(existing) >= MOST_EXAMPLES or size + len(data) > MOST_BYTES:
        room = f"{MOST_EXAMPLES} examples, of {MOST_BYTES >> 20} MiB in all"
        raise ConflictError(f"A wearer has room for {room}. Remove some, or give fewer windows.")
    record = as_text(structs.replace(new, windows=dict(Counter(labelled.labels))))
    row = {"device": device, "wearing": wearing, "record": record, "data": data, "created_at": now}
    number = db.execute(insert(_examples).returning(_examples.c.number), row).scalar_one()
    return ALL.where(_examples.c.number == number).all(db)[0]


def drop(db: Connection, device: str, wearing: int, number: int) -> None:
    this = delete(_examples).filter_by(device=device, wearing=wearing, number=number)
    if not db.execute(this).rowcount:
        raise NotFoundError(f"{device} has no example {number}.")
