"""Token buckets of wrong passwords. They are stored, so all workers share them over restarts.

A bucket is one time: when it will be full again. Nothing is ever locked, only slowed.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from sqlalchemy import Connection, delete, insert, select, update

from gateway.store import schema
from gateway.tokens import digest_of

_guesses = schema.guesses


@dataclass(frozen=True)
class GuessLimit:
    """Allows `burst` wrong passwords at once, and then one in each `period_s`."""

    key: str
    burst: int
    period_s: float

    @property
    def digest(self) -> bytes:
        return digest_of(self.key)


def _debt_s(db: Connection, limit: GuessLimit, now: float) -> float:
    """A debt that no guessing could have run up comes from a clock that was set back."""
    refilled_at = db.scalar(select(_guesses.c.refilled_at).filter_by(digest=limit.digest))
    debt_s: float = max(0.0, (refilled_at or now) - now)
    return debt_s if debt_s <= (limit.burst + 1) * limit.period_s else 0.0


def wait_s(db: Connection, limits: Iterable[GuessLimit], now: float) -> float:
    """Return how long it is until all the limits allow one more guess."""
    return max(0.0, *(_debt_s(db, one, now) - (one.burst - 1) * one.period_s for one in limits))


def charge(db: Connection, limits: Iterable[GuessLimit], now: float) -> None:
    """Count a guess, and delete the buckets that are full."""
    db.execute(delete(_guesses).where(_guesses.c.refilled_at <= now))
    for limit in limits:
        refilled_at = now + _debt_s(db, limit, now) + limit.period_s
        db.execute(delete(_guesses).filter_by(digest=limit.digest))
        db.execute(insert(_guesses), {"digest": limit.digest, "refilled_at": refilled_at})


def refund(db: Connection, limits: Iterable[GuessLimit]) -> None:
    """Take back the count of a guess that was right."""
    for limit in limits:
        earlier = _guesses.c.refilled_at - limit.period_s
        db.execute(update(_guesses).filter_by(digest=limit.digest).values(refilled_at=earlier))
