"""Cutting a list into pages. A cursor is an item's number, so it holds when times are refined."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, Literal

from msgspec import Struct
from sqlalchemy import ColumnElement, Connection, literal, tuple_

from gateway.store.selects import Item, Listing, as_bigint
from pipelines.errors import InputError

LARGEST_PAGE = 1000

Order = Literal["arrival", "time", "newest", "latest"]
"""`newest` is the order of arrival backwards, and `latest` the order of time backwards."""


@dataclass(frozen=True)
class Paging:
    """Up to `limit` items after the one that the cursor names, from `since` to before `until`."""

    limit: int = 100
    after: int | None = None
    order: Order = "arrival"
    since: float | None = None
    until: float | None = None


class Page(Struct, Generic[Item]):
    """Part of a list. `next` is null on the last page; `last` lets a poller go on from there."""

    items: list[Item]
    next: str | None
    last: str | None


def page_of(db: Connection, listing: Listing[Item], paging: Paging) -> Page[Item]:
    query, number, time = listing.query, listing.number, listing.time
    if paging.since is not None:
        query = query.where(time >= paging.since - 5e-4)  # Times are shown to the millisecond.
    if paging.until is not None:
        query = query.where(time < paging.until - 5e-4)
    if paging.after is not None:
        query = query.where(_past(db, listing, paging.after, paging.order))
    order = [time, number] if paging.order in ("time", "latest") else [number]
    if paging.order in ("newest", "latest"):
        order = [column.desc() for column in order]
    query = query.add_columns(number.label("cursor")).order_by(*order)
    rows = db.execute(query.limit(paging.limit + 1)).all()
    shown = rows[: paging.limit]
    reached = shown[-1].cursor if shown else paging.after
    last = None if reached is None else str(reached)
    more = len(rows) > len(shown)
    return Page(items=listing.items(db, shown), next=last if more else None, last=last)


def _past(db: Connection, listing: Listing[Any], after: int, order: str) -> ColumnElement[bool]:
    number, time, cursor = listing.number, listing.time, as_bigint(after)
    if order in ("arrival", "newest"):
        return number > cursor if order == "arrival" else number < cursor
    anchor = db.scalar(listing.query.with_only_columns(time).where(number == cursor))
    if anchor is None:
        raise InputError(f"after={after} is not a cursor of this list.")
    place, reached = tuple_(time, number), tuple_(literal(anchor), cursor)
    return place > reached if order == "time" else place < reached


def every(page: Callable[[Paging], Page[Item]], paging: Paging) -> Iterator[Item]:
    """Yield the rest of a list, holding neither all of it nor the database meanwhile."""
    paging = replace(paging, limit=LARGEST_PAGE)
    while True:
        part = page(paging)
        yield from part.items
        if part.next is None:
            return
        paging = replace(paging, after=int(part.next))
