"""The modelled power and battery life that `evaluate` and `compare` report."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli.output import console, table

if TYPE_CHECKING:
    from pipelines.energy.model import Energy
    from pipelines.energy.platform import Platform
    from pipelines.sampling.plan import Task
    from pipelines.sampling.schedule import Schedule

PlatformFile = Annotated[
    Path | None,
    typer.Option(
        help="A JSON file of the shoe's power draw and battery, for the energy model.",
        show_default="the HERMES shoe",
    ),
]


@dataclass(frozen=True)
class NamedPlatform:
    """The shoe's power draw and battery, from --platform or the default."""

    name: str
    platform: "Platform"

    @classmethod
    def read(cls, file: PlatformFile) -> "NamedPlatform":
        from api.cli.documents import read_document
        from pipelines.energy.platform import HERMES, Platform

        return cls(file.name, read_document(file, Platform)) if file else cls("HERMES", HERMES)

    def energy(self, task: "Task", share: float, schedules: Iterable["Schedule"]) -> "Energy":
        """Return what it costs to read a share of all samples, from the sensors scheduled."""
        from pipelines.energy.model import EnergyModel

        read = [sensor for schedule in schedules for epoch in schedule for sensor in epoch]
        cost = float(task.layout.costs[read].mean()) if read else None
        model = EnergyModel.of(self.platform, task.layout, task.rate_hz)
        return model.energy(share * task.layout.size, cost)

    def show(self, plans: Mapping[str, "Energy"]) -> None:
        """Print a row for each plan of one insole, and what reading everything would draw."""
        columns = ["sensing\nmW", "processing\nmW", "radio\nmW", "power\nmW", "saving\n%"]
        rows = ([label, *_cells(energy)] for label, energy in plans.items())
        shown = table("Energy (modelled, not measured)", ["plan", *columns, "battery\nhours"], rows)
        shown.collapse_padding = True
        console().print(shown)

        energy, platform = next(iter(plans.values())), self.platform
        console().print(
            f"Reading everything: {_number(energy.full_power_mw)} mW and "
            f"{_number(energy.full_battery_hours)} hours. Modelled on {self.name}, with a battery "
            f"of {platform.battery_mah:g} mAh and {100 * platform.stance_share:g} % of the time "
            "in stances."
        )
        if energy.full_radio_kbps > platform.radio_limit_kbps:
            console().print(
                f"That needs {_number(energy.full_radio_kbps)} kbit/s. The radio carries "
                f"{platform.radio_limit_kbps:g}, and its power beyond that is extrapolated."
            )


def _cells(energy: "Energy") -> list[str]:
    parts = energy.parts
    powers_mw = (parts.sensing_mw, parts.processing_mw, parts.radio_mw, energy.power_mw)
    return [*map(_number, powers_mw), f"{100 * energy.saving:.1f}", _number(energy.battery_hours)]


def _number(value: float) -> str:
    return f"{value:.1f}" if value >= 1 else f"{value:.2g}"
