"""The tables. A change here needs a migration, and a test compares the two.

Times are UTC in seconds. JSON is kept as text, and nothing is pickled. A device's rows carry their
`wearing`: one person's period with that device.
"""

import secrets
from functools import partial
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

metadata = MetaData()
"""Partial indexes are so on PostgreSQL too, where revisions make them. To say that here would make
every gateway load that dialect."""


def _of_device(name: str, *columns: Column[Any] | Index) -> Table:
    owner = Column("device", Text, ForeignKey("devices.id"), primary_key=True)
    return Table(name, metadata, owner, *columns)


def _key(name: str) -> Column[int]:
    return Column(name, BigInteger, primary_key=True, autoincrement=False)


def _serial_table(name: str, *columns: Column[Any] | Index) -> Table:
    """Return a table whose rows are numbered in order of arrival. No number is given twice."""
    number = Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)
    created = Column("created_at", Double, nullable=False)
    return Table(name, metadata, number, created, *columns, sqlite_autoincrement=True)


def _wearing() -> Column[int]:
    return Column("wearing", BigInteger, nullable=False, server_default="0")


def _month() -> Column[int]:
    """Return the column by which PostgreSQL partitions a table. See `partitions.py`."""
    return Column("month", Integer, nullable=False, server_default="0")


def _stamp() -> Column[int]:
    """Return a column that changes whenever its row is written."""
    new = partial(secrets.randbits, 62)
    return Column(
        "stamp", BigInteger, nullable=False, server_default="0", default=new, onupdate=new
    )


def _timespan_table(name: str, *columns: Column[Any]) -> Table:
    """Return a table of spans on a device's own clock, each under its first packet's number."""
    clock = (Column(key, BigInteger, nullable=False) for key in ("boot", "stretch"))
    span = (Column(time, Double, nullable=False) for time in ("start_s", "end_s"))
    by_time = Index(f"{name}_by_time", "device", "boot", "stretch", "start_s")
    return _of_device(name, _key("number"), *clock, *span, *columns, _wearing(), by_time)


def _patient(*, nullable: bool = False) -> Column[str]:
    return Column("patient", Text, ForeignKey("patients.id"), nullable=nullable)


devices = Table(
    "devices",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("kind", Text, nullable=False),
    Column("registration", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("retired_at", Double),
    Column("gateway", Text),  # The home gateway that forwards it. Null if it is at this one.
)

# Apart from `devices`, because it is rewritten at every commit and a layout is large.
states = _of_device(
    "states",
    Column("state", Text, nullable=False),
    Column("stamp", BigInteger, nullable=False, server_default="0"),  # The row version.
    Column("worker", Text),
    Column("heard_at", Double, nullable=False, server_default="0"),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("pid", Integer, nullable=False),
    Column("seen_at", Double, nullable=False),
    Column("word", Text, nullable=False),  # Its heartbeat.
    *(Column(name, Text) for name in ("radios", "shares")),
)

settings = Table(
    "settings",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Text, nullable=False),
)

tokens = Table(
    "tokens",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("device", Text, ForeignKey("devices.id")),
    Column("created_at", Double, nullable=False),
    Column("name", Text),  # The gateway's own admin has neither a device nor a name.
    Column("terms", Text),  # Its scope.
    Column("link_key", LargeBinary),
    Column("verifier", Text),
    Index("tokens_by_name", "name", unique=True),
)
IS_GATEWAY_TOKEN = tokens.c.terms.contains('"role":"gateway"')

# Whose tokens have changed, for the other workers' keyrings.
token_changes = _serial_table("token_changes", Column("device", Text), Column("name", Text))

# `key` is the name without its case. `identity` is an OpenID provider's issuer and subject.
accounts = _serial_table(
    "accounts",
    *(Column(name, Text, nullable=False) for name in ("key", "record")),
    Column("identity", Text),
    Column("password", Text),  # An Argon2 hash.
    Column("link", LargeBinary),  # The digest of a link that sets the password.
    *(Column(name, Double) for name in ("link_until", "signed_in_at")),
    Index("accounts_by_key", "key", unique=True),
    Index("accounts_by_identity", "identity", unique=True),
)

sessions = Table(
    "sessions",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column(
        "account", BigInteger, ForeignKey("accounts.number", ondelete="CASCADE"), nullable=False
    ),
    *(Column(name, Double, nullable=False) for name in ("created_at", "active_at")),
)

# Where a person is told of alerts. See `clinic/subscriptions.py`.
subscriptions = _serial_table(
    "subscriptions",
    Column(
        "account", BigInteger, ForeignKey("accounts.number", ondelete="CASCADE"), nullable=False
    ),
    Column("record", Text, nullable=False),
)

# Token buckets of wrong passwords, which all workers share. See `guesses.py`.
guesses = Table(
    "guesses",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("refilled_at", Double, nullable=False),
)

# A packet was read with the latest scale or curve whose `after_packet` is below its number.
scales = _of_device("scales", _key("after_packet"), Column("scale", Text, nullable=False))

boots = _of_device(
    "boots",
    _key("boot"),
    Column("record", Text, nullable=False),
    Column("expired_to", BigInteger),  # The highest `seq` whose packet has expired.
)

# A stride's time is `origin` plus `rate` times its `start_s`. Walks go by `surveyed`, the
# origin when the clinic last processed it. A `stretch` is a segment of one boot's clock.
clocks = _of_device(
    "clocks",
    _key("boot"),
    _key("stretch"),
    Column("origin", Double, nullable=False),
    Column("rate", Double, nullable=False, server_default="1"),
    Column("sure", Boolean, nullable=False, server_default="0"),
    Column("surveyed", Double, nullable=False, server_default="0"),
    Column("surveyed_sure", Boolean, nullable=False, server_default="0"),
)
CLOCK_MOVED = (clocks.c.surveyed != clocks.c.origin) | (clocks.c.surveyed_sure != clocks.c.sure)
Index("clocks_moved", clocks.c.device, sqlite_where=CLOCK_MOVED)

# `payload` and `results` are packed: see `packed_packets.py` and `packed_strides.py`.
packets = _of_device(
    "packets",
    _key("number"),
    Column("boot", BigInteger),
    Column("seq", BigInteger),
    Column("digest", LargeBinary),
    Column("received_at", Double, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    _wearing(),
    _month(),
    Index("packets_by_identity", "device", "boot", "seq"),
)

strides = _of_device(
    "strides",
    _key("number"),
    Column("boot", BigInteger, nullable=False),
    Column("seq", BigInteger, nullable=False),
    Column("plan", BigInteger, nullable=False),
    Column("stretch", BigInteger, nullable=False),
    Column("start_s", Double, nullable=False),
    Column("results", LargeBinary, nullable=False),
    _wearing(),
    _month(),
    Index("strides_by_time", "device", "boot", "stretch", "start_s"),
)

windows = _timespan_table(
    "windows",
    Column("seq", BigInteger, nullable=False),
    Column("result", LargeBinary, nullable=False),
)

# Consecutive windows of one activity, so that a month's timeline reads no window.
bouts = _timespan_table("bouts", Column("activity", Text))

# `data` comes last, so that listing them does not read through it.
examples = _serial_table(
    "examples",
    Column("device", Text, ForeignKey("devices.id"), nullable=False),
    Column("record", Text, nullable=False),
    _wearing(),
    Column("data", LargeBinary, nullable=False),
    Index("examples_by_wearing", "device", "wearing"),
)

plans = _of_device(
    "plans",
    _key("number"),
    Column("knowledge", BigInteger, nullable=False),
    Column("schedule", Text, nullable=False),
    Column("checks", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    _wearing(),
    Column("timing", Text, nullable=False, server_default="null"),
    Column("every", Integer, nullable=False, server_default="1"),
    Column("detect", Text, nullable=False, server_default="null"),
)

# Models, of every kind of device. `number` is the model version.
knowledge = _of_device(
    "knowledge",
    _key("number"),
    Column("planner", Text, nullable=False),
    Column("learned_from", Integer, nullable=False),
    Column("data", LargeBinary, nullable=False),
    _wearing(),
    Column("activity", Text),
)

commands = _of_device(
    "commands",
    _key("number"),
    Column("message", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("error", Text),
    Column("created_at", Double, nullable=False),
    Column("expires_at", Double),
    Column("closed_at", Double),
    _wearing(),
)

events = _serial_table(
    "events",
    Column("device", Text, ForeignKey("devices.id"), nullable=False),
    Column("kind", Text, nullable=False),
    Column("event", Text, nullable=False),
    _wearing(),
    Column("origin", BigInteger),  # Its number at the home that forwarded it.
    Index("events_by_device", "device", "number"),
)
_FORWARDED = events.c.origin.is_not(None)
Index(
    "events_by_origin",
    *(events.c[name] for name in ("device", "origin", "created_at")),
    unique=True,
    sqlite_where=_FORWARDED,
)

wear = _serial_table(
    "wear",
    Column("device", Text, ForeignKey("devices.id"), nullable=False),
    Column("boot", BigInteger, nullable=False),
    Column("now_ms", BigInteger, nullable=False),
    Column("since", Double, nullable=False),
    Column("until", Double, nullable=False),
    Column("worn_s", Double),
    Column("standing_s", Double),
    _wearing(),
    Index("wear_by_status", "device", "boot", "now_ms", unique=True),
    Index("wear_by_time", "device", "until"),
)

# A foot that is not walking. `samples` are as they came, and `readings` are float32 in the
# layout's unit, with NaN for a faulty sensor. Each `slot` of the shoe's clock keeps one frame.
frames = _serial_table(
    "frames",
    Column("device", Text, ForeignKey("devices.id"), nullable=False),
    *(Column(name, BigInteger, nullable=False) for name in ("boot", "stretch", "slot")),
    Column("start_s", Double, nullable=False),
    *(Column(name, LargeBinary, nullable=False) for name in ("samples", "readings")),
    _wearing(),
    Index("frames_by_slot", "device", "boot", "slot", unique=True),
    Index("frames_by_time", "device", "boot", "stretch", "start_s"),
    Index("frames_by_arrival", "device", "created_at"),
)

# When a part of the sole stayed loaded past a patient's limit. They are derived from `frames`.
episodes = _serial_table(
    "episodes",
    Column("device", Text, ForeignKey("devices.id"), nullable=False),
    *(Column(name, Double, nullable=False) for name in ("since", "until")),
    Column("record", Text, nullable=False),
    _wearing(),
    Index("episodes_by_time", "device", "until"),
)

# What changed, in order, written in the same commit as the change. See `feed.py`.
feed = _serial_table(
    "feed",
    Column("kind", Text, nullable=False),
    Column("device", Text),
    Column("wearing", BigInteger),
    Column("patient", Text),
    Column("item", BigInteger),
)

# Commits whose rows have yet to be put in their tables. Only SQLite has any. See `journal.py`.
journal = Table(
    "journal",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("entry", LargeBinary, nullable=False),
)

patients = _serial_table(
    "patients",
    Column("id", Text, nullable=False, unique=True),
    Column("record", Text, nullable=False),
    Column("erased", Boolean, nullable=False),
    # How often summaries were stored, so that a worker notices another's update.
    Column("reworks", BigInteger, nullable=False, server_default="0"),
)

recordings = _serial_table(
    "recordings",
    _patient(),
    Column("digest", Text, nullable=False),
    Column("record", Text, nullable=False),
    Index("recordings_by_content", "patient", "digest", unique=True),
)

# Whose each of a device's wearings is. One that has no row is nobody's.
assignments = _serial_table(
    "assignments",
    Column("device", Text, ForeignKey("devices.id"), nullable=False),
    Column("wearing", BigInteger, nullable=False),
    _patient(),
    Column("until", Double),
    Column("ended", Boolean, nullable=False),
    Column("erased", Boolean, nullable=False),
    Column("recording", BigInteger),
    Index("assignments_by_wearing", "device", "wearing", unique=True),
    Index("assignments_by_patient", "patient"),
)

# Wearings that are nobody's until a person says whose. See `clinic/confirmation.py`. `earlier` is
# the wearing from `backup_at` to the restore. `patient` and `until` are as the backup had them.
unconfirmed = _serial_table(
    "unconfirmed",
    Column("device", Text, ForeignKey("devices.id"), nullable=False),
    Column("wearing", BigInteger, nullable=False),
    Column("earlier", BigInteger),
    Column("backup_at", Double),
    _patient(nullable=True),
    Column("until", Double),
)

# The changes that a restore must not undo. A file outside the database has a copy. See `ledger.py`.
ledger = _serial_table(
    "ledger", Column("id", Text, nullable=False, unique=True), Column("entry", Text, nullable=False)
)

# `since` and `last_at` are the first and last strike.
walks = _serial_table(
    "walks",
    _patient(),
    Column("since", Double, nullable=False),
    Column("last_at", Double, nullable=False),
    Column("record", LargeBinary, nullable=False),
    Column("label", Text),
    Column("unjudged", Boolean),  # True if a limit could not be applied to it, and else null.
    Column("expired", Boolean, nullable=False, server_default="0"),  # Its strides are gone.
    Index("walks_by_time", "patient", "since"),
    Index("walks_by_label", "patient", "label", "since"),
)

# What people have said was worn: each row is a `LabelMark`. `gateway` is the home that sent it.
labels = _serial_table(
    "labels",
    _patient(),
    *(Column(name, Text) for name in ("label", "device", "gateway")),
    *(Column(name, BigInteger, nullable=False) for name in ("boot", "stretch")),
    *(Column(name, Double, nullable=False) for name in ("since", "until")),
    Index("labels_by_patient", "patient"),
)

# `day` is a date's ordinal, and `since` its beginning in the patient's time zone.
days = _serial_table(
    "days",
    _patient(),
    Column("day", Integer, nullable=False),
    Column("since", Double, nullable=False),
    Column("steps", Integer, nullable=False),
    Column("record", LargeBinary, nullable=False),
    Column("unjudged", Boolean),
    _stamp(),
    Index("days_by_date", "patient", "day", unique=True),
    Index("days_by_stamp", "patient", "day", "stamp"),
)
for _table in (walks, days):
    _unjudged = _table.c.unjudged.is_not(None)
    Index(
        f"{_table.name}_unjudged",
        _table.c.patient,
        sqlite_where=_unjudged,
    )

# Every key that has marked a copy. One is `made` by the gateway, the others were set for it.
watermark_keys = _serial_table(
    "watermark_keys",
    Column("secret", LargeBinary, nullable=False),
    Column("made", Boolean, nullable=False),
)

# Walks that were handed out. `outline` is a copy's fingerprint, which is large and comes last.
copies = _serial_table(
    "copies",
    _patient(),
    Column("recipient", Text, nullable=False),
    Column("key", BigInteger, ForeignKey("watermark_keys.number"), nullable=False),
    Column("record", Text, nullable=False),
    Column("outline", LargeBinary, nullable=False),
    Index("copies_by_patient", "patient"),
    Index("copies_by_mark", "key", "recipient"),
)

# What must be summarised again. `marked` tells whether it was marked anew meanwhile. If only new
# strides have made a slot stale, `grown_from` is the time of the earliest. Otherwise it is 0.
stale = Table(
    "stale",
    metadata,
    Column("patient", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    _key("slot"),
    Column("marked", Double, nullable=False),
    Column("grown_from", Double, nullable=False, server_default="0"),
)

alerts = _serial_table(
    "alerts",
    _patient(nullable=True),
    Column("device", Text, ForeignKey("devices.id")),
    Column("kind", Text, nullable=False),
    Column("key", Text, nullable=False),
    Column("first_at", Double, nullable=False),
    Column("last_at", Double, nullable=False),
    Column("finding", Text, nullable=False),
    Column("acknowledgement", Text),
    Column("ended_at", Double),
    Column("history", Text),
    Column("sources", Text),  # The devices whose figures it has ever shown.
    Index("alerts_by_patient", "patient", "key"),
    Index("alerts_by_end", "ended_at", "device"),
)

# Each walk, day or episode that bears a patient's alert out. See `clinic/occurrences.py`.
occurrences = _serial_table(
    "occurrences",
    _patient(),
    Column("alert", BigInteger, ForeignKey("alerts.number")),
    Column("item", BigInteger),
    *(Column(n, Text, nullable=False) for n in ("key", "basis", "anchor", "sources", "finding")),
    *(Column(name, Double, nullable=False) for name in ("first_at", "last_at", "level", "extreme")),
    *(Column(name, Double) for name in ("seen_level", "seen_extreme")),
    Index("occurrences_by_item", "patient", "item"),
    Index("occurrences_by_anchor", "patient", "anchor"),
    # It holds all that is summed up for an alert, which may have a year of occurrences.
    Index(
        "occurrences_by_alert",
        *("alert", "level", "last_at", "first_at", "extreme", "seen_level", "seen_extreme"),
    ),
)
_NEW = occurrences.c.alert.is_(None)
Index(
    "occurrences_new",
    *(occurrences.c[name] for name in ("patient", "alert")),
    sqlite_where=_NEW,
)

webhooks = _serial_table(
    "webhooks", Column("url", Text, nullable=False), Column("secret", Text, nullable=False)
)

# Messages to webhooks, people and the FHIR server. See `clinic/deliveries.py`.
# `next_at` is null once a delivery has arrived, or is given up.
deliveries = _serial_table(
    "deliveries",
    Column("alert", BigInteger, ForeignKey("alerts.number")),
    Column("message_id", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("next_at", Double),
    Column("error", Text),
    *(Column(name, Text, nullable=False) for name in ("kind", "destination")),
    Column("attempted_at", Double),
    Index("deliveries_by_turn", "next_at"),
    Index("deliveries_by_alert", "alert"),
    Index("deliveries_by_destination", "kind", "destination", "next_at"),
)

# What the FHIR server may hold of each day. `subject` is a Patient's id there, which names nobody,
# so a row can outlast an erasure until that has reached the server. See `clinic/fhir_pushes.py`.
fhir_pushes = Table(
    "fhir_pushes",
    metadata,
    Column("subject", Text, primary_key=True),
    _key("day"),
    Column("source", Text, nullable=False),
    Column("pushed_at", Double),
    Column("resources", Text, nullable=False),
    Index("fhir_pushes_by_day", "day"),
)

audit = _serial_table(
    "audit",
    *(Column(name, Text, nullable=False) for name in ("by", "role", "method", "path")),
    *(Column(name, Text) for name in ("address", "patient", "device")),
    Column("status", Integer),
    Column("subject", Text),  # The account or token that was made or changed.
)

# At a home gateway: what the central gateway has yet to get. See `upstream/outbox.py`.
outbox = Table(
    "outbox",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("device", Text, primary_key=True),
    _key("item"),
    Column("stamp", BigInteger, nullable=False),
    Column("detail", Text),
)

# At a central gateway: each home gateway by its token's name, its patients, its remote commands.
gateways = Table(
    "gateways",
    metadata,
    Column("name", Text, primary_key=True),
    Column("batch", BigInteger, nullable=False),
    Column("seen_at", Double, nullable=False),
    Column("report", Text, nullable=False),
)

gateway_patients = Table(
    "gateway_patients",
    metadata,
    Column("patient", Text, ForeignKey("patients.id"), primary_key=True),
    Column("gateway", Text, primary_key=True),
    Column("record", Text, nullable=False),
)

orders = _serial_table(
    "orders",
    Column("gateway", Text, nullable=False),
    Column("key", BigInteger, nullable=False),
    Column("device", Text),
    Column("wish", Text, nullable=False),
    Column("answer", Text),
    Index("orders_by_gateway", "gateway", "answer"),
)
