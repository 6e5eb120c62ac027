"""Bundles: one collection of everything, or pages of transactions that a server can import."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from hashlib import blake2b
from itertools import islice
from typing import Any, Literal, NamedTuple, Self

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


def digest_of(value: object) -> str:
    return blake2b(msgspec.json.encode(value), digest_size=8).hexdigest()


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
    entries = list(map(_entry, resources))
    return {"resourceType": "Bundle", "type": "collection", "timestamp": utc(now), "entry": entries}


def transaction(resources: Iterable[Resource]) -> Resource:
    """Return a Bundle that creates or replaces each resource under its own id."""
    entries = [
        _entry(one) | {"request": {"method": "PUT", "url": url_of(one)}} for one in resources
    ]
    return {"resourceType": "Bundle", "type": "transaction", "entry": entries}


class _Place(NamedTuple):
    """All of a list up to the row `after` was sent, and `sent` resources of the next row."""

    after: int = 0
    sent: int = 0


class _Cursor(NamedTuple):
    """Rows go in order of arrival, so those that arrive meanwhile shift none that were sent.

    `header` is a digest of the Patient and the Devices. If that changes, they are sent again.
    """

    header: str = ""
    header_sent: int = 0
    summary: _Place = _Place()
    episode: _Place = _Place()

    @classmethod
    def parse(cls, text: str) -> Self:
        if not re.fullmatch(r"[0-9a-f]{16}(-[0-9]{1,18}){5}", text):
            raise InputError("`after` is not a cursor of these pages. Follow the Link header.")
        header, *rest = text.split("-")
        sent, *places = map(int, rest)
        return cls(header, sent, _Place(*places[:2]), _Place(*places[2:]))

    def __str__(self) -> str:
        return "-".join(map(str, (self.header, self.header_sent, *self.summary, *self.episode)))


def transaction_page(
    db: Connection, patient: str, per: Per, period: Paging, after: str | None, now: float
) -> tuple[Resource, str | None]:
    """Return one page, and the next one's cursor. It refers only to itself and earlier pages."""
    cursor = _Cursor.parse(after) if after else _Cursor()
    builder = ResourceBuilder(Subject.read(db, patient), now)
    digest = digest_of(header := builder.header())
    sent = cursor.header_sent if digest == cursor.header else 0
    page = _Page(header[sent : sent + MOST_ENTRIES], more=len(header) > sent + MOST_ENTRIES)
    sent += len(page.resources)
    summary = page.fill(db, _summaries(patient, per), builder.of_summary, period, cursor.summary)
    episode = page.fill(db, episodes.listing(patient), builder.of_episode, period, cursor.episode)
    following = str(_Cursor(digest, sent, summary, episode)) if page.more else None
    return transaction(page.resources or header[:1]), following  # FHIR has no empty list.


class _Page:
    def __init__(self, resources: list[Resource], *, more: bool) -> None:
        self.resources = resources
        self.more = more

    def fill(
        self,
        db: Connection,
        listing: Listing[Any],
        build: Callable[[Any], Sequence[Resource]],
        period: Paging,
        place: _Place,
    ) -> _Place:
        """Add rows while they fit. One is divided only if it would overfill any page."""
        for number, item in () if self.more else _numbered(db, listing, period, place.after):
            rest, room = build(item)[place.sent :], MOST_ENTRIES - len(self.resources)
            if len(rest) > room:
                taken = rest[:room] if len(rest) > MOST_ENTRIES else ()
                self.resources += taken
                self.more = True
                return place._replace(sent=place.sent + len(taken))
            self.resources += rest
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


def _entry(resource: Resource) -> Resource:
    return {"fullUrl": f"urn:uuid:{resource['id']}", "resource": resource}
