"""What programs can use of Solebase, as plain data that two versions can be compared by."""

import csv
import inspect
import io
import pkgutil
from typing import Literal, get_args, get_origin

import msgspec
import typer

from api.cli.main import app_of
from gateway.config import Config

DOCUMENTED = (
    "pipelines.energy.model:EnergyModel",
    "pipelines.energy.model:EnergyModel.energy",
    "pipelines.energy.model:EnergyModel.most_samples",
    "pipelines.energy.platform:Platform",
    "pipelines.energy.platform:Platform.power_to_last",
    "pipelines.harvesting.insole:Insole",
    "pipelines.harvesting.insole:Insole.run",
    "pipelines.harvesting.learning:learn",
    "pipelines.harvesting.parameters:Harvester",
    "pipelines.harvesting.table:Table.in_samples",
    "pipelines.harvesting.table:switch",
    "pipelines.outliers.checks:follow",
    "pipelines.sampling.field.model:FieldModel.schedule",
    "pipelines.sampling.plan:Plan.without",
    "pipelines.sampling.plan:Task",
    "pipelines.sampling.planners:learn",
    "solebase:Client",
    "solebase:Client.close",
    "solebase:Client.contrast",
    "solebase:Client.days",
    "solebase:Client.follow",
    "solebase:Client.get",
    "solebase:Client.items",
    "solebase:Client.strides",
    "solebase:Client.walks",
    "solebase:CustomPlan",
    "solebase:Task",
    "solebase:compare",
    "solebase:contrast",
    "solebase:plot_sole",
    "solebase:plot_walk",
    "solebase:read",
    "solebase:read_all",
    "solebase:strides",
    "solebase:walks",
)
"""The Python functions and classes that the manual names."""


def commands(command=None, name="solebase"):
    """Return each command's arguments in order, and its flags with their defaults and choices."""
    command = command or typer.main.get_command(app_of())
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    flags = {
        flag: {
            "takes_value": not one.is_flag,
            "default": msgspec.to_builtins(one.default, enc_hook=str),
            "choices": dict.fromkeys(_choices(one), True),
        }
        for one in command.params
        if one not in arguments
        for flag in (*one.opts, *one.secondary_opts)
    }
    required = [one.name for one in command.params if one.required]
    found = {name: {"arguments": [one.name for one in arguments], "flags": flags}}
    found[name]["required"] = required
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    return found


def _choices(option):
    kind = option.type_descriptor.annotation
    return map(str, get_args(kind)) if get_origin(kind) is Literal else ()


def settings():
    """Return each of the daemon's settings with its default."""
    prefix = Config.model_config["env_prefix"]
    return {
        prefix + name.upper(): msgspec.to_builtins(field.default, enc_hook=str)
        for name, field in Config.model_fields.items()
    }


def signatures(names):
    """Return the parameters of Python functions and classes: by position, by keyword, required."""
    found = {}
    for name in names:
        parameters = inspect.signature(pkgutil.resolve_name(name)).parameters.values()
        found[name] = {
            "positional": [one.name for one in parameters if one.kind != one.KEYWORD_ONLY],
            "keywords": {one.name: True for one in parameters if one.kind != one.POSITIONAL_ONLY},
            "required": [one.name for one in parameters if one.default is one.empty],
        }
    return found


def content_of(response):
    """Return a response's JSON, or the rows of its CSV by column."""
    if response.headers["content-type"].startswith("text/csv"):
        return {"items": list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))}
    return response.json()
