"""solebase analyze"""

from typing import TYPE_CHECKING

from api.cli import options
from api.cli.output import console, number, print_json, remark, table, tracked

if TYPE_CHECKING:
    from pipelines.gait.stride import Stride

_PER_STRIDE = ("stance_s", "stride_s", "mean_peak", "lateral_difference", "heel_to_toe_s")


def analyze(
    file: options.File,
    layout: options.Layout = None,
    rate_hz: options.RateHz = None,
    foot: options.Foot = None,
    json: options.Json = False,
) -> None:
    """Measure every stride of a recording, from all of its samples."""
    recording = options.open_recording(file, layout, rate_hz, foot)
    from pipelines.gait.metrics import meter_for
    from pipelines.sampling.evaluation import measure

    meter = meter_for(recording.layout, recording.rate_hz)
    stances = [stance for side in recording.feet for stance in recording.stances(side)]
    stances.sort(key=lambda stance: stance.contact.start_s)
    strides = [measure(stance, meter) for stance in tracked(stances, "Measuring")]
    if not strides:
        remark(
            f"{file}: no strides. A stance is a whole load of 0.2 to 3 s, well above the "
            f"layout's threshold of {meter.layout.threshold:g} {meter.layout.unit}."
        )
    if json:
        print_json({"strides": strides})
    elif strides:
        _print_strides(strides, f"{file.name}: {meter.layout.name} at {meter.rate_hz:g} Hz")
        _print_means(strides)


def _print_strides(strides: "list[Stride]", title: str) -> None:
    from pipelines.gait.metrics import unit_of

    units = {name: unit_of(name, strides[0].unit) for name in _PER_STRIDE}
    columns = [f"{name.removesuffix('_s').replace('_', ' ')}\n{units[name]}" for name in units]
    rows = (
        [
            stride.foot + ("*" if stride.flags else ""),
            f"{stride.start_s:.2f}",
            *(number(_value(stride, name), unit) for name, unit in units.items()),
        ]
        for stride in strides
    )
    console().print(table(title, ["foot", "start\ns", *columns], rows))
    if flags := sorted({flag for stride in strides for flag in stride.flags}):
        console().print(f"* flagged: {', '.join(flags)}\n")


def _print_means(strides: "list[Stride]") -> None:
    from statistics import fmean, pstdev

    from pipelines.gait.metrics import unit_of

    feet = {foot: [s for s in strides if s.foot == foot] for foot in ("left", "right")}
    feet = {foot: found for foot, found in feet.items() if found}

    def cell(found: "list[Stride]", name: str, unit: str) -> str:
        values = [value for stride in found if (value := _value(stride, name)) is not None]
        return f"{number(fmean(values), unit)} ± {number(pstdev(values), unit)}" if values else "-"

    units = {name: unit_of(name, strides[0].unit) for name in strides[0].metrics}
    rows = ([n, u, *(cell(found, n, u) for found in feet.values())] for n, u in units.items())
    columns = ["metric", "unit", *(f"{foot}, {len(found)} strides" for foot, found in feet.items())]
    console().print(table("Mean ± standard deviation", columns, rows))


def _value(stride: "Stride", name: str) -> float | None:
    return metric.value if (metric := stride.metrics[name]) else None
