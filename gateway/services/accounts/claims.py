"""What an OpenID provider's claims make of a person: a name, a role and patients. No I/O."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, get_args

from gateway.protocol.topics import DEVICE_ID
from gateway.store.accounts import LONGEST_NAME
from gateway.store.rows import as_text
from gateway.tokens import PersonRole
from pipelines.errors import InputError

ALL_PATIENTS = "*"

_NAME_CLAIMS = ("preferred_username", "email", "name", "sub")
_MOST_PATIENTS = 1000


@dataclass(frozen=True)
class ProviderPerson:
    """Someone for whom the provider vouches. Without a role they are not let in."""

    identity: str
    """The issuer and the subject. A name or an e-mail address can pass to another person."""
    name: str
    role: PersonRole | None
    patients: tuple[str, ...] | None
    groups: tuple[str, ...]


@dataclass(frozen=True)
class ClaimRules:
    """Which groups have which role, the highest role first, and where the claims are."""

    roles_claim: str
    groups: Mapping[PersonRole, frozenset[str]]
    patients_claim: str | None

    @classmethod
    def of(cls, roles_claim: str, groups: Sequence[str], patients_claim: str | None) -> Self:
        """Read the groups of administrators, clinicians and readers, each between semicolons."""
        named = [frozenset(map(str.strip, one.split(";"))) - {""} for one in groups]
        if not any(named):
            raise InputError(
                "Single sign-on would let nobody in. Name a group in SOLEBASE_OIDC_ADMINS, "
                "SOLEBASE_OIDC_CLINICIANS or SOLEBASE_OIDC_READERS."
            )
        return cls(roles_claim, dict(zip(get_args(PersonRole), named, strict=True)), patients_claim)

    def are_answered_by(self, claims: Mapping[str, object]) -> bool:
        """Whether these claims hold all that is needed, so that no more need be fetched."""
        named = any(claims.get(name) for name in _NAME_CLAIMS[:-1])
        needed = filter(None, (self.roles_claim, self.patients_claim))
        return named and all(_values(claims, name) for name in needed)

    def person_of(self, claims: Mapping[str, object]) -> ProviderPerson:
        groups = _values(claims, self.roles_claim)
        role = next((role for role, its in self.groups.items() if its.intersection(groups)), None)
        names = (_tidy(name) for claim in _NAME_CLAIMS for name in _values(claims, claim))
        return ProviderPerson(
            identity=as_text([claims["iss"], claims["sub"]]),
            name=next(filter(None, names), "person"),
            role=role,
            patients=None if role == "admin" else self._patients(claims),
            groups=groups,
        )

    def _patients(self, claims: Mapping[str, object]) -> tuple[str, ...] | None:
        """A claim that is missing gives no patient, so that a provider's mistake opens none."""
        if self.patients_claim is None:
            return None
        values = _values(claims, self.patients_claim)
        ids = dict.fromkeys(one for value in values for one in value.replace(",", " ").split())
        if ALL_PATIENTS in ids:
            return None
        return tuple(one for one in ids if re.match(DEVICE_ID, one))[:_MOST_PATIENTS]


def _values(claims: Mapping[str, object], name: str) -> tuple[str, ...]:
    """Return a claim's strings. Dots lead into an object, unless a claim has that very name."""
    found = claims.get(name)
    if found is None and "." in name:
        outer, _, rest = name.partition(".")
        return _values(inner, rest) if isinstance(inner := claims.get(outer), Mapping) else ()
    values = found if isinstance(found, list) else [found]
    return tuple(str(one) for one in values if type(one) in (str, int))


def _tidy(name: str) -> str:
    """Leave room for the number that tells two people of one name apart."""
    visible = "".join(one if one.isprintable() else " " for one in name[: LONGEST_NAME - 10])
    return " ".join(visible.split())
