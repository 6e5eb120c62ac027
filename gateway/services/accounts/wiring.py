"""The services of accounts, built together."""

from gateway.ingest.database import Database
from gateway.services.accounts.management import AccountService
from gateway.services.accounts.oidc import OpenIdProvider, ProviderSettings
from gateway.services.accounts.passwords import Passwords
from gateway.services.accounts.sign_in import SignInService
from gateway.store.sessions import SessionLimits


class People:
    """`provider` is None without single sign-on."""

    def __init__(
        self, database: Database, limits: SessionLimits, provider: ProviderSettings | None
    ) -> None:
        passwords = Passwords()
        self.accounts = AccountService(database, passwords)
        self.sign_in = SignInService(database, passwords, limits)
        self.provider = OpenIdProvider(provider) if provider else None
