"""Whether a database holds all that it promised: for `solebase check`, and before a restore."""

import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from gateway.control.kinds import KINDS, DeviceKind
from gateway.control.motion.training import Labelled
from gateway.control.outcome import Boot
from gateway.protocol.codec import identity_of
from gateway.protocol.messages import Numbered, Stance
from gateway.store import files, journal
from gateway.store.conversions import unpack_conversion
from gateway.store.packed_packets import unpack_packet
from gateway.store.rows import check_results, unpack_result
from pipelines import serialization
from pipelines.errors import InputError

MOST_PROBLEMS = 20

_COUNTED = ("patients", "devices", "packets", "strides")
_DOCUMENTS: dict[tuple[str, str], Callable[[DeviceKind, Any], object]] = {
    ("devices", "registration"): DeviceKind.decode_device,
    ("states", "state"): DeviceKind.decode_state,
    ("scales", "scale"): lambda _, text: unpack_conversion(text),
    ("boots", "record"): lambda _, text: msgspec.json.decode(text, type=Boot),
    ("knowledge", "data"): lambda kind, data: serialization.load(data, kind.model),
    ("strides", "results"): lambda _, data: check_results(data),
    ("windows", "result"): lambda _, data: unpack_result(data),
    ("examples", "data"): lambda _, data: serialization.load(data, Labelled),
}
_ORPHANS = """
    SELECT s.device, count(*) FROM {} s LEFT JOIN packets p USING (device, number)
    WHERE p.number IS NULL GROUP BY s.device"""
# A compressed window's later packets have no row of their own.
_UNREAD = """
    SELECT device, number FROM packets
    WHERE (device, wearing) NOT IN (SELECT device, wearing FROM assignments WHERE erased)
    AND device NOT IN (
        SELECT id FROM devices WHERE json_extract(registration, '$.mode') = 'compressed')
    EXCEPT SELECT device, number FROM strides
    EXCEPT SELECT device, number FROM windows
    EXCEPT SELECT device, json_extract(event, '$.packet') FROM events
    WHERE kind IN ('unreadable', 'test_stance')"""
_READ = """
    SELECT p.device, p.number, digest, payload FROM packets p JOIN {} USING (device, number)
    WHERE length(payload) > 0"""


class Verification(Struct):
    """What a database holds, and what is wrong with it. Nothing is, if `problems` is empty."""

    schema: str | None = None
    counts: dict[str, int] = {}
    problems: list[str] = []


def check(path: Path) -> Verification:
    """Check a database, which may be in use. For an older schema, check only pages and keys."""
    result = Verification()
    try:
        with files.reading(path) as db:
            if (revision := files.revision_of(db, path)) is None:
                raise InputError(f"{path} is empty.")
            result.schema = revision
            files.check_pages(db, path, indexes=True)
            tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
            for table in filter(tables.__contains__, _COUNTED):
                (result.counts[table],) = db.execute(f"SELECT count(*) FROM {table}").fetchone()
            if "journal" in tables:
                _count_journal(db, path, result.counts)
            found = _problems(db, current=revision == files.revisions()[0])
            result.problems = [one for _, one in zip(range(MOST_PROBLEMS), found, strict=False)]
    except files.DamagedError as error:
        result.problems = [str(error)]
    return result


def _count_journal(db: sqlite3.Connection, path: Path, counts: dict[str, int]) -> None:
    for inserts, *_ in journal.stored_in(db, path):
        for table in counts.keys() & inserts.keys():
            counts[table] += len(inserts[table])


def _problems(db: sqlite3.Connection, *, current: bool) -> Iterator[str]:
    for table, _, parent, _ in db.execute("PRAGMA foreign_key_check"):
        yield f"A row of {table} refers to one of {parent} that is missing."
    if current:
        named = db.execute("SELECT id, kind FROM devices")
        kinds = defaultdict(lambda: KINDS["insole"], {one: KINDS[kind] for one, kind in named})
        yield from _unreadable(db, kinds)
        # A home gateway checks its own packets, and a faulty one must not spoil our backups.
        homes = {one for (one,) in db.execute("SELECT id FROM devices WHERE gateway IS NOT NULL")}
        yield from (f"{one}: {what}" for one, what in _lost(db, kinds) if one not in homes)


def _unreadable(db: sqlite3.Connection, kinds: Mapping[str, DeviceKind]) -> Iterator[str]:
    for (table, column), decode in _DOCUMENTS.items():
        owner = "id" if table == "devices" else "device"
        for device, document in db.execute(f"SELECT {owner}, {column} FROM {table}"):
            try:
                decode(kinds[device], document)
            except (ValueError, TypeError, msgspec.DecodeError) as error:
                yield f"{device}: a row of {table} cannot be read. {error}."


def _lost(db: sqlite3.Connection, kinds: Mapping[str, DeviceKind]) -> Iterator[tuple[str, str]]:
    for device, number in db.execute(_UNREAD):
        yield device, f"packet {number} has neither a result nor an event that says why."
    for table in ("strides", "windows"):
        for device, count in db.execute(_ORPHANS.format(table)):
            yield device, f"{count} {table} have lost their packets."
        for device, number, digest, payload in db.execute(_READ.format(table)):
            if _digest_of(kinds[device], payload) != digest:
                yield device, f"packet {number} is not as it arrived."


def _digest_of(kind: DeviceKind, stored: bytes) -> bytes:
    """Return the digest of a stored packet's content, or none if it cannot be read."""
    try:
        message = kind.schema.decode(unpack_packet(stored))
    except ValueError:
        return b""
    return identity_of(message).digest if isinstance(message, Stance | Numbered) else b""
