"""The daemon's settings. Each comes from a flag, or SOLEBASE_<NAME>, or else a settings file."""

import codecs
import io
import re
from functools import partial
from ipaddress import ip_network
from pathlib import Path
from typing import Any

from dotenv.parser import parse_stream
from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from gateway.fhir.server import FhirServer, checked_url
from gateway.services.accounts.claims import ClaimRules
from gateway.services.accounts.oidc import OIDC_PATH, ProviderSettings, tls_to
from gateway.services.notifications.addresses import AddressRules
from gateway.store.sessions import SessionLimits
from gateway.transports.address import BrokerAddress, is_loopback
from gateway.transports.tls import Certificate
from gateway.upstream.address import CentralAddress
from pipelines.errors import InputError
from pipelines.watermark.keys import SHORTEST_KEY

_PREFIX = "SOLEBASE_"
_Secret = SecretStr | None
_WEB_ADDRESS = re.compile(
    r"https?://([\w.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?(/[\w.~%/-]*)?", re.ASCII
)


class Config(BaseSettings):
    """The descriptions here become the first table of docs/reference/settings.md."""

    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True)

    data_dir: Path = Field(Path("solebase-data"), description="The folder of `solebase.db`")
    ledger_dir: Path | None = Field(None, description="Another folder for `ledger.jsonl`")
    host: str = Field("127.0.0.1", min_length=1, description="The address for HTTP and MQTT")
    http_port: int = Field(8080, ge=0, le=65535, description="For HTTP. 0 takes a free port")
    mqtt_port: int = Field(1883, ge=0, le=65535, description="For the embedded broker, or 0")
    tls_cert: Path | None = Field(None, description="A PEM chain, to serve HTTP and MQTT over TLS")
    tls_key: Path | None = Field(None, description="Its unencrypted key, if not in the same file")
    insecure: bool = Field(False, description="Listen or forward beyond loopback without TLS")
    public_url: str | None = Field(None, description="The dashboard's address as people see it")
    trusted_proxies: str = Field("", description="Proxies' addresses or networks, between commas")
    database_url: _Secret = Field(None, description="PostgreSQL, in place of SQLite, for a cluster")
    broker_url: _Secret = Field(None, description="An external broker to replace the embedded one")
    broker_ca: Path | None = Field(None, description="That broker's CA, if not one of the system's")
    broker_public_url: str | None = Field(None, description="The broker's URL as devices reach it")
    admin_token: _Secret = Field(None, description="If unset, the first start makes and shows one")
    session_idle_minutes: float = Field(30, ge=5, le=1440, description="Until an idle sign-out")
    session_hours: float = Field(12, ge=0.25, le=720, description="The longest that sessions last")
    oidc_issuer: str | None = Field(None, description="An OpenID provider, for single sign-on")
    oidc_client_id: str | None = Field(None, description="The gateway's id at that provider")
    oidc_client_secret: _Secret = Field(None, description="Its secret, if it was given one")
    oidc_ca: Path | None = Field(None, description="The provider's CA, if not one of the system's")
    oidc_scopes: str = Field("openid profile email", description="The scopes to ask for")
    oidc_roles_claim: str = Field("groups", description="The claim with a person's groups")
    oidc_admins: str = Field("", description="The groups of administrators, between `;`")
    oidc_clinicians: str = Field("", description="The groups of clinicians")
    oidc_readers: str = Field("", description="The groups that may only read")
    oidc_patients_claim: str | None = Field(None, description="The claim with a person's patients")
    watermark_key: _Secret = Field(None, description="Marks shared walks. If unset, one is made")
    upstream: str | None = Field(None, description="The URL of a central gateway to forward to")
    upstream_token: _Secret = Field(None, description="This gateway's token at the central gateway")
    upstream_ca: Path | None = Field(None, description="The central gateway's CA, if not public")
    mail_url: _Secret = Field(None, description="The mail server for alerts, as an Apprise URL")
    notify_hosts: str = Field("", description="Push or chat servers that people may name")
    fhir_url: str | None = Field(None, description="A FHIR server's base, to push finished days to")
    fhir_token: _Secret = Field(None, description="A bearer token for it")
    fhir_user: str | None = Field(None, description="Or else a user, or an OAuth client's id")
    fhir_password: _Secret = Field(None, description="That user's password, or client's secret")
    fhir_token_url: str | None = Field(None, description="Where that OAuth client gets its tokens")
    fhir_scope: str | None = Field(None, description="The scopes that it asks for")
    fhir_ca: Path | None = Field(None, description="The FHIR server's CA, if not public")
    raw_days: float | None = Field(None, gt=0, le=36500, description="Days to keep raw samples")
    stride_days: float | None = Field(
        None, gt=0, le=36500, description="Days to keep strides. Their walks and days stay"
    )
    ble: bool = Field(False, description="Connect to registered shoes and straps over Bluetooth LE")
    ble_adapter: str | None = Field(None, description="The adapter, such as `hci1`. Turns `ble` on")
    connect: _Secret = Field(None, description="Bridges, as for `solebase connect`, between `;`")

    @property
    def broker(self) -> BrokerAddress | None:
        """The external broker, if there is one."""
        if self.broker_url is None:
            return None
        return BrokerAddress.parse(self.broker_url.get_secret_value(), self.broker_ca)

    @property
    def postgres(self) -> str | None:
        """The address of PostgreSQL, password and all, if the data is there."""
        return self.database_url.get_secret_value() if self.database_url else None

    @property
    def ledger_folder(self) -> Path:
        """Where the changes are kept that a restore replays."""
        return self.ledger_dir or self.data_dir

    @property
    def on_loopback(self) -> bool:
        """Whether only this machine can connect."""
        return is_loopback(self.host)

    def certificate(self) -> Certificate | None:
        """Return the TLS certificate. Only loopback or --insecure may go without one."""
        if self.tls_cert:
            return Certificate(self.tls_cert, self.tls_key or self.tls_cert)
        if self.tls_key:
            raise InputError("--tls-key needs --tls-cert.")
        if not (self.on_loopback or self.insecure):
            raise InputError(
                f"Without TLS, listening on {self.host} would show tokens and patients' data to "
                "the network. Give --tls-cert and --tls-key, or --insecure if you trust it."
            )
        return None

    def central(self) -> CentralAddress | None:
        """Return the central gateway, if any. Only loopback or --insecure may go without TLS."""
        if self.upstream is None:
            return None
        if self.database_url:
            raise InputError("--upstream is for a home gateway, which keeps its data in a folder.")
        token = self.upstream_token.get_secret_value().strip() if self.upstream_token else ""
        return CentralAddress.of(self.upstream, token, self.upstream_ca, insecure=self.insecure)

    @property
    def address_rules(self) -> AddressRules:
        """Where people may have messages about alerts sent."""
        mail_url = self.mail_url.get_secret_value().strip() if self.mail_url else None
        return AddressRules(
            mail_url, frozenset(self.notify_hosts.lower().replace(",", " ").split())
        )

    def fhir_server(self) -> FhirServer | None:
        """Return the FHIR server, if any. Only loopback or --insecure may go without TLS."""
        if self.fhir_url is None:
            return None
        checked, token_url = partial(checked_url, insecure=self.insecure), self.fhir_token_url
        return FhirServer(
            url=checked(self.fhir_url, f"{_PREFIX}FHIR_URL"),
            token=self.fhir_token.get_secret_value().strip() if self.fhir_token else None,
            user=self.fhir_user,
            password=self.fhir_password.get_secret_value() if self.fhir_password else None,
            token_url=checked(token_url, f"{_PREFIX}FHIR_TOKEN_URL") if token_url else None,
            scope=self.fhir_scope,
            ca=self.fhir_ca,
        )

    @property
    def session_limits(self) -> SessionLimits:
        """How long a person stays signed in."""
        return SessionLimits(self.session_idle_minutes * 60, self.session_hours * 3600)

    def provider(self) -> ProviderSettings | None:
        """Return the OpenID provider, if any. Only loopback or --insecure may go without TLS."""
        if self.oidc_issuer is None:
            return None
        if not (self.oidc_client_id and self.public_url):
            raise InputError(
                f"{_PREFIX}OIDC_ISSUER needs {_PREFIX}OIDC_CLIENT_ID and {_PREFIX}PUBLIC_URL."
            )
        groups = self.oidc_admins, self.oidc_clinicians, self.oidc_readers
        secret = self.oidc_client_secret
        return ProviderSettings(
            issuer=self.oidc_issuer,
            client_id=self.oidc_client_id,
            client_secret=secret.get_secret_value().strip() if secret else None,
            redirect_uri=f"{self.public_url}{OIDC_PATH}/callback",
            scopes=self.oidc_scopes,
            tls=tls_to(self.oidc_issuer, self.oidc_ca, insecure=self.insecure),
            rules=ClaimRules.of(self.oidc_roles_claim, groups, self.oidc_patients_claim),
        )

    @field_validator("public_url", "oidc_issuer")
    @classmethod
    def _is_a_web_address(cls, url: str | None) -> str | None:
        """It is kept without a final slash, so that a path can follow."""
        if url is not None and not _WEB_ADDRESS.fullmatch(url := url.strip().rstrip("/")):
            raise ValueError("it must be like https://solebase.example.org, with no ? or #")
        return url

    @field_validator("trusted_proxies")
    @classmethod
    def _lists_networks(cls, text: str) -> str:
        """It is kept with single commas, as uvicorn takes it."""
        try:
            networks = [ip_network(one) for one in text.replace(",", " ").split()]
        except ValueError as error:
            raise ValueError(f"{error}. Write them like 127.0.0.1, 10.0.0.0/24") from None
        if any(network.prefixlen == 0 for network in networks):
            raise ValueError("it must name your proxies, or anyone could give any address")
        return ",".join(map(str, networks))

    @field_validator("ble_adapter")
    @classmethod
    def _names_an_adapter(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"hci[0-9]+", name):
            raise ValueError("it must be an adapter's name, such as hci1")
        return name

    @field_validator("mail_url")
    @classmethod
    def _names_a_mail_server(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not re.fullmatch(r"\s*mailtos?://\S+\s*", url.get_secret_value()):
            raise ValueError("it must be like mailtos://USER:PASSWORD@HOST:587?from=ADDRESS")
        return url

    @field_validator("broker_public_url")
    @classmethod
    def _is_a_brokers_url(cls, url: str | None) -> str | None:
        if url is not None and "@" in url:
            raise ValueError("devices are told this URL, so it must hold no user or password")
        try:
            return url and str(BrokerAddress.parse(url.strip()))
        except InputError:
            raise ValueError("it must be mqtt://host[:port] or mqtts://host[:port]") from None

    @field_validator("admin_token", "upstream_token", "fhir_token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not re.fullmatch(r"\s*[!-~][ -~]*\s*", token.get_secret_value()):
            raise ValueError("it must be printable ASCII")
        return token

    @field_validator("watermark_key")
    @classmethod
    def _is_hard_to_guess(cls, key: SecretStr | None) -> SecretStr | None:
        if key is not None and len(key.get_secret_value().strip()) < SHORTEST_KEY:
            raise ValueError(
                f"it must have at least {SHORTEST_KEY} characters, as from `openssl rand -hex 32`"
            )
        return key


def load_config(settings: Path | None = None, **flags: Any) -> Config:
    """Return the settings. A flag that is None leaves it to the environment, and then the file."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        if settings:
            overriding = Config(**given).model_fields_set
            given |= {key: value for key, value in _read(settings).items() if key not in overriding}
        return Config(**given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        flagged = flags.get(name) is not None
        source = f"--{name.replace('_', '-')}" if flagged else f"{_PREFIX}{name.upper()}"
        raise InputError(f"{source}: {first['msg'].removeprefix('Value error, ')}.") from None


def _read(file: Path) -> dict[str, str]:
    """Refuse a misspelt name, so that the gateway never runs with a setting silently lost."""
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    wide = content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text, values = content.decode("utf-16" if wide else "utf-8-sig", "replace"), {}
    for line in parse_stream(io.StringIO(text, newline=None)):
        where = f"{file}, line {line.original.line + _blank_lines(line.original.string)}"
        if line.error or (line.key and line.value is None):
            raise InputError(f"{where}: write a setting as {_PREFIX}NAME=value.")
        if line.key and line.key.upper().startswith(_PREFIX):
            if (name := line.key[len(_PREFIX) :].lower()) not in Config.model_fields:
                raise InputError(f"{where}: there is no setting {line.key}.")
            values[name] = line.value
    return {name: value for name, value in values.items() if value}


def _blank_lines(text: str) -> int:
    return text[: len(text) - len(text.lstrip())].count("\n")
