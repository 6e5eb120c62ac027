"""What `solebase harvest` reports, as JSON and as tables."""

from collections.abc import Sequence
from statistics import fmean, median

import numpy as np
from msgspec import Struct

from api.cli.output import console, table
from pipelines.gait.layout import Foot
from pipelines.harvesting.cycle import NEVER
from pipelines.harvesting.evaluation import HarvestResult, Scored, mean_of, usual_stride_s
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.table import Rule, Table, switch
from pipelines.recordings.recording import Stance

PUBLISHED_MJ = (60, 120)
"""The range for one stride in Goudar 2013, table 6.1, which is also modelled."""
_BEST_SHOWN = 10


class PlacedGenerator(Struct, frozen=True, kw_only=True):
    """One generator, with its yield on the training strides."""

    sensor: int
    region: str
    x: float
    y: float
    layers: int
    voltage_v: int
    yield_mj: float
    charge_s: float | None
    """The median time of charging, from foot strike."""
    charge_by: list[int]
    """The sensors whose readings decide. Without any, the time is fixed."""
    discharge_by: list[int]
    """Without any, the discharge comes in the swing."""


class Report(Struct, frozen=True, kw_only=True):
    """Energies are for one stride of one foot. See docs/research/harvesting.md."""

    modelled: bool = True
    foot: Foot
    strides: int
    stride_s: float
    mechanical_mj: float
    perfect_mj: float
    needed_mj: float
    methods: dict[str, float]
    samples: dict[str, float]
    published_mj: tuple[int, int] = PUBLISHED_MJ
    chosen: str
    placement: list[PlacedGenerator]
    table: Table
    scored: list[Scored]


def report_of(
    insole: Insole,
    stances: Sequence[Stance],
    outcomes: Sequence[HarvestResult],
    final: HarvestResult,
) -> Report:
    """Combine the scores of all trials with the timing table of `final`."""
    scored = [stride for outcome in outcomes for stride in outcome.scored]
    mean, stride_s, design = mean_of(scored), usual_stride_s(stances), final.timing
    return Report(
        foot=stances[0].foot,
        strides=len(scored),
        stride_s=stride_s,
        mechanical_mj=mean.mechanical_mj,
        perfect_mj=mean.perfect_mj,
        needed_mj=mean.plan_mw * stride_s,
        methods=mean.methods,
        samples=mean.samples,
        chosen=design.chosen,
        placement=_placement(insole, final),
        table=design.tables[design.chosen],
        scored=scored,
    )


def _placement(insole: Insole, outcome: HarvestResult) -> list[PlacedGenerator]:
    chosen = outcome.timing.tables[outcome.timing.chosen]
    fields = [stance.field for stance in outcome.training]
    yields = np.mean(
        [insole.run(chosen, outcome.schedule, one).yields_mj for one in fields], axis=0
    )
    charges = np.transpose([switch(chosen, one).charge for one in fields])

    def deciders(rule: Rule) -> list[int]:
        watched = [] if rule.watch is None else [chosen.watches[rule.watch].sensor]
        return sorted({*watched, *(term.sensor for term in rule.terms)})

    places = []
    for one, yield_mj, epochs in zip(chosen.generators, yields.tolist(), charges, strict=True):
        sensor, timed = insole.layout.sensors[one.sensor], epochs[epochs < NEVER].tolist()
        places.append(
            PlacedGenerator(
                sensor=one.sensor,
                region=sensor.region,
                x=sensor.x,
                y=sensor.y,
                layers=one.layers,
                voltage_v=one.voltage_v,
                yield_mj=yield_mj,
                charge_s=median(timed) / insole.rate_hz if timed else None,
                charge_by=deciders(one.charge),
                discharge_by=deciders(one.discharge),
            )
        )
    return sorted(places, key=lambda place: -place.yield_mj)


def conclusion(report: Report) -> str:
    if not report.placement:
        return "No place yields enough to repay a generator, so the shoe could not power itself."
    gained = report.methods[report.chosen]
    able = "could" if gained >= report.needed_mj else "could not"
    return (
        f"In this model the shoe {able} power itself while walking: {len(report.placement)} "
        f"generators with {report.chosen} timing give {gained:.1f} mJ a stride, and it needs "
        f"{report.needed_mj:.1f}."
    )


def show(report: Report, title: str, insole: Insole, shoe: str) -> None:

    def row(label: str, energy_mj: float, samples: float) -> list[str]:
        share = f"{100 * energy_mj / report.perfect_mj:.1f}" if report.perfect_mj else "-"
        return [label, f"{energy_mj:.1f}", share, f"{samples:.0f}"]

    rows = [row(name, mj, report.samples[name]) for name, mj in report.methods.items()]
    rows.append(row("perfect", report.perfect_mj, 0))
    columns = ["timing", "mJ a stride", "% of perfect", "added samples"]
    console().print(table(f"{title} (modelled, not measured)", columns, rows))
    console().print(
        f"Scored on {report.strides} stride{'s' * (report.strides != 1)} not learned from. "
        f"The foot does {report.mechanical_mj:.0f} mJ of work on the generators, most of which "
        f"springs back. The shoe is {shoe}, and a stride lasts {report.stride_s:.2f} s. Goudar's "
        f"thesis models {PUBLISHED_MJ[0]} to {PUBLISHED_MJ[1]} mJ, with other parameters.\n"
    )
    if report.placement:
        _show_placement(report.placement, insole.layout.regions)
    console().print(conclusion(report), style="bold")


def _show_placement(places: Sequence[PlacedGenerator], regions: Sequence[str]) -> None:
    def of_region(own: Sequence[PlacedGenerator]) -> list[str]:
        layers = f"{fmean(place.layers for place in own):.1f}"
        return [own[0].region, str(len(own)), layers, f"{sum(p.yield_mj for p in own):.1f}"]

    def of_place(place: PlacedGenerator) -> list[str]:
        when = "-" if place.charge_s is None else f"{1000 * place.charge_s:.0f}"
        by = ", ".join(map(str, place.charge_by)) or "-"
        figures = (place.sensor, place.region, place.layers, place.voltage_v, when, by)
        return [*map(str, figures), f"{place.yield_mj:.2f}"]

    groups = ([place for place in places if place.region == region] for region in regions)
    columns = ["region", "generators", "mean layers", "mJ"]
    rows = map(of_region, filter(None, groups))
    console().print(table("Placement, on the training strides", columns, rows))
    best = places[:_BEST_SHOWN]
    columns = ["sensor", "region", "layers", "volts", "charge, ms", "timed by", "mJ"]
    console().print(table(f"The best {len(best)} (--json has all)", columns, map(of_place, best)))
