"""Refusing a change to what someone else has changed since the client read it.

A change may carry `if_unchanged`: some fields, with the values that the client last saw. Only those
are compared, so two people who change different fields do not get in each other's way.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from api.rest.field_errors import FieldProblem
from gateway.errors import ConflictError
from pipelines.errors import InputError

KEY = "if_unchanged"


class ChangedMeanwhileError(ConflictError):
    """Some fields no longer have the values that the client saw."""

    def __init__(self, fields: list[FieldProblem]) -> None:
        names = ", ".join(f"`{one.field}`" for one in fields)
        super().__init__(f"Someone else has changed {names} in the meantime. Nothing was saved.")
        self.fields = fields


def check_unchanged(seen: object, stored: object) -> None:
    """Raise unless `stored` has the values in `seen`. Call it in the change's own transaction."""
    if seen is None:
        return
    if not isinstance(seen, dict):
        raise InputError(f"`{KEY}` must hold fields and the values that they had.")
    if changed := list(_changed(seen, msgspec.json.decode(msgspec.json.encode(stored)), "")):
        raise ChangedMeanwhileError(changed)


def _changed(seen: Mapping[str, Any], stored: Mapping[str, Any], at: str) -> Iterator[FieldProblem]:
    for name, value in seen.items():
        if name not in stored:
            raise InputError(f"`{KEY}` names the unknown field {at + name[:64]!r}.")
        current = stored[name]
        if isinstance(value, dict) and isinstance(current, dict):
            yield from _changed(value, current, f"{at}{name}.")
        elif value != current:
            message = f"Someone else has {_what_became(current)} in the meantime."
            yield FieldProblem(at + name, message, current)


def _what_became(current: object) -> str:
    match current:
        case None | "":
            return "emptied this"
        case bool():
            return f"turned this {'on' if current else 'off'}"
        case int() | float():
            return f"changed this to {current:g}"
        case str():
            return f"changed this to “{current}”"
        case _:
            return "changed this"
