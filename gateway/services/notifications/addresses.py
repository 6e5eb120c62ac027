"""Which addresses a person may give, and Apprise's service for each.

An Apprise URL can name any host, read a file or write to the system's log. So a person may give
only an e-mail address, or a URL of a known push or chat service with a few harmless options. A
service that runs on a host of one's own needs that host in the operator's settings.
"""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from urllib.parse import unquote

from pipelines.errors import InputError

if TYPE_CHECKING:
    from apprise import NotifyBase

_MAILBOX = re.compile(r"[\w.+'-]{1,64}@[a-z0-9-]+(\.[a-z0-9-]+)*", re.ASCII | re.IGNORECASE)
_AT_ITS_MAKERS = {
    "NotifyDiscord": "Discord",
    "NotifyGoogleChat": "Google Chat",
    "NotifyPushBullet": "Pushbullet",
    "NotifyPushover": "Pushover",
    "NotifySlack": "Slack",
    "NotifyTelegram": "Telegram",
}
_AT_A_NAMED_HOST = {
    "NotifyGotify": "Gotify",
    "NotifyMatrix": "Matrix",
    "NotifyMattermost": "Mattermost",
    "NotifyNtfy": "ntfy",
    "NotifyRocketChat": "Rocket.Chat",
    "NotifySignalAPI": "Signal",
    "NotifyWorkflows": "Microsoft Teams",
}
_SERVICES = _AT_ITS_MAKERS | _AT_A_NAMED_HOST
_TEAMS_HOST = re.compile(r"[a-z0-9.-]+\.(logic\.azure|api\.powerplatform)\.com")
_CREDENTIALS = {"api-version", "auth", "key", "pa", "sig", "sp", "sv", "token"}
_OPTIONS = _CREDENTIALS | {"channel", "mode", "priority", "sound", "thread", "to", "topic"}


@dataclass(frozen=True)
class AddressRules:
    """The operator's mail server, as an Apprise URL, and the hosts that people's URLs may name."""

    mail_url: str | None = field(default=None, repr=False)
    hosts: frozenset[str] = frozenset()

    def name_of(self, address: str) -> str:
        """Return what to call an address on a screen, or raise InputError if it is not allowed."""
        service = self.service_for(address)
        if _MAILBOX.fullmatch(address):
            return address
        name, host = _SERVICES[type(service).__name__], _host_of(service)
        return f"{name} at {host}" if host in self.hosts else name

    def service_for(self, address: str) -> "NotifyBase":
        """Return what sends to an address, or raise InputError. This may block for a second."""
        if _MAILBOX.fullmatch(address):
            return self._mail_to(address)
        if "://" not in address or not address.isprintable() or " " in address:
            raise InputError("Give one e-mail address, or the URL of a push or chat service.")
        options = {unquote(name) for name in re.findall(r"[?&;]([^=&;]*)", address) if name}
        if refused := sorted(options - _OPTIONS):
            raise InputError(f"This URL may not have the option {refused[0][:40]!r}.")
        service = _instantiate(address)
        if service is None or type(service).__name__ not in _SERVICES:
            known = ", ".join(sorted(_SERVICES.values(), key=str.lower))
            raise InputError(f"This is not a whole URL of one of these services: {known}.")
        if (host := _host_of(service)) is not None and host not in self.hosts:
            raise InputError(
                f"Messages may not go to {host[:100]}. "
                "Whoever runs this gateway can allow it, with SOLEBASE_NOTIFY_HOSTS."
            )
        return service

    def _mail_to(self, mailbox: str) -> "NotifyBase":
        if self.mail_url is None:
            raise InputError(
                "This gateway has no mail server. "
                "Whoever runs it can name one, with SOLEBASE_MAIL_URL."
            )
        from apprise.plugins.email import NotifyEmail

        if isinstance(service := _instantiate(self.mail_url), NotifyEmail):
            # Not as the URL's `to`, in which Apprise would read o'neil@host as neil@host.
            service.targets = [(False, mailbox)]
            return service
        raise InputError("The gateway's SOLEBASE_MAIL_URL is not valid. Does it have a `from`?")


def _host_of(service: "NotifyBase") -> str | None:
    """Return the host that a URL chose, or None if the service is its makers' own."""
    kind, host = type(service).__name__, str(service.host).lower()
    in_the_cloud = kind == "NotifyNtfy" and getattr(service, "mode", None) == "cloud"
    at_microsoft = kind == "NotifyWorkflows" and _TEAMS_HOST.fullmatch(host)
    return None if kind in _AT_ITS_MAKERS or in_the_cloud or at_microsoft else host


def _instantiate(url: str) -> "NotifyBase | None":
    """Apprise's own icons are left out, since showing them would call on a third party."""
    from apprise import Apprise, AppriseAsset

    no_images = {"image_url_mask": "", "image_url_logo": "", "image_path_mask": False}
    asset = AppriseAsset(app_id="Solebase", app_desc="Solebase", app_url="", **no_images)  # type: ignore[arg-type]
    return Apprise.instantiate(url, asset=asset)
