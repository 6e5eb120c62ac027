"""Tracing a file. Its watermark gives the recipient, its strides the copy, its seals the edits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs
from sqlalchemy import Connection

from gateway.clinic.fingerprint import Fingerprint, StanceMatches
from gateway.store.clinic import copies
from gateway.store.clinic.copies import Copy
from gateway.views.queries import Queries
from pipelines.gait.layout import Layout
from pipelines.recordings.parts import RecordingParts
from pipelines.recordings.recording import Recording
from pipelines.watermark.detection import MarkFinding, detect
from pipelines.watermark.verification import Alteration, Verification, verify

WHOLE_VALUES = 13_000_000
"""A file with no more is traced whole. That is enough for a copy, whose seals need all of it."""

_FEWEST_STRIDES = 3
_AS_LIKELY_SHARE = 0.8


class Match(Struct, frozen=True, kw_only=True):
    """A recipient whose mark a file bears, and the `copy` from which `strides` of it come.

    `copy` is null if the strides are of no listed one. `sealed` strides are as they were made,
    `intact` says that all readings are, and `identical` that every byte is.
    `missing` strides lie before or after the file, or on a foot that it lacks, and are not listed
    as `altered`. An `excerpt` differs from its copy only in those.
    """

    recipient: str
    p_value: float
    score: float
    copy: Copy | None
    strides: int
    identical: bool
    intact: bool
    sealed: int
    altered: list[Alteration]
    missing: int = 0
    excerpt: bool = False


class Provenance(Struct, frozen=True):
    """The `strides` in a file, how many `recipients` were tried, and the likeliest match first."""

    strides: int
    recipients: int
    matches: list[Match]


class _Candidate(NamedTuple):
    copy: Copy
    layout: Layout
    seen: StanceMatches

    @property
    def counts(self) -> tuple[int, int]:
        return int(self.seen.unchanged.sum()), int(self.seen.found.sum())


@dataclass(frozen=True)
class Tracer:
    """Traces one file among the copies of some `patients`, or of all if that is None."""

    queries: Queries
    patients: Sequence[str] | None
    recording: Recording
    sha256: str

    def trace(self) -> Provenance:
        """Try every key that has marked a copy, with each of its recipients."""
        tried = self.queries.read(lambda db: list(copies.recipients_by_key(db, self.patients)))
        matches = [match for key, names in tried for match in self._matches_with_key(key, names)]
        matches.sort(key=lambda match: (-match.identical, -match.score))
        recipients = {name for _, names in tried for name in names}
        return Provenance(len(self._fingerprint.checksums), len(recipients), matches)

    @cached_property
    def _fingerprint(self) -> Fingerprint:
        return Fingerprint.of(self.recording)

    def _matches_with_key(self, key: int, names: list[str]) -> Iterator[Match]:
        """A watermark with no matching copy may be any patient's, so limited tokens get none."""
        secret = self.queries.read(lambda db: copies.secret_of(db, key))
        for finding in detect(self.recording, secret, names).recipients:
            if finding.found:
                sources = _sources(self._candidates(key, finding.name))
                yield from (self._match(secret, finding, source) for source in sources)
                if not sources and self.patients is None:
                    yield self._match(secret, finding, None)

    def _candidates(self, key: int, recipient: str) -> list[_Candidate]:
        def read(db: Connection) -> Iterator[_Candidate]:
            for copy in copies.marked_with(self.patients, key, recipient).all(db):
                fingerprint = Fingerprint.unpack(copies.fingerprint(db, copy))
                if (seen := fingerprint.match(self._fingerprint)).found.any():
                    yield _Candidate(copy, fingerprint.layout, seen)

        return self.queries.read(lambda db: list(read(db)))

    def _match(self, secret: bytes, finding: MarkFinding, source: _Candidate | None) -> Match:
        recording = self.recording
        if source and source.layout.size == recording.layout.size:
            recording = replace(recording, layout=source.layout)
        seals = verify(recording, secret, finding.name)
        return Match(
            recipient=finding.name,
            p_value=finding.p_value,
            score=finding.score,
            copy=source.copy if source else None,
            strides=source.counts[1] if source else 0,
            identical=source is not None and source.copy.sha256 == self.sha256,
            intact=seals.intact,
            sealed=seals.sealed,
            altered=[one for one in seals.altered if not one.is_cut_off],
            missing=_missing(seals, source.copy if source else None),
            excerpt=seals.sealed > 0
            and not seals.intact
            and all(one.is_cut_off for one in seals.altered),
        )


def _missing(seals: Verification, copy: Copy | None) -> int:
    """Only the copy's entry tells how many strides a foot had that is gone."""
    removed = [one for one in seals.altered if one.change == "removed"]
    at_ends = sum(one.is_cut_off for one in removed)
    if copy and any(one.change == "foot_removed" for one in seals.altered):
        inserted = sum(one.change == "inserted" for one in seals.altered)
        return max(at_ends, copy.strides - (seals.strides - inserted) - (len(removed) - at_ends))
    return at_ends


def trace_parts(
    queries: Queries, patients: Sequence[str] | None, parts: RecordingParts, sha256: str
) -> Provenance:
    """Trace a file. One that is too long to be a single copy is traced part by part."""
    traces = []
    for part in parts.read():
        traces.append(Tracer(queries, patients, part.alone(), sha256).trace())
        del part  # It would stay in memory while the next is read.
    if len(traces) == 1:
        return traces[0]
    found: dict[tuple[str, int | None], list[Match]] = {}
    for match in (match for trace in traces for match in trace.matches):
        found.setdefault((match.recipient, match.copy.id if match.copy else None), []).append(match)
    matches = sorted(map(_together, found.values()), key=lambda match: -match.score)
    return Provenance(sum(trace.strides for trace in traces), traces[0].recipients, matches)


def _together(matches: list[Match]) -> Match:
    """What one part lacks at its ends may lie in another, so that is not told."""
    best = max(matches, key=lambda match: match.score)
    altered = (one for match in matches for one in match.altered)
    return structs.replace(
        best,
        strides=sum(match.strides for match in matches),
        intact=best.identical,
        sealed=sum(match.sealed for match in matches),
        altered=[] if best.identical else list(altered),
        missing=0,
        excerpt=False,
    )


def _sources(candidates: list[_Candidate]) -> list[_Candidate]:
    """Return the fewest copies that account for a file, and any that would do as well.

    So a walk is told from a part of it that went to the same recipient, where the file shows which.
    """
    chosen: list[_Candidate] = []
    for one in sorted(candidates, key=lambda candidate: candidate.counts, reverse=True):
        found = one.seen.found
        new = found & ~np.any([other.seen.found for other in chosen], axis=0)
        if new.sum() >= min(_FEWEST_STRIDES, len(found)) or any(_rivals(one, c) for c in chosen):
            chosen.append(one)
    return chosen


def _rivals(one: _Candidate, better: _Candidate) -> bool:
    shared = int((one.seen.found & better.seen.found).sum())
    return one.counts[0] == better.counts[0] and shared >= _AS_LIKELY_SHARE * better.counts[1]
