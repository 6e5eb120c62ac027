"""How much the database holds, by queries that stay quick however much that is."""

from sqlalchemy import Connection, func, select

from gateway.store import schema
from gateway.store.clinic import alerts

_COUNT = select(func.count())
_RETRIED = _COUNT.select_from(schema.deliveries).where(
    schema.deliveries.c.next_at.is_not(None), schema.deliveries.c.attempts > 0
)
_QUERIES = {
    "devices": ("Devices in use.", _COUNT.where(schema.devices.c.retired_at.is_(None))),
    "alerts_open": ("Alerts that nobody has acknowledged.", _COUNT.where(alerts.IN_STATE["open"])),
    "webhook_messages_retried": (
        "Messages to webhooks that have failed so far, and will be tried again.",
        _RETRIED.filter_by(kind="webhook"),
    ),
    "notifications_retried": (
        "Messages to people that have failed so far, and will be tried again.",
        _RETRIED.filter_by(kind="person"),
    ),
    "fhir_days_retried": (
        "Days that have not reached the FHIR server so far, and will be tried again.",
        _RETRIED.filter_by(kind="fhir"),
    ),
    "summaries_stale": ("Walks and days that are behind.", _COUNT.select_from(schema.stale)),
}
_BY_DIALECT = {
    "sqlite": (
        "SELECT sum(json_extract(state, '$.strides')) FROM states",
        "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size",
    ),
    "postgresql": (
        # It takes no NUL in JSON, and text from a device may hold one.
        r"SELECT sum((replace(state, '\u0000', '\u0020')::json ->> 'strides')::bigint) FROM states",
        "SELECT pg_database_size(current_database())",
    ),
}


def count_rows(db: Connection) -> dict[str, tuple[str, int]]:
    """Return each figure by its name, with what it means."""
    found = {name: (means, db.scalar(query) or 0) for name, (means, query) in _QUERIES.items()}
    strides, size = (
        int(db.exec_driver_sql(query).scalar() or 0) for query in _BY_DIALECT[db.dialect.name]
    )
    found["strides"] = "Strides that have been stored.", strides
    return found | {"database_bytes": ("The size of the database.", size)}
