"""Labelling walks, and dividing a patient's steps by their labels.

A label that is given to a walk or an upload is pinned to its strides, on their device's own clock,
so it follows them wherever they are dated. It spreads to strides that later join that walk. A label
that is given ahead holds from that moment until the next such one, for all strides that have no
label pinned. A walk ends where its label changes.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby
from math import inf

from msgspec import Struct, structs
from sqlalchemy import ColumnElement, Connection, func, select

from gateway.errors import ConflictError
from gateway.ingest.transaction import Transaction
from gateway.protocol.labels import LabelMark
from gateway.store import feed, schema
from gateway.store.clinic import labels, patients, stale, summaries
from gateway.store.clinic.summaries import Span
from gateway.store.rows import AnyRow, utc, utc_or_none
from pipelines.errors import InputError
from pipelines.walks.footwear import cleaned
from pipelines.walks.steps import Step, find_walks

_strides, _walks = schema.strides.c, schema.walks.c
_AHEAD = schema.labels.c.device.is_(None)
_LONGEST_UPLOAD_S = 1e10


class LabelUse(Struct, frozen=True):
    """A label, how many walks have it, and when the first and the last of them began."""

    label: str
    walks: int
    first: datetime
    last: datetime


class PatientLabels(Struct, frozen=True):
    """The labels in use, the oldest first. New walks get `current`, which was set at `since`."""

    labels: list[LabelUse]
    current: str | None
    since: datetime | None


def labels_of(db: Connection, patient: str) -> PatientLabels:
    first, last = func.min(_walks.since), func.max(_walks.since)
    query = select(_walks.label, func.count(), first, last).filter_by(patient=patient)
    query = query.where(_walks.label.is_not(None)).group_by(_walks.label)
    rows = db.execute(query.order_by(first, func.min(_walks.number)))
    used = [LabelUse(label, count, utc(a), utc(b)) for label, count, a, b in rows]
    latest = next(reversed(labels.of(db, patient, _AHEAD)), None)
    if latest is None:
        return PatientLabels(used, None, None)
    return PatientLabels(used, latest.label, utc_or_none(latest.since))


def label_ahead(tx: Transaction, patient: str, label: str | None) -> None:
    """Label all that is walked from now on. A walk that is under way is divided here."""
    patients.get(tx.db, patient)
    _add(tx, patient, [LabelMark(created_at=tx.now, label=cleaned(label), since=tx.now)])


def label_walk(
    tx: Transaction, patient: str, number: int, label: str | None, since: float | None = None
) -> None:
    """Label a walk or, with `since`, the part of it from then on, which becomes a walk."""
    label, walk = cleaned(label), summaries.walk(tx.db, patient, number)
    span = summaries.span_of(tx.db, number)
    if walk.strides_expired and since is None:
        summaries.put_walk(tx.db, patient, structs.replace(walk, label=label), span, tx.now)
        stale.mark(tx.db, stale.days(patients.get(tx.db, patient), span.since, span.since), tx.now)
        _mark_stale(tx, patient, [])
        return
    walk.check_strides_kept()
    near = summaries.walks(patient).where(
        _walks.since <= span.last_at, _walks.last_at >= span.since
    )
    theirs = {part.device for other in near.all(tx.db) for part in other.feet.values()}
    others = theirs - {part.device for part in walk.feet.values()}

    def pinned(label: str | None, part: Span) -> list[LabelMark]:
        return [
            LabelMark(created_at=tx.now, label=label, **row._asdict())
            for row in summaries.clock_ranges(tx.db, patient, part)
            if row.device not in others
        ]

    if since is None or walk.start.timestamp() - 0.001 <= since <= span.since + 0.001:
        marks = pinned(label, span)
        summaries.put_walk(tx.db, patient, structs.replace(walk, label=label), span, tx.now)
    elif span.since < since <= span.last_at:
        marks = pinned(walk.label, Span(span.since, since - 1e-6))
        marks += pinned(label, Span(since, span.last_at))
    else:
        first, last = (f"{utc(time):%Y-%m-%dT%H:%M:%SZ}" for time in span)
        raise InputError(f"`since` must lie within the walk's steps, from {first} to {last}.")
    if not marks:
        raise ConflictError("This walk is being dated anew. Try again in a moment.")
    _add(tx, patient, marks)


def label_upload(tx: Transaction, patient: str, devices: Sequence[str], label: str) -> None:
    """Label a recording's strides. Uploading it again does not replace a label."""
    its = labels.of(tx.db, patient, schema.labels.c.device.in_(devices))
    known = [mark.label for mark in its if mark.label]
    if label in known:
        return
    if known:
        raise ConflictError(
            f"This recording is here already, with the label {known[-1]!r}. "
            "If that is wrong, change the label of its walks."
        )
    whole = LabelMark(created_at=tx.now, label=label, boot=1, since=0.0, until=_LONGEST_UPLOAD_S)
    _add(tx, patient, [structs.replace(whole, device=device) for device in devices])


def put_forwarded(tx: Transaction, patient: str, home: str, marks: Sequence[LabelMark]) -> None:
    """At a central gateway, take over the labels that were given at a home."""
    marks = [structs.replace(mark, label=cleaned(mark.label)) for mark in marks]
    if changed := labels.replace_forwarded(tx.db, patient, home, marks):
        _mark_stale(tx, patient, changed)


def _add(tx: Transaction, patient: str, marks: Sequence[LabelMark]) -> None:
    """The later mark counts, so it is dated after the others even if the clock was set back."""
    latest = select(func.max(schema.labels.c.created_at)).filter_by(patient=patient)
    created_at = max(tx.now, (tx.db.scalar(latest) or 0.0) + 0.001)
    labels.add(tx.db, patient, [structs.replace(one, created_at=created_at) for one in marks])
    _mark_stale(tx, patient, marks)


def _mark_stale(tx: Transaction, patient: str, marks: Iterable[LabelMark]) -> None:
    """A summary that is being computed has not seen these marks, and must not be stored."""
    db, found = tx.db, set[stale.StaleMark]()
    for mark in marks:
        if mark.device is None:
            found |= stale.of_walks(db, patient, mark.since, inf)
        else:
            found |= {one for one in stale.of_strides(db, *_under(mark)) if one.patient == patient}
    stale.mark(db, found, tx.now)
    patients.advance_summary_version(db, patient, patients.summary_version(db, patient))
    feed.append(db, "patient", tx.now, patient=patient)


def _under(mark: LabelMark) -> list[ColumnElement[bool]]:
    clock = _strides.device == mark.device, _strides.boot == mark.boot
    during = _strides.start_s.between(mark.since, mark.until)
    return [*clock, _strides.stretch == mark.stretch, during]


class WalkFinder:
    """Divides steps into walks, given a patient's marks and the steps' rows."""

    def __init__(self, marks: Sequence[LabelMark], rows: Sequence[AnyRow]) -> None:
        self._ahead = sorted((one for one in marks if one.device is None), key=lambda m: m.since)
        by_clock = defaultdict(list)
        for mark in reversed(marks):
            by_clock[mark.device, mark.boot, mark.stretch].append(mark)
        self._pinned: dict[tuple[str, int], str | None] = {}
        for row in rows:
            for mark in by_clock.get((row.device, row.boot, row.stretch), ()):
                if mark.since <= row.start_s <= mark.until:
                    self._pinned[row.device, row.number] = mark.label
                    break
        self._undated = {row.device for row in rows if row.recording is not None and not row.sure}
        """Uploads that were put at a made-up time, which says nothing of what was worn."""

    def walks(self, steps: Iterable[Step]) -> list[tuple[str | None, list[Step]]]:
        """Return each walk with its label, in order. Steps come in order of time."""
        found: list[tuple[str | None, list[Step]]] = []
        for unbroken in find_walks(steps):
            labelled = defaultdict(list)
            for period, part in groupby(unbroken, self.period_of):
                usual = self._ahead[period - 1].label if period else None
                for label, step in self._labelled(list(part), usual):
                    labelled[label].append(step)
            found += [(label, walk) for label, its in labelled.items() for walk in find_walks(its)]
        return sorted(found, key=lambda one: one[1][0].at_s)

    def is_pinned(self, step: Step) -> bool:
        return _key(step) in self._pinned

    def period_of(self, step: Step) -> int:
        """Return how many labels had been given ahead by the time of a step."""
        return bisect_right(self._ahead, step.at_s, key=lambda mark: mark.since)

    def _labelled(
        self, steps: Sequence[Step], usual: str | None
    ) -> Iterator[tuple[str | None, Step]]:
        """A pinned label spreads, but not to a second insole on the same foot."""
        pinned = [(self._pinned[key], s) for s in steps if (key := _key(s)) in self._pinned]
        shoes: dict[tuple[str | None, str], set[str]] = defaultdict(set)
        for label, step in pinned:
            shoes[label, step.stride.foot].add(step.shoe)
        latest = pinned[0][0] if pinned else None
        for step in steps:
            latest = self._pinned.get(_key(step), latest)
            if pinned and step.shoe in shoes.get((latest, step.stride.foot), {step.shoe}):
                yield latest, step
            else:
                yield None if step.shoe in self._undated else usual, step


def _key(step: Step) -> tuple[str, int]:
    return step.shoe, step.number
