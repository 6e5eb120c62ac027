"""Sessions. Each request reads its own, so one that has ended is over at every worker at once."""

from dataclasses import dataclass

from sqlalchemy import Connection, delete, insert, select, update

from gateway.store import accounts, schema
from gateway.tokens import Person

MOST_SESSIONS = 20
"""Of one person. One more ends the one that has been idle for longest."""

_CLOCK_ERROR_S = 300.0
_sessions = schema.sessions


@dataclass(frozen=True)
class SessionLimits:
    """How long a session lasts without its person's activity, and at most."""

    idle_s: float
    longest_s: float


@dataclass(frozen=True)
class PersonSession:
    """A session that is in force."""

    digest: bytes
    person: Person
    active_at: float
    idle_at: float
    """When it ends, unless the person does something."""
    ends_at: float
    """When it ends in any case."""


def find(db: Connection, digest: bytes, limits: SessionLimits, now: float) -> PersonSession | None:
    """Return a session unless it is over. A clock that is set far back ends it too."""
    if (row := db.execute(select(_sessions).filter_by(digest=digest)).first()) is None:
        return None
    idle_at, ends_at = row.active_at + limits.idle_s, row.created_at + limits.longest_s
    if not row.active_at - _CLOCK_ERROR_S <= now < min(idle_at, ends_at):
        return None
    return PersonSession(
        digest=digest,
        person=accounts.get(db, row.account).person,
        active_at=row.active_at,
        idle_at=idle_at,
        ends_at=ends_at,
    )


def start(db: Connection, account: int, digest: bytes, limits: SessionLimits, now: float) -> None:
    """Start a session, and delete everyone's that are over."""
    idle = _sessions.c.active_at <= now - limits.idle_s
    db.execute(delete(_sessions).where(idle | (_sessions.c.created_at <= now - limits.longest_s)))
    own = select(_sessions.c.digest).filter_by(account=account)
    for old in db.scalars(own.order_by(_sessions.c.active_at.desc())).all()[MOST_SESSIONS - 1 :]:
        end(db, old)
    row = {"digest": digest, "account": account, "created_at": now, "active_at": now}
    db.execute(insert(_sessions), row)
    accounts.note_sign_in(db, account, now)


def note_activity(db: Connection, digest: bytes, now: float) -> None:
    db.execute(update(_sessions).filter_by(digest=digest).values(active_at=now))


def end(db: Connection, digest: bytes) -> None:
    db.execute(delete(_sessions).filter_by(digest=digest))
