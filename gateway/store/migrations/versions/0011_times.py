"""Date by their arrival the strides that a wrong `t_ms` had put in the future."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

_FIRST_SEGMENT = 1_000_000_000
"""Plus the stride's number, this is past any segment that its boot will reach."""

# The first condition on `start_s` lets the index skip all other strides.
_AHEAD = sa.text(
    """
    SELECT s.device, s.number, s.boot, s.start_s, p.received_at, c.surveyed
    FROM clocks c
    JOIN devices d ON d.id = c.device AND d.kind != 'recording'
    JOIN strides s ON s.device = c.device AND s.boot = c.boot AND s.stretch = c.stretch
    JOIN packets p ON p.device = s.device AND p.number = s.number
    WHERE s.start_s > (
        SELECT (q.received_at + 3600 - c.origin) / c.rate FROM packets q
        WHERE q.device = c.device ORDER BY q.number DESC LIMIT 1
    )
    AND c.origin + c.rate * s.start_s > p.received_at + 3600
    AND d.gateway IS NULL
    """
)
_ADD = sa.text(
    "INSERT INTO clocks (device, boot, stretch, origin, rate, sure, surveyed, surveyed_sure) "
    "VALUES (:device, :boot, :stretch, :received_at - :start_s, 1, false, :surveyed, false)"
)
_MOVE = sa.text("UPDATE strides SET stretch = :stretch WHERE device = :device AND number = :number")


def upgrade() -> None:
    """Each gets a doubtful segment. As that has moved, its old walk and day are made again."""
    db = op.get_bind()
    for row in db.execute(_AHEAD).all():
        values = row._asdict() | {"stretch": _FIRST_SEGMENT + row.number}
        db.execute(_ADD, values)
        db.execute(_MOVE, values)
