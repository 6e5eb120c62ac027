"""Issuing and revoking tokens. Each change is committed before the keyring shows it."""

from functools import partial

from gateway.cluster.membership import Membership
from gateway.errors import ConflictError, NotFoundError
from gateway.ingest.database import Database
from gateway.ingest.transaction import Transaction
from gateway.store import accounts
from gateway.tokens import Credential, Keyring, Principal, TokenScope, new_token
from pipelines.errors import InputError


class TokenService:
    """A token is returned once. Only its digest is stored."""

    def __init__(self, database: Database, keyring: Keyring, membership: Membership) -> None:
        self._database = database
        self._keyring = keyring
        self._membership = membership

    async def grant(self, scope: TokenScope) -> str:
        """Make a named token."""
        if (principal := Principal(scope=scope)).expired(self._database.now()):
            raise InputError("`expires` lies in the past.")
        return await self._issue(principal, new=True)

    async def renew(self, principal: Principal) -> str:
        """Give a principal a new token in place of the old one."""
        if principal.expired(self._database.now()):
            raise ConflictError(f"The token {principal.name} has expired. Make another.")
        return await self._issue(principal, new=False)

    async def revoke(self, scope: TokenScope) -> None:
        """End a named token."""
        principal = Principal(scope=scope)
        await self._database.transact(lambda tx: tx.writer.drop_token(principal, tx.now))
        await self._membership.change_keyring(partial(self._keyring.revoke, principal))

    async def set_up_admin(self, from_settings: str | None) -> str | None:
        """Put the admin token in force. Return it only if it had to be made."""
        if from_settings is not None:
            self._membership.admin_token_is_set = True
            self._keyring.grant(Principal(), from_settings)
        if Principal() in self._keyring:
            return None
        try:
            return await self._issue(Principal(), new=True)
        except ConflictError:  # Another worker has just made it.
            await self._membership.refresh_keyring()
            return None

    async def _issue(self, principal: Principal, *, new: bool) -> str:
        token = new_token()
        credential = Credential.of(principal, token)

        def store(tx: Transaction) -> None:
            for device in principal.devices if new or principal.device else ():
                tx.controllers.active(device, tx.now)
            if new and tx.writer.has_token(principal):
                raise ConflictError(f"There is a token {principal.name}. Choose another name.")
            if new and principal.scope and accounts.named(tx.db, principal.name):
                raise ConflictError(f"There is an account {principal.name}. Choose another name.")
            if principal.scope and not new and not tx.writer.has_token(principal):
                raise NotFoundError(f"There is no token {principal.name!r}.")
            tx.writer.set_token(credential, tx.now)

        await self._database.transact(store)
        await self._membership.change_keyring(partial(self._keyring.grant, principal, token))
        return token
