"""How fast passwords may be tried, so that guessing is slow and yet a stranger locks nobody out.

One address may try a name more slowly than that name's own limit refills, so it alone can never
use that limit up. Many addresses can. A browser in which the password has worked before therefore
has a limit of its own, after OWASP's "device cookies".
"""

import hmac
import math
from base64 import urlsafe_b64encode
from ipaddress import IPv6Address, IPv6Network, ip_address

from gateway.errors import TooFastError
from gateway.store.accounts import key_of
from gateway.store.guesses import GuessLimit


class TooManyGuessesError(TooFastError):
    """No password is looked at until `wait_s` has passed."""

    def __init__(self, wait_s: float) -> None:
        self.wait_s = math.ceil(wait_s)
        minutes = math.ceil(wait_s / 60)
        wait = "a minute" if minutes == 1 else f"{minutes} minutes"
        super().__init__(f"There were too many wrong passwords. Try again in {wait}.")


def limits_of_a_stranger(name: str, address: str) -> list[GuessLimit]:
    """They are the same whether or not the name exists."""
    key, network = key_of(name), _network_of(address)
    return [
        GuessLimit(key=f"pair {network} {key}", burst=5, period_s=180),
        GuessLimit(key=f"name {key}", burst=20, period_s=60),
        GuessLimit(key=f"address {network}", burst=30, period_s=20),
    ]


def limits_of_a_known_browser(account: int) -> list[GuessLimit]:
    return [GuessLimit(key=f"known {account}", burst=5, period_s=60)]


def proof_of(hashed: str) -> str:
    """Return what a browser keeps to show that it has signed in with this password.

    It gives no hold on the password, since the hash's salt never leaves the database.
    """
    return urlsafe_b64encode(hmac.digest(hashed.encode(), b"known browser", "sha256")[:15]).decode()


def _network_of(address: str) -> str:
    """One machine can use all of an IPv6 network's 2⁶⁴ addresses."""
    try:
        parsed = ip_address(address)
    except ValueError:
        return address
    if isinstance(parsed, IPv6Address):
        return str(parsed.ipv4_mapped or IPv6Network((int(parsed), 64), strict=False))
    return address
