"""The tables of `solebase analyze`, for a terminal and for a spreadsheet."""

from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from api.cli.limits import print_loads
from api.cli.output import console, number, printable, table
from api.exports.cells import line
from pipelines.gait.layout import FEET, Foot, Layout
from pipelines.gait.metrics import FORCE, calculator_for, unit_of
from pipelines.gait.stride import Stride
from pipelines.recordings.writing import replacing
from pipelines.walks.labels import (
    RAW,
    SiteNames,
    amount,
    caveats,
    further_regions_in,
    label_of,
    left_out,
    region_label,
    spread,
    unit_for,
)
from pipelines.walks.steps import STEADINESS, reasons_of, steadiness
from pipelines.walks.summary import TIMES, RecordedWalk, Summary, combine

_PER_STRIDE = ("stance_s", "stride_s", "mean_peak", "lateral_difference", "heel_to_toe_s")
_PER_FOOT = ("stance_s", "stride_s", "mean_peak", "peak")
_MOST_LISTED = 400


class Analysed(NamedTuple):
    """What is kept of a recording once it is measured."""

    file: str
    layout: Layout
    rate_hz: float
    strides: list[Stride]
    walks: list[RecordedWalk]
    sites: SiteNames | None = None

    @property
    def stored(self) -> list[str]:
        """The metrics that a gateway would store."""
        return [*calculator_for(self.layout, self.rate_hz).names, *TIMES]

    def is_listed(self, metric: str) -> bool:
        """Whether a metric has a row among the stored ones. Further regions stand apart."""
        if metric.startswith(FORCE) or not self.layout.placed:
            return bool(_values(self.strides, metric))
        return metric in self.stored

    @property
    def feet(self) -> dict[Foot, list[Stride]]:
        feet = {foot: [one for one in self.strides if one.foot == foot] for foot in FEET}
        return {foot: strides for foot, strides in feet.items() if strides}


def print_one(result: Analysed, name: str) -> None:
    if not result.strides:
        return
    title = f"{name}: {result.layout.name} at {result.rate_hz:g} Hz"
    if len(result.strides) <= _MOST_LISTED:
        _print_strides(result, title)
    else:
        listed = f"{title}. For each of its {len(result.strides):,} strides, give --out or --json."
        console().print(printable(listed) + "\n")
    _print_means(result)
    _print_summary(result)


def print_several(results: Sequence[Analysed], short: Callable[[str], str]) -> None:
    """Print a row of means for each foot of each recording."""
    rows = []
    for result in results:
        unit = result.layout.unit
        for foot, strides in result.feet.items():
            values = {name: _values(strides, name) for name in _PER_FOOT}
            means = (number(fmean(v) if v else None, unit_of(n, unit)) for n, v in values.items())
            count = f"{len(strides):,}{'*' * any(stride.flags for stride in strides)}"
            rows.append([short(result.file), foot, count, *means, unit or RAW])
        if not result.strides:
            rows.append([short(result.file), "-", "0", *["-"] * len(_PER_FOOT), unit or RAW])
    columns = ["file", "foot", "strides", "stance\ns", "stride\ns", "mean\npeak", "peak", "unit"]
    shown = table(f"Means of {len(results)} recordings", columns, rows)
    shown.padding = (0, 0)
    console().print(shown)
    _print_flags([stride for result in results for stride in result.strides])


def write_strides(results: Sequence[Analysed], path: Path) -> None:
    """Write a CSV with a row for each stride. A metric that a stride lacks stays empty."""
    firsts = [(one, strides[0]) for one in results for strides in one.feet.values()]
    every = dict.fromkeys(name for _, stride in firsts for name in stride.metrics)
    stored = {name for result, _ in firsts for name in result.stored}
    columns = [
        *(n for n in every if n in stored),
        *STEADINESS,
        *(n for n in every if n not in stored),
    ]
    with replacing(path) as file:
        file.write(line(["file", "foot", "start_s", "unit", "flags", *columns]))
        for result in results:
            for stride, reason in zip(result.strides, reasons_of(result.strides), strict=True):
                marks = {mark: str(holds).lower() for mark, holds in steadiness(reason).items()}
                cells = (marks.get(column) or _value(stride, column) for column in columns)
                own = result.file, stride.foot, stride.start_s, stride.unit, " ".join(stride.flags)
                file.write(line([*own, *cells]))


def _print_strides(result: Analysed, title: str) -> None:
    units = {name: unit_of(name, result.layout.unit or RAW) for name in _PER_STRIDE}
    columns = [f"{name.removesuffix('_s').replace('_', ' ')}\n{units[name]}" for name in units]
    rows = (
        [
            stride.foot + ("*" if stride.flags else ""),
            f"{stride.start_s:.2f}",
            *(number(_value(stride, name), unit) for name, unit in units.items()),
        ]
        for stride in result.strides
    )
    console().print(table(title, ["foot", "start\ns", *columns], rows))
    _print_flags(result.strides)


def _print_flags(strides: Sequence[Stride]) -> None:
    if flags := sorted({flag for stride in strides for flag in stride.flags}):
        console().print(f"* flagged: {', '.join(flags)}\n")


def _print_means(result: Analysed) -> None:
    def cell(strides: list[Stride], name: str, unit: str) -> str:
        if not (values := _values(strides, name)):
            return "-"
        return f"{number(fmean(values), unit)} ± {number(float(np.std(values)), unit)}"

    feet = result.feet
    units = {name: unit_of(name, result.layout.unit or RAW) for name in result.strides[0].metrics}
    units = {n: u for n, u in units.items() if result.is_listed(n)}
    rows = ([n, u, *(cell(found, n, u) for found in feet.values())] for n, u in units.items())
    columns = ["metric", "unit", *(f"{foot}, {len(found)} strides" for foot, found in feet.items())]
    console().print(table("All strides: mean ± standard deviation", columns, rows))


def _values(strides: Sequence[Stride], name: str) -> list[float]:
    return [value for stride in strides if (value := _value(stride, name)) is not None]


def _value(stride: Stride, name: str) -> float | None:
    return metric.value if (metric := stride.metrics.get(name)) else None


def _print_summary(result: Analysed) -> None:
    walks, whole = result.walks, combine(result.walks)
    title = "The walk" if len(walks) == 1 else f"{len(walks)} walks together"
    counts = [["Steps", "", f"{whole.steps:,}"], ["Time walking", "s", f"{whole.walking_s:.1f}"]]
    rhythm = [
        [label_of(name), unit_for(name), spread(figure, unit_for(name))]
        for name, figure in whole.metrics.items()
    ]
    console().print(table(title, ["", "unit", ""], [*counts, *rhythm]))
    _print_feet(whole, result)
    _print_regions(whole, result)
    print_loads(result)
    for note in [left_out(whole), *caveats(whole)]:
        console().print(note, soft_wrap=True)


def _print_feet(whole: Summary, result: Analysed) -> None:
    feet = list(whole.feet.values())
    rows = []
    for name in filter(result.is_listed, feet[0].metrics):
        unit, index = unit_for(name, feet[0].unit or RAW), whole.symmetry.get(name)
        row = [label_of(name), unit, *(spread(foot.metrics[name], unit) for foot in feet)]
        rows.append([*row, amount(index.value, "%") if index else ""])
    sides = [f"{side}\n{foot.steady} strides" for side, foot in whole.feet.items()]
    columns = ["", "unit", *sides, *(["symmetry\n%"] if whole.symmetry else [])]
    rows = [row[: len(columns)] for row in rows]
    console().print(table("Steady strides: mean ± standard deviation", columns, rows))


def _print_regions(whole: Summary, result: Analysed) -> None:
    """Print each site and further region. A foot that has no sensor there gets a dash."""
    unit, feet = result.layout.unit or RAW, whole.feet.values()

    def row(region: str) -> list[str]:
        peaks = (spread(foot.metrics.get(f"{region}_peak"), unit) for foot in feet)
        integrals = (foot.metrics.get(f"{region}_pti") for foot in feet)
        means = (amount(one.value, unit) if one else "-" for one in integrals)
        return [region_label(region, result.sites), *peaks, *means]

    if regions := further_regions_in(whole, [result.layout]):
        kinds = {"peak": unit, "integral": f"{unit}·s"}
        columns = [f"{foot}\n{kind}\n{its}" for kind, its in kinds.items() for foot in whole.feet]
        console().print(table("Regions, in steady strides", ["", *columns], map(row, regions)))
