"""Bundles: one collection of everything, or pages of transactions that a server can import."""

import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, Literal, NamedTuple
from uuid import NAMESPACE_URL, uuid5

import msgspec
from sqlalchemy import Connection

from gateway.fhir.resources import Resource, ResourceBuilder, url_of
from gateway.fhir.subject import Subject
from gateway.store.clinic import episodes, summaries
from gateway.store.rows import utc
from gateway.store.selects import Listing
from gateway.views.paging import Paging, every, page_of
from pipelines.errors import InputError

MOST_IN_A_COLLECTION = 400
MOST_ENTRIES = 500
"""In one transaction. It is the most that Azure's FHIR service takes."""

Per = Literal["day", "walk"]


def collection(db: Connection, patient: str, per: Per, period: Paging, now: float) -> Resource:
    """Return a patient's resources of a period, which refer to one another within the Bundle."""
    builder = ResourceBuilder(Subject.read(db, patient), now, within_bundle=True)
    listing = _summaries(patient, per)
    found = list(
        islice(every(lambda part: page_of(db, listing, part), period), MOST_IN_A_COLLECTION + 1)
    )
    if len(found) > MOST_IN_A_COLLECTION:
        raise InputError(
            f"A Bundle holds {MOST_IN_A_COLLECTION} {per}s. Give `since` and `until`, "
            "or ask for pages with type=transaction."
        )
    resources = builder.header()
    for summary in found:
        resources += builder.of_summary(summary)
    for episode in every(lambda part: page_of(db, episodes.listing(patient), part), period):
        resources += builder.of_episode(episode)
    entries = [{"fullUrl": f"urn:uuid:{one['id']}", "resource": one} for one in resources]
    return {"resourceType": "Bundle", "type": "collection", "timestamp": utc(now), "entry": entries}


def transaction(resources: Iterable[Resource]) -> Resource:
    """Return a Bundle that creates or replaces each resource under its own id.

    A server rewrites whatever equals a `fullUrl`, so that must differ from every identifier.
    """
    entries = [
        {
            "fullUrl": uuid5(NAMESPACE_URL, url_of(one)).urn,
            "resource": one,
            "request": {"method": "PUT", "url": url_of(one)},
        }
        for one in resources
    ]
    return {"resourceType": "Bundle", "type": "transaction", "entry": entries}


class _Place(NamedTuple):
    """All of a list up to the row `after` was sent, and `sent` resources of the next row.

    `check` is a checksum of the ids in that row. If those have changed, they are all sent again.
    """

    after: int = 0
    sent: int = 0
    check: int = 0


def transaction_page(
    db: Connection, patient: str, per: Per, paging: Paging, cursor: str | None, now: float
) -> tuple[Resource, str | None]:
    """Return one page, and the next one's cursor. It refers only to itself and earlier pages.

    Rows go in order of arrival, so those that arrive meanwhile shift none that were sent. The
    Patient and the Devices count as one row, which every page looks at first.
    """
    header, summary, episode = _places(cursor)
    builder, page = ResourceBuilder(Subject.read(db, patient), now), _Page(paging)
    header = page.add(first := builder.header(), header)
    summary = page.fill(db, _summaries(patient, per), builder.of_summary, summary)
    episode = page.fill(db, episodes.listing(patient), builder.of_episode, episode)
    following = "-".join(map(str, (*header, *summary, *episode))) if page.more else None
    return transaction(page.resources or first[:1]), following  # FHIR has no empty list.


def _places(cursor: str | None) -> list[_Place]:
    if not cursor:
        return [_Place()] * 3
    if not re.fullmatch(r"[0-9]{1,18}(-[0-9]{1,18}){8}", cursor):
        raise InputError("`after` is not a cursor of these pages. Follow the Link header.")
    numbers = list(map(int, cursor.split("-")))
    return [_Place(*numbers[at : at + 3]) for at in (0, 3, 6)]


class _Page:
    def __init__(self, paging: Paging) -> None:
        self.resources: list[Resource] = []
        self.more = False
        self._paging = paging

    def add(self, row: Sequence[Resource], place: _Place) -> _Place:
        """Add the rest of a row if it fits. It is divided only if it would overfill any page."""
        check = zlib.crc32(msgspec.json.encode([one["id"] for one in row]))
        sent = place.sent if check == place.check else 0
        rest, room = row[sent:], self._paging.limit - len(self.resources)
        self.more = len(rest) > room
        taken = () if room < len(rest) <= self._paging.limit else rest[:room]
        self.resources += taken
        return _Place(place.after, sent + len(taken), check)

    def fill(
        self,
        db: Connection,
        listing: Listing[Any],
        build: Callable[[Any], Sequence[Resource]],
        place: _Place,
    ) -> _Place:
        for number, item in () if self.more else _numbered(db, listing, self._paging, place.after):
            place = self.add(build(item), place)
            if self.more:
                break
            place = _Place(number)
        return place


def _numbered(
    db: Connection, listing: Listing[Any], period: Paging, after: int
) -> Iterator[tuple[int, Any]]:
    while (part := page_of(db, listing, replace(period, limit=1, after=after))).last and part.items:
        after = int(part.last)
        yield after, part.items[0]


def _summaries(patient: str, per: Per) -> Listing[Any]:
    return summaries.days(patient) if per == "day" else summaries.walks(patient)
