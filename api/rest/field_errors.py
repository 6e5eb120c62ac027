"""Saying in plain words which field of a request is wrong, and how.

msgspec and pydantic describe a refused value in a programmer's terms. Here that becomes the
field's path and a sentence that a form can show beside the field. The problem's `detail` is for
programs and their authors, so it keeps the path in the form `$.limits[0].above`.
"""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import msgspec

_PLACE = re.compile(r" - at (?:`key` in )?`\$\.?([^`]*)`\.?$")
_LEADING_NAME = re.compile(r"`([a-z][\w.]*)` (?=must |is |cannot |lies )")
_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a set of named fields",
    "date": "a date",
    "datetime": "a date and time",
}
_BOUNDS = {">": "more than", ">=": "at least", "<": "less than", "<=": "at most"}
_WHOLE, _NUMBER = "must be a whole number", "must be a number"
_DATE, _TIME = "must be a date, such as 2026-03-01", "must be a time, such as 2026-03-01T08:30:00Z"
_UNFIT = "holds a character that is not allowed here, or is not in the form that is needed"
_CHOICE = "is not one of the choices"
_FIXED = {
    r"Expected `str` matching regex": _UNFIT,
    r"Expected `\w+` of length >= 1$": "must not be empty",
    r"Expected `datetime` with a timezone": "must give its time zone, as in 2026-03-01T08:30:00Z",
    r"Expected `datetime` with no timezone": "must not give a time zone",
    r"Invalid RFC3339 encoded datetime|Invalid epoch timestamp|Timestamp is out of range": _TIME,
    r"Invalid RFC3339 encoded date": _DATE,
    r"Invalid (enum )?value ": _CHOICE,
    r"Number out of range|Integer value out of range": "is too large",
}
_OF_PYDANTIC = {
    "missing": "is needed",
    "int_parsing": _WHOLE,
    "int_from_float": _WHOLE,
    "float_parsing": _NUMBER,
    "finite_number": _NUMBER,
    "bool_parsing": "must be true or false",
    "greater_than": "must be more than {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be less than {lt}",
    "less_than_equal": "must be at most {le}",
    "string_too_long": "must have at most {max_length} characters",
    "string_too_short": "must have at least {min_length} characters",
    "string_pattern_mismatch": _UNFIT,
    "too_long": "must have at most {max_length} entries",
    "literal_error": "must be {expected}",
    "enum": "must be {expected}",
}


class FieldProblem(msgspec.Struct, omit_defaults=True):
    """One field that was refused."""

    field: str
    """Its path in the body, such as `limits[0].above`, or a parameter's name."""
    message: str
    current: Any = msgspec.UNSET
    """After a conflict, the value that is stored."""


def explain(message: str) -> tuple[str, list[FieldProblem]]:
    """Return an input error's message in plain words, and the field that it is about, if any."""
    place = _PLACE.search(message)
    path, said = (place[1], message[: place.start()]) if place else ("", message)
    said = said.removesuffix(".")
    if named := re.fullmatch(r"Object (missing required|contains unknown) field `(.*)`", said):
        needed, at = named[1].startswith("missing"), f" (at `$.{path}`)" * bool(path)
        fault = "is missing required" if needed else "has the unknown"
        message = "This is needed." if needed else "This is not a known field."
        problem = FieldProblem(_within(path, named[2]), message)
        return f"The request {fault} field `{named[2]}`{at}.", [problem]
    if demand := _demand_of(said):
        return _about(path, demand)
    detail = f"{said} (at `$.{path}`)." if path else message
    if name := _LEADING_NAME.match(said):
        return detail, [FieldProblem(_within(path, name[1]), f"This {said[name.end() :]}.")]
    return detail, [FieldProblem(path, f"{said}.")] if path else []


def explain_parameter(error: Mapping[str, Any]) -> tuple[str, list[FieldProblem]]:
    """The same for one of pydantic's errors, which are about a path's or query's parameters."""
    name = next((step for step in error["loc"][1:] if isinstance(step, str)), "")
    kind = error["type"]
    if kind in _OF_PYDANTIC:
        bounds = {key: _number(value) for key, value in error.get("ctx", {}).items()}
        return _about(name, _OF_PYDANTIC[kind].format_map(bounds), "")
    if kind.startswith("date"):
        return _about(name, _TIME if kind.startswith("datetime") else _DATE, "")
    return _about(name, f"is refused. {error['msg']}", "")


def _demand_of(said: str) -> str | None:
    """Return what one of msgspec's own messages asks of a value."""
    for pattern, demand in _FIXED.items():
        if re.match(pattern, said):
            return demand
    if found := re.fullmatch(r"Expected `\w+` ([<>]=?) (\S+)", said):
        return f"must be {_BOUNDS[found[1]]} {_number(float(found[2]))}"
    if found := re.match(
        r"Expected `(\w+)` of (at \w+ )?length (?:([<>]=) )?(\d+(?: to \d+)?)", said
    ):
        bound = f"{_BOUNDS[found[3]]} " if found[3] else found[2] or ""
        return f"must have {bound}{found[4]} {'characters' if found[1] == 'str' else 'entries'}"
    if found := re.fullmatch(r"Expected `\w+` that's a multiple of (\S+)", said):
        return f"must be a multiple of {_number(found[1])}"
    if found := re.fullmatch(r"Expected `([\w |]+)`(?:, got `\w+`)?", said):
        kinds = [_KINDS.get(kind, kind) for kind in found[1].split(" | ") if kind != "null"]
        return f"must be {' or '.join(kinds) or 'left out'}"
    return None


def _about(path: str, demand: str, root: str = "$.") -> tuple[str, list[FieldProblem]]:
    if not path:
        return f"The body {demand}.", []
    return f"`{root}{path}` {demand}.", [FieldProblem(path, f"This {demand}.")]


def _within(path: str, name: str) -> str:
    return f"{path}.{name}" if path else name


def _number(value: object) -> str:
    """Write a bound with no exponent."""
    if not isinstance(value, int | float):
        return str(value)
    return f"{Decimal(str(value)):,f}".removesuffix(".0")
