"""Keeping clinicians' notes from the patient, unless a note was written for them to read."""

from typing import Any, TypeVar

from msgspec import Struct, structs

from gateway.tokens import Principal

Shown = TypeVar("Shown")


def may_be_patient(principal: Principal) -> bool:
    """Whether this is the kind of access that patients and their carers are given."""
    return principal.role == "read-only" and principal.patients is not None


def for_reader(shown: Shown, principal: Principal) -> Shown:
    """Return a response's body, with each `note` in it emptied that the reader may not read."""
    return without_private(shown) if may_be_patient(principal) else shown


def without_private(value: Any) -> Any:
    """Empty each struct's `note`, however deep it lies, unless the struct is `shared`."""
    if isinstance(value, list | tuple):
        items = [without_private(item) for item in value]
        return value if all(new is old for new, old in zip(items, value, strict=True)) else items
    if not isinstance(value, Struct):
        return value
    fields = structs.asdict(value)
    shown = {name: without_private(field) for name, field in fields.items()}
    if fields.get("note") and not fields.get("shared"):
        shown["note"] = ""
    changed = {name: field for name, field in shown.items() if field is not fields[name]}
    return structs.replace(value, **changed) if changed else value
