"""The labelled windows that a motion sensor learns from. They are copies, so they outlast the
raw samples."""

from collections import Counter
from datetime import datetime
from typing import Literal

import msgspec
import numpy as np
from msgspec import Struct, structs
from sqlalchemy import Connection, delete, func, insert, select

from gateway.control.motion.device import MotionDevice, MotionResult
from gateway.control.motion.training import Labelled
from gateway.errors import ConflictError, NotFoundError
from gateway.protocol.codec import MOTION
from gateway.protocol.messages import MotionWindow
from gateway.store import lists, schema
from gateway.store.paging import Listing
from gateway.store.rows import AnyRow, as_text
from gateway.store.sensors import windows
from gateway.store.views import utc
from pipelines import serialization
from pipelines.errors import InputError

MOST_EXAMPLES = 500
MOST_BYTES = 64 << 20
"""Of one wearer's examples, as 32-bit floats."""

_examples = schema.examples
_SLACK_S = 0.25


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
    """Return one wearer's."""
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
    held = of(device, wearing).all(db)
    for old in held:
        dated = new.since and new.until and old.since and old.until
        if dated and new.since < old.until and old.since < new.until:  # type: ignore[operator]
            raise ConflictError(f"This period overlaps example {old.id}. Remove that first.")
    if same := db.scalar(select(_examples.c.number).where(*own, _examples.c.data == data)):
        raise ConflictError(f"These windows are example {same} already.")
    size = db.scalar(select(func.sum(func.length(_examples.c.data))).where(*own)) or 0
    if len(held) >= MOST_EXAMPLES or size + len(data) > MOST_BYTES:
        room = f"{MOST_EXAMPLES} examples, of {MOST_BYTES >> 20} MiB in all"
        raise ConflictError(f"A wearer has room for {room}. Remove some, or give fewer windows.")
    record = as_text(structs.replace(new, windows=dict(Counter(labelled.labels))))
    row = {"device": device, "wearing": wearing, "record": record, "data": data, "created_at": now}
    number = db.execute(insert(_examples).returning(_examples.c.number), row).scalar_one()
    return ALL.where(_examples.c.number == number).all(db)[0]


def drop(db: Connection, device: str, wearing: int, number: int) -> None:
    """Delete an example."""
    its = delete(_examples).filter_by(device=device, wearing=wearing, number=number)
    if not db.execute(its).rowcount:
        raise NotFoundError(f"{device} has no example {number}.")


def of_period(
    db: Connection, device: MotionDevice, wearing: int, activity: str, since: float, until: float
) -> Labelled:
    """Return the full windows that lie within a period."""
    table, packets, body = schema.windows, schema.packets, device.body
    last = until - body.window_s + _SLACK_S
    inside = windows.between(since - _SLACK_S, last).where(
        table.c.device == device.id, table.c.wearing == wearing
    )
    query = inside.query.add_columns(packets.c.payload).order_by(windows.TIME)
    found, seen = [], 0
    for row in db.execute(query.join(packets, lists.same(packets, table, "device", "number"))):
        result, seen = windows.unpack_result(row.result), seen + 1
        full = isinstance(result, MotionResult) and result.full
        if full and isinstance(message := MOTION.decode(row.payload), MotionWindow):
            found.append(np.hstack(device.window_of(message).readings).astype(np.float32))
        if 4 * len(found) * body.samples(body.full) > MOST_BYTES:
            raise InputError(f"This period holds over {MOST_BYTES >> 20} MiB. Label less of it.")
    if not found and seen:
        raise InputError(
            f"None of this period's {seen:,} windows is kept in full. Have the device record in "
            "full while the wearer does the activity, and label that."
        )
    if not found:
        raise InputError(f"{device.id} has no whole window of {body.window_s:g} s in this period.")
    return Labelled(np.stack(found), (activity,) * len(found))
