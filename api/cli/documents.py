"""Reads hand-written JSON files, with errors that say where the mistake is."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from api.cli.output import remark
from pipelines.errors import InputError
from pipelines.recordings.tables.text import read_text

Document = TypeVar("Document", bound=msgspec.Struct)

MAX_DOCUMENT_BYTES = 4 << 20
_NAME_SHOWN = 64
_IGNORED_SHOWN = 5


def read_document(path: Path, kind: type[Document]) -> Document:
    """Read a JSON file as a struct. A misspelt field is refused; other unknown ones are named."""
    text = read_text(path, MAX_DOCUMENT_BYTES)
    try:
        raw = json.loads(text, object_pairs_hook=_without_repeats, parse_int=float)
        ignored = list(dict.fromkeys(_unknown_fields(raw, inspect.type_info(kind))))
        document = msgspec.convert(raw, kind, strict=False)
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not JSON. {_syntax_problem(error)}") from error
    except RecursionError as error:
        raise InputError(f"{path}: the JSON is nested too deeply.") from error
    except UnicodeError as error:
        raise InputError(f"{path}: a \\u escape stands for no character.") from error
    except (InputError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: {_problem(error)}") from error
    if ignored:
        names = ", ".join(repr(name[:_NAME_SHOWN]) for name in ignored[:_IGNORED_SHOWN])
        remark(f"{path}: ignored the unknown field{'s' * (len(ignored) > 1)} {names}.")
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        raise InputError(f"The field {name[:_NAME_SHOWN]!r} is given twice{_owner(fields)}.")
    return fields


def _unknown_fields(raw: object, expected: inspect.Type) -> Iterator[str]:
    """Yield the unknown fields. One that resembles a missing field is an error."""
    if isinstance(expected, inspect.VarTupleType) and isinstance(raw, list):
        for item in raw:
            yield from _unknown_fields(item, expected.item_type)
    elif isinstance(expected, inspect.StructType) and isinstance(raw, dict):
        known = {field.encode_name: field.type for field in expected.fields}
        for name, value in raw.items():
            if name in known:
                yield from _unknown_fields(value, known[name])
            elif meant := get_close_matches(name.lower(), known.keys() - raw, n=1, cutoff=0.75):
                raise InputError(f"Unknown field {name!r}{_owner(raw)}. Did you mean {meant[0]!r}?")
            else:
                yield name


def _owner(fields: dict[str, Any]) -> str:
    name = fields.get("id")
    return f" in {name[:_NAME_SHOWN]!r}" if isinstance(name, str) else ""


def _syntax_problem(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if not rest.strip():
        return "It ends too soon. Is a closing bracket missing?"
    if rest.startswith(("//", "/*", "#")):
        return "Remove the comment."
    if before.endswith(",") and rest.startswith(("]", "}")):
        return f"Remove the comma before the {rest[0]}."
    return f"{error.msg.removesuffix(' at')} at {rest[:12]!r}."


def _problem(error: Exception) -> str:
    if isinstance(own := error.__cause__ or error, InputError):
        return str(own)
    found = re.fullmatch(r"(.*) - at `\$\.(.*)`", str(error))
    return f"{found[2]}: {found[1]}." if found else f"{error}."
