"""All that is kept of one patient, as one JSON document that is written as it is read."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

import msgspec

from gateway.clinic import uploads
from gateway.clinic.limit_checks import checks_of
from gateway.store.clinic import alerts, assignments, copies, episodes, labels, summaries
from gateway.store.clinic.patients import Patient
from gateway.store.rows import utc
from gateway.store.selects import Listing
from gateway.views import notes
from gateway.views.paging import Paging
from gateway.views.patient_data import device_data, devices_of
from gateway.views.queries import Queries

FORMAT = "solebase-patient-1"

_ITEMS_AT_ONCE = 200


def whole(
    queries: Queries, patient: Patient, now: float, for_patient: bool = False
) -> Iterator[bytes]:
    """Yield the document in pieces. Raw packets and models are in base64."""
    every: Callable[[Listing[Any]], Iterator[Any]] = partial(queries.every, period=Paging())
    raised = every(alerts.of([patient.id]))
    parts: Mapping[str, Iterable[Any]] = {
        "limit_checks": queries.read(lambda db: checks_of(db, [patient], now))[patient.id],
        "devices": devices_of(queries, patient.id),
        "assignments": every(assignments.of(patient.id)),
        "recordings": every(uploads.listing(patient.id)),
        "copies": every(copies.listing([patient.id])),
        "alerts": map(notes.without_private, raised) if for_patient else raised,
        "days": every(summaries.days(patient.id)),
        "walks": every(summaries.walks(patient.id)),
        "sustained": every(episodes.listing(patient.id)),
        "labels": queries.read(partial(labels.of, patient=patient.id)),
        **device_data(queries, patient.id),
    }
    head = {"format": FORMAT, "exported": utc(now), "patient": patient}
    yield msgspec.json.encode(head).removesuffix(b"}")
    for name, items in parts.items():
        yield f',\n"{name}":['.encode()
        yield from _elements(iter(items))
        yield b"]"
    yield b"}\n"


def _elements(items: Iterator[Any]) -> Iterator[bytes]:
    comma = b""
    while part := list(islice(items, _ITEMS_AT_ONCE)):
        yield comma + b",\n".join(map(msgspec.json.encode, part))
        comma = b",\n"
