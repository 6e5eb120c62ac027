"""Named tokens, as REST shows them. The token itself is not stored."""

from datetime import datetime

import msgspec
from msgspec import Struct
from sqlalchemy import BigInteger, cast, select

from gateway.store import schema
from gateway.store.rows import AnyRow, utc
from gateway.store.selects import Listing
from gateway.tokens import NamedRole, TokenScope


class TokenView(Struct):
    """A named token's scope. Null `patients` stands for all."""

    name: str
    role: NamedRole
    devices: tuple[str, ...]
    patients: tuple[str, ...] | None
    expires: datetime | None
    created: datetime

    @property
    def scope(self) -> TokenScope:
        return TokenScope(self.name, self.role, self.devices, self.patients, self.expires)


def token_view(row: AnyRow) -> TokenView:
    fields = msgspec.json.decode(row.terms) | {"created": utc(row.created_at)}
    return msgspec.convert(fields, TokenView)


TOKENS = Listing(
    select(schema.tokens).where(schema.tokens.c.name.is_not(None)),
    cast(schema.tokens.c.created_at * 1e6, BigInteger),
    schema.tokens.c.created_at,
    token_view,
)
