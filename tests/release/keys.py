"""The keys, tags and enum values of everything that is stored or sent, as the types declare them.

`keys.txt` pins them, also those that no release's fixture happens to hold. After adding one, run
`python -m tests.release.keys`. That never removes a line or a key.
"""

from pathlib import Path

from msgspec import inspect

from gateway.clinic.fingerprint import Fingerprint
from gateway.clinic.uploads import Upload
from gateway.control.bandwidth_report import WorkerShare
from gateway.control.kinds import KINDS
from gateway.control.motion.training import Labelled
from gateway.control.outcome import Boot, Event
from gateway.protocol.messages import AnyUp, Command, Down
from gateway.protocol.upstream import AnyRemoteAction, SyncRequest, SyncResponse
from gateway.store.clinic.alerts import Acknowledgement, Finding
from gateway.store.clinic.copies import Copy
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day, Walk
from gateway.store.examples import Example
from gateway.store.packed_strides import CompactResults, PlainResults
from gateway.store.rows import WindowResult
from gateway.store.workers import Heartbeat
from gateway.tokens import TokenScope
from gateway.transports.ble_status import RadioState
from pipelines.harvesting.table import Table
from pipelines.outliers.checks import Checks

PINNED = Path(__file__).with_name("keys.txt")

DOCUMENTS = {
    "devices.registration": "device",
    "states.state": "state",
    "knowledge.data": "model",
    "boots.record": Boot,
    "plans.checks": Checks | None,
    "plans.timing": Table | None,
    "commands.message": Command,
    "events.event": Event,
    "windows.result": WindowResult,
    "examples.record": Example,
    "examples.data": Labelled,
    "patients.record": Patient,
    "recordings.record": Upload,
    "walks.record": Walk,
    "days.record": Day,
    "alerts.finding": Finding,
    "alerts.acknowledgement": Acknowledgement,
    "copies.record": Copy,
    "copies.outline": Fingerprint,
    "tokens.terms": TokenScope,
}
"""Each column's type, or the attribute of the device's `Kind` that holds it."""


_OTHERS = {
    "strides.results": PlainResults,
    "strides.results.compact": CompactResults,
    "workers.word": Heartbeat,
    "workers.shares": WorkerShare,
    "workers.radios": dict[str, RadioState],
    "orders.wish": AnyRemoteAction,
    "sync.request": SyncRequest,
    "sync.response": SyncResponse,
    "device.up": AnyUp,
    "device.down": Down,
}


def declared():
    """Return the keys at each place of each document."""
    types = {place: kind for place, kind in DOCUMENTS.items() if not isinstance(kind, str)}
    for place in DOCUMENTS.keys() - types.keys():
        types |= {
            f"{place}({name})": getattr(kind, DOCUMENTS[place]) for name, kind in KINDS.items()
        }
    found = {}
    for place, kind in (types | _OTHERS).items():
        for where, keys in keys_of(inspect.type_info(kind), place):
            found.setdefault(where, set()).update(keys)
    return found


def keys_of(kind, where):
    """Yield each place inside a type, with its keys. An array's are its positions and types."""
    if isinstance(kind, inspect.LiteralType):
        yield where, {f"={value}" for value in kind.values}
    elif isinstance(kind, inspect.EnumType):
        yield where, {f"={member.value}" for member in kind.cls}
    elif hasattr(kind, "fields"):
        where += f"[{kind.tag_field}={kind.tag}]" if getattr(kind, "tag", None) else ""
        by_position = isinstance(kind, inspect.NamedTupleType) or getattr(kind, "array_like", False)
        fields = {
            f"{at}:{type(field.type).__name__}" if by_position else field.encode_name: field.type
            for at, field in enumerate(kind.fields)
        }
        yield where, set(fields)
        for key, inner in fields.items():
            yield from keys_of(inner, f"{where}/{key}")
    else:
        parts = [getattr(kind, name, None) for name in ("type", "item_type", "value_type")]
        for inner in (*parts, *getattr(kind, "types", ()), *getattr(kind, "item_types", ())):
            if isinstance(inner, inspect.Type):
                yield from keys_of(inner, where)


def pinned():
    """Return what `keys.txt` holds."""
    lines = (line.split() for line in PINNED.read_text().splitlines())
    return {where: set(keys) for where, *keys in lines}


def missing(wanted, found):
    """Return the keys that are wanted and not found."""
    return sorted(
        f"{at}/{key}" for at, keys in wanted.items() for key in keys - found.get(at, set())
    )


if __name__ == "__main__":
    old, new = pinned(), declared()
    merged = {at: old.get(at, set()) | new.get(at, set()) for at in sorted(old | new)}
    PINNED.write_text("".join(" ".join([at, *sorted(keys)]) + "\n" for at, keys in merged.items()))
