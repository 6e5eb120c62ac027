"""The tables of `solebase activity evaluate`, and its plot of accuracy against power."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from api.cli.output import console, save_plot, table
from pipelines.activity.evaluation import MethodScore, TradeoffPoint, is_right
from pipelines.activity.model import ActivityModel
from pipelines.errors import InputError

_BLUE, _ORANGE = "#0072B2", "#D55E00"
_LEAST_MW = 1e-3
"""Where a tree that reads nothing is drawn on the logarithmic axis."""
_MEANINGS = (
    "equal reads everything, and allocated splits fewer samples by the current activity. "
    "plain_tree keeps its sensors awake, and power_tree wakes each when it is needed."
)


def show(
    name: str,
    model: ActivityModel,
    methods: Mapping[str, MethodScore],
    points: Sequence[TradeoffPoint],
    labels: Sequence[str | None],
) -> None:
    title = f"{name}: {len(labels):,} windows of {model.body.window_s:g} s"
    rows = (
        [method, *_figures(found), _percent(found.unknown)] for method, found in methods.items()
    )
    console().print(table(title, ["method", "right", "power, mW", "samples", "unknown"], rows))
    if any(labels):
        title, rows_of = "Right, by activity", _accuracies(model, methods, labels)
        console().print(table(title, ["activity", "windows", *methods], rows_of))
    else:
        title = "Minutes by activity (there are no labels to score against)"
        console().print(table(title, ["activity", *methods], _minutes(model, methods)))
    if points:
        columns = ["weight", "right", "power, mW", "samples", "nodes", "sensors"]
        trees = ([f"{p.weight:g}", *_figures(p), str(p.nodes), str(len(p.sensors))] for p in points)
        console().print(table("Power trees, by weight", columns, trees))
    console().print(_MEANINGS + ("" if points else " --curve scores trees of other weights."))


def _figures(found: MethodScore | TradeoffPoint) -> list[str]:
    return [_percent(found.accuracy), f"{found.power_mw:,.3f}", f"{found.samples:,}"]


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.1f} %"


def _accuracies(
    model: ActivityModel, methods: Mapping[str, MethodScore], labels: Sequence[str | None]
) -> list[list[str]]:
    rights = [
        Counter(
            label
            for label, window in zip(labels, found.windows, strict=True)
            if label and is_right(model, window.activity, label)
        )
        for found in methods.values()
    ]
    return [
        [label, f"{windows:,}", *(_percent(right[label] / windows) for right in rights)]
        for label, windows in Counter(filter(None, labels)).items()
    ]


def _minutes(model: ActivityModel, methods: Mapping[str, MethodScore]) -> list[list[str]]:
    tallies = [Counter(window.activity for window in found.windows) for found in methods.values()]
    return [
        [activity, *(f"{tally[activity] * model.body.window_s / 60:.1f}" for tally in tallies)]
        for activity in sum(tallies, Counter[str]())
    ]


def draw(
    path: Path, name: str, plain: MethodScore, points: Sequence[TradeoffPoint], chosen: float
) -> None:
    """Write the plot, with a ring around the chosen weight."""
    if plain.accuracy is None:
        raise InputError(f"--plot shows accuracy, and {name} has no labels. Add them, or drop it.")
    places = [_place(point) for point in points]
    weights = defaultdict(list)
    for point, place in zip(points, places, strict=True):
        weights[place].append(f"{point.weight:g}")
    with mpl.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(8, 5), dpi=130, layout="constrained")
        axes = figure.subplots()
        axes.plot(*zip(*places, strict=True), "o-", color=_BLUE, label="power trees, by weight")
        axes.plot(*_place(plain), "s", color=_ORANGE, label="plain tree, always awake")
        for point in (point for point in points if point.weight == chosen):
            axes.plot(*_place(point), "o", ms=14, mfc="none", mec="black", label="chosen")
        for place, names in weights.items():
            axes.annotate(", ".join(names), place, (0, 10), textcoords="offset points", ha="center")
        axes.set(xscale="log", xlabel="Mean power of the sensors (mW)", ylabel="Windows right (%)")
        axes.set_title(f"Accuracy against power on {name}", loc="left", weight="bold")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        low, high = axes.get_xlim()
        minor = NullFormatter() if high > 10 * low else StrMethodFormatter("{x:g}")
        axes.xaxis.set_minor_formatter(minor)
        axes.margins(0.1, 0.2)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E6E6E6")
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
        save_plot(figure, path)


def _place(found: MethodScore | TradeoffPoint) -> tuple[float, float]:
    return max(found.power_mw, _LEAST_MW), 100 * (found.accuracy or 0)
