"""Rewrite the generated blocks of docs/reference from the product: `python -m docs.generate`.

A block lies between `<!-- NAME -->` and `<!-- /NAME -->`, and the text around it is left alone.
The routes and the device settings come from a temporary gateway's OpenAPI document, the commands
from the typer app, and the gateway's settings from `Config`.
"""

import json
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer

from api.cli.main import app_of
from gateway.config import Config
from rigs.daemon import Daemon

COMMAND = "python -m docs.generate"
REFERENCE = Path(__file__).parent / "reference"

Json = dict[str, Any]

_PAGING = {"limit", "after", "order", "since", "until"}
_DEVICE_SETTINGS = {
    "shoe": "Settings",
    "platform": "Platform",
    "motion": "MotionSettings",
    "waveform": "WaveformSettings",
}
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "maximum": "≤"}


def pages(openapi: Json) -> dict[Path, str]:
    """Return the text that each reference page should have."""
    api, cli = Api(openapi), typer.main.get_command(app_of())
    settings = {block: api.settings(schema) for block, schema in _DEVICE_SETTINGS.items()}
    blocks = {
        REFERENCE / "rest.md": {"routes": api.routes(), "responses": api.responses()},
        REFERENCE / "commands.md": {"commands": commands(cli)},
        REFERENCE / "settings.md": {"gateway": gateway_settings(cli), **settings},
    }
    return {page: fill(page.read_text(encoding="utf-8"), named) for page, named in blocks.items()}


def fill(text: str, blocks: dict[str, str]) -> str:
    """Return a page with new content in each of the named blocks."""
    for name, content in blocks.items():
        before, opening, rest = text.partition(f"<!-- {name} -->")
        _, closing, after = rest.partition(f"<!-- /{name} -->")
        if not closing:
            raise ValueError(f"The page needs the lines <!-- {name} --> and <!-- /{name} -->.")
        text = (
            f"{before}{opening}\n<!-- Written by `{COMMAND}`. -->\n\n{content}\n\n{closing}{after}"
        )
    return text


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(c.split()).replace("|", "\\|") for c in cells) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def _code(values: Iterable[Any]) -> str:
    return ", ".join(f"`{_literal(value)}`" for value in values)


def _literal(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.7g}" if value.is_integer() else f"{value:.4g}"
    return str(value) if isinstance(value, str | Path) else json.dumps(value)


class Api:
    """Tables from an OpenAPI document."""

    def __init__(self, document: Json) -> None:
        self._schemas: Json = document["components"]["schemas"]
        self._operations = [
            (method.upper(), path, operation)
            for path, methods in document["paths"].items()
            for method, operation in methods.items()
        ]

    def routes(self) -> str:
        """Return a table of routes for each tag."""
        by_tag: dict[str, list[list[str]]] = {}
        for method, path, operation in self._operations:
            row = [f"`{method} {path}`", operation["description"]]
            row += [self._takes(operation), self._returns(operation)]
            by_tag.setdefault(operation["tags"][0], []).append(row)
        header = ["Route", "What it does", "Takes", "Returns"]
        return "\n\n".join(f"### {tag}\n\n{_table(header, by_tag[tag])}" for tag in sorted(by_tag))

    def responses(self) -> str:
        """Return the fields of each schema that a route returns."""
        names = {
            name
            for *_, operation in self._operations
            for _, schema in _successes(operation)
            for name in self._names(schema)
        }
        rows = [[f"`{name}`", _code(self._schemas[name]["properties"])] for name in sorted(names)]
        return _table(["Schema", "Fields"], rows)

    def settings(self, schema: str) -> str:
        """Return a table of one struct's settings."""
        rows = []
        for name, field in self._schemas[schema]["properties"].items():
            default = field["default"]
            shown = "see below" if isinstance(default, dict) else _code([default])
            rows.append([f"`{name}`", shown, _values(field), _description(field)])
        return _table(["Setting", "Default", "Values", "Meaning"], rows)

    def _takes(self, operation: Json) -> str:
        query = [one for one in operation.get("parameters", []) if one["in"] == "query"]
        paged = {one["name"] for one in query} >= _PAGING
        names = [
            _field(one["name"], one["required"])
            for one in query
            if not (paged and one["name"] in _PAGING)
        ]
        names += ["[paging](#lists)"] if paged else []
        parts = [f"Query: {', '.join(names)}."] if names else []
        for media in operation.get("requestBody", {}).get("content", {}).values():
            parts.append(f"Body: {self._body(media.get('schema'))}.")
        return " ".join(parts)

    def _body(self, schema: Json | None) -> str:
        if schema is None:
            return "bytes"
        if schema.get("type") == "array":
            return "a list"
        forms = []
        for name in self._names(schema):
            fields, required = self._schemas[name]["properties"], self._schemas[name]["required"]
            forms.append(", ".join(_field(field, field in required) for field in fields))
        return "; or ".join(forms) or "an object"

    def _returns(self, operation: Json) -> str:
        answers = []
        for status, schema in _successes(operation):
            listed = "list of " if schema.get("type") == "array" or _is_page(schema) else ""
            answers.append(f"{status} {listed}{_code(self._names(schema))}".strip())
        return "; ".join(answers)

    def _names(self, schema: Json) -> list[str]:
        """The schemas that this one stands for, looking inside unions, arrays and pages."""
        if _is_page(schema):
            return self._names(self._schemas[_target(schema)]["properties"]["items"])
        if "$ref" in schema:
            return [_target(schema)]
        inner = [schema["items"]] if "items" in schema else schema.get("anyOf", [])
        return [name for one in inner for name in self._names(one)]


def _successes(operation: Json) -> Iterator[tuple[str, Json]]:
    for status, response in operation["responses"].items():
        if status.startswith("2"):
            yield status, response.get("content", {}).get("application/json", {}).get("schema", {})


def _target(schema: Json) -> str:
    return str(schema.get("$ref", "")).rpartition("/")[2]


def _is_page(schema: Json) -> bool:
    return _target(schema).startswith("Page_")


def _field(name: str, required: bool) -> str:
    return f"**`{name}`**" if required else f"`{name}`"


def _description(field: Json) -> str:
    forms = [field, *field.get("anyOf", [])]
    return next((form["description"] for form in forms if "description" in form), "")


def _values(field: Json) -> str:
    if "anyOf" in field:
        return ", or ".join(map(_values, field["anyOf"]))
    if "enum" in field:
        return _code(field["enum"])
    bounds = [f"{sign} {_literal(field[key])}" for key, sign in _BOUNDS.items() if key in field]
    return ", ".join([field.get("type", "object"), *bounds])


def commands(cli: Any) -> str:
    """Return an index of the commands by group, and then each command's options."""
    groups: dict[str, list[tuple[str, Any]]] = {}
    for word, command in cli.commands.items():
        inner = {f"{word} {name}": one for name, one in getattr(command, "commands", {}).items()}
        groups.setdefault(command.rich_help_panel, []).extend((inner or {word: command}).items())
    index = [
        [group, ", ".join(f"[{name}](#solebase-{name.replace(' ', '-')})" for name, _ in members)]
        for group, members in groups.items()
    ]
    sections = [_table(["Group", "Commands"], index)]
    for group, members in groups.items():
        sections += [f"## {group}", *(_command(name, command) for name, command in members)]
    return "\n\n".join(sections)


def _command(name: str, command: Any) -> str:
    rows = [[_spelling(one), _default(one), _help(one)] for one in command.params if not one.hidden]
    table = _table(["Argument or option", "Default", "Meaning"], rows)
    return f"### solebase {name}\n\n{command.help}\n\n{table}"


def _spelling(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        name = parameter.metavar or parameter.name.upper()
        return f"`{name}...`" if parameter.nargs == -1 else f"`{name}`"
    return _code([*parameter.opts, *parameter.secondary_opts])


def _default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    if parameter.envvar:
        return f"`${parameter.envvar}`"
    if isinstance(parameter.show_default, str):
        return parameter.show_default
    if parameter.default is None or parameter.default is False:
        return ""
    return "on" if parameter.default is True else _code([parameter.default])


def _help(parameter: Any) -> str:
    text = re.sub(r"([<*])", r"\\\1", parameter.help or "")
    if get_origin(kind := parameter.type_descriptor.annotation) is Literal:
        text += f" One of {_code(get_args(kind))}."
    if parameter.multiple and "repeat" not in text:
        text += " May be repeated."
    return text


def gateway_settings(cli: Any) -> str:
    """Return a table of `Config`'s fields, each with its flag of `serve` if it has one."""
    flags = {one.name: one.opts for one in cli.commands["serve"].params}
    rows = [
        [
            f"`{Config.model_config['env_prefix']}{name.upper()}`",
            _code(flags.get(name, [])),
            "" if field.default is None else _code([field.default]),
            field.description or "",
        ]
        for name, field in Config.model_fields.items()
    ]
    return _table(["Variable", "Flag", "Default", "Meaning"], rows)


def main() -> None:
    """Rewrite the pages that are out of date, and name them."""
    with tempfile.TemporaryDirectory() as folder, Daemon(Path(folder)) as gateway:
        openapi = gateway.get("/openapi.json")
    for page, text in pages(openapi).items():
        if text != page.read_text(encoding="utf-8"):
            page.write_text(text, encoding="utf-8")
            print(f"Rewrote docs/reference/{page.name}")


if __name__ == "__main__":
    main()
