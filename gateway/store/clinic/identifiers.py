"""A patient's number in a hospital's own records."""

import re
from typing import Annotated

from msgspec import Meta, Struct

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:[!-{}~]+")  # A search puts `|` after the system.
_OID = re.compile(r"[0-2](\.(0|[1-9][0-9]*))+")


class HospitalIdentifier(Struct, frozen=True):
    """As FHIR's Identifier: `system` is a URI for the hospital's numbering, `value` the number."""

    system: Annotated[str, Meta(min_length=1, max_length=200)]
    value: Annotated[str, Meta(min_length=1, max_length=100)]

    def __post_init__(self) -> None:
        if _OID.fullmatch(self.system):
            raise ValueError(f"`system` must be a URI. Write an OID as urn:oid:{self.system}")
        if not _URI.fullmatch(self.system):
            raise ValueError("`system` must be a URI, such as https://hospital.example/mrn")
        if not self.value.isprintable() or self.value != self.value.strip():
            raise ValueError("`value` must be printable, with no space at either end")
