"""The lines of a CSV, in which text stays text in a spreadsheet and numbers stay numbers.

Every table that may hold a person's or a device's text is written through `line`.
"""

import re
from collections.abc import Iterable
from datetime import date, datetime
from numbers import Number

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
_SIGN = r"[=+\-@\uff1d\uff0b\uff0d\uff20]"
_FORMULA = re.compile(rf'[\s\ufeff"]*{_SIGN}|[\t\r\n]')
# A spreadsheet that splits at semicolons or tabs sees our quotes in the middle of its own cells,
# and ignores them. So its cells may begin after any of those, or after a line break.
_GAP = re.compile(rf'(?P<gap>[\s\ufeff";]+)(?P<sign>{_SIGN}?)')
_SEPARATOR = re.compile(r"[;\t\r\n]")
_NEEDS_QUOTES = re.compile(r'[,";\t\r\n]')
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,10}")
_NUMBER_OR_DATE = re.compile(r"\s*[.,]?[0-9][0-9.,/:eE+% -]*")


def cell(value: object) -> object:
    """An apostrophe guards text that would run as a formula, or change into a number or a date.

    A control character other than a tab or a line break becomes U+FFFD.
    """
    match value:
        case bool():
            return str(value).lower()
        case datetime():
            return value.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        case None | float() | int() | Number() | date():
            return value
        case list() | tuple():
            return cell(" ".join(map(str, value)))
    text = _CONTROL.sub("\ufffd", str(value))
    changes = _NUMBER_OR_DATE.fullmatch(text) and not _WHOLE_NUMBER.fullmatch(text)
    return ("'" if changes or _FORMULA.match(text) else "") + _GAP.sub(_guarded, text)


def line(values: Iterable[object]) -> str:
    """Return a row as RFC 4180 has it. Text with a semicolon or a tab is quoted too."""
    return (",".join(map(_written, values)) or '""') + "\r\n"


def _guarded(found: re.Match[str]) -> str:
    begins_a_cell = found["sign"] and _SEPARATOR.search(found["gap"])
    return f"{found['gap']}'{found['sign']}" if begins_a_cell else found[0]


def _written(value: object) -> str:
    if type(value) is float:  # Nearly every cell is.
        return repr(value)
    text = "" if value is None else str(cell(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
