"""Keeping a worker's keyring as the database has it, whichever worker changed a token."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from sqlalchemy import Connection, func, select
from sqlalchemy.exc import DBAPIError

from gateway.store import schema
from gateway.store.rows import unpack_scope
from gateway.tokens import Credential, Keyring, Principal
from gateway.views.queries import Queries

_changes, _tokens = schema.token_changes, schema.tokens

_Holder = tuple[str | None, str | None]
"""A device, or a token's name, or neither for the gateway's own admin."""


class KeySync:
    """Make one before the keyring is read, so that no change falls between the two."""

    def __init__(self, queries: Queries, keyring: Keyring) -> None:
        self._keyring = keyring
        self._queries = queries
        self._after: int = (
            queries.read(lambda db: db.scalar(select(func.max(_changes.c.number)))) or 0
        )
        self._reading = asyncio.Lock()
        self._begun = self._ended = 0
        self._succeeded = True
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="keys")
        """Its own, so that long reads hold up neither every request nor the heartbeat."""

    async def refresh(self, *, keep_admin: bool) -> bool:
        """Take in all changes that were committed before this call. False if that failed."""
        wanted = self._begun + 1
        async with self._reading:
            if self._ended >= wanted:
                return self._succeeded  # Another caller's read began after this call did.
            self._begun += 1
            self._succeeded = False
            with suppress(DBAPIError):
                read = self._thread.submit(self._queries.read, self._changed)
                self._after, found = await asyncio.wrap_future(read)
                for (device, name), credential in found.items():
                    if device or name or not keep_admin:
                        self._keyring.put(device, name, credential)
                self._succeeded = True
            self._ended = self._begun
            return self._succeeded

    def _changed(self, db: Connection) -> tuple[int, dict[_Holder, Credential | None]]:
        after, found = self._after, dict[_Holder, Credential | None]()
        query = select(_changes).where(_changes.c.number > after).order_by(_changes.c.number)
        for after, _, device, name in db.execute(query).all():  # noqa: B007
            row = db.execute(select(_tokens).filter_by(device=device, name=name)).first()
            principal = row and Principal(device, unpack_scope(row))
            found[device, name] = (
                Credential(principal, row.digest, row.link_key, row.verifier)
                if row and principal
                else None
            )
        return after, found
