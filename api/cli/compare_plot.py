"""The plot of `solebase compare`: error against samples, and one plan's schedule on the sole."""

import math
import textwrap
from collections.abc import Sequence
from itertools import cycle, pairwise
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from scipy.interpolate import CubicSpline

from api.cli.output import save_plot
from pipelines.arrays import Floats, Mask
from pipelines.gait.layout import Foot, Layout
from pipelines.sampling.baselines import LABELS
from pipelines.sampling.comparison import Result
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import PLANNERS
from pipelines.sampling.schedule import mask_of

# Okabe and Ito's colours, which colour-blind readers can tell apart. Each has its own marker too.
_STYLES = (("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "p"), ("#555555", "D"), ("#CC79A7", "h"))
_BASELINE_STYLES = (("#E69F00", "^"), ("#CC79A7", "v"))
_TIME_COLOURS = "viridis"
_INK, _GREY, _PALE = "#222222", "#6B6B6B", "#F4F1EC"

# A right sole seen from above, in foot lengths: from the heel up the lateral edge, and back.
_OUTLINE = (
    (0.03, -0.02), (0.125, 0.025), (0.165, 0.13), (0.172, 0.30), (0.185, 0.48), (0.202, 0.65),
    (0.175, 0.81), (0.10, 0.94), (0.0, 1.015), (-0.10, 1.015), (-0.17, 0.93), (-0.198, 0.79),
    (-0.175, 0.65), (-0.136, 0.49), (-0.126, 0.32), (-0.115, 0.14), (-0.07, 0.025), (0.03, -0.02),
)  # fmt: skip
_LARGEST_RADIUS = 0.045


def draw(
    path: Path,
    title: str,
    recommendation: str,
    results: Sequence[Result],
    shown: Result,
    task: Task,
    max_error: float,
) -> None:
    """Write the plot, with the first foot's schedule of the result `shown`."""
    with mpl.rc_context(
        {
            "font.size": 10.5,
            "text.color": _INK,
            "text.parse_math": False,
            "axes.edgecolor": _GREY,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlelocation": "left",
            "axes.titleweight": "bold",
            "axes.titlesize": 11.5,
            "axes.titlepad": 12,
        }
    ):
        figure = Figure(figsize=(14, 7), dpi=130)
        figure.text(0.05, 0.945, f"What sparse sampling costs on {title}", size=17, weight="bold")
        figure.text(0.05, 0.92, textwrap.fill(recommendation, 165), size=11, va="top", color=_GREY)
        _trade_off(figure.add_axes((0.05, 0.12, 0.41, 0.68)), results, shown, max_error)

        foot, schedule = next(iter(shown.schedules.items()))
        frames = max(1, round(shown.stance_s * task.rate_hz))
        mask = mask_of(schedule, frames, task.layout.size)
        sole, timeline = (
            figure.add_axes((left, 0.12, width, 0.68))
            for left, width in ((0.5, 0.18), (0.73, 0.24))
        )
        sole.set_title(f"Where {shown.planner} reads at k = {shown.k}")
        _sole(sole, mask, task.layout, foot)
        _timeline(timeline, mask, task)
        save_plot(figure, path)


def _trade_off(axes: Axes, results: Sequence[Result], shown: Result, max_error: float) -> None:
    judged = [result for result in results if math.isfinite(result.judged_error_percent)]
    floor = min(max_error, 1) / 10

    def place(result: Result) -> tuple[float, float]:
        return 100 * result.share_with_audits, max(result.judged_error_percent, floor)

    for planner, (colour, marker) in zip(PLANNERS, cycle(_STYLES)):
        if own := [result for result in judged if result.planner == planner]:
            shares, errors = zip(*map(place, own), strict=True)
            axes.plot(shares, errors, color=colour, marker=marker, ms=13, lw=2, label=planner)
            for result in own:
                axes.text(
                    *place(result),
                    str(result.k),
                    color="white",
                    size=8,
                    weight="bold",
                    ha="center",
                    va="center_baseline",
                )
    simple = _baselines(axes, [r for r in results if r.planner == shown.planner], floor)
    if shown in judged:
        axes.plot(*place(shown), "o", ms=24, mfc="none", mec=_INK, mew=1.3)
        axes.legend(frameon=False, ncols=3, loc="upper right", markerscale=0.7)

    errors = (max_error, *simple, *(place(result)[1] for result in judged))
    margin = max(1.3, (max(errors) / min(errors)) ** 0.08)
    axes.set(yscale="log", ylim=(min(errors) / margin, max(errors) * margin**3))
    axes.set_xlim(0, 110 * max(result.share_with_audits for result in results) or 1)
    axes.axhspan(floor / 10, max_error, color="#0072B2", alpha=0.07, lw=0)
    axes.axhline(max_error, color=_GREY, ls="--", lw=1)
    axes.annotate(
        f"within {max_error:g} %", (0, max_error), (4, -13), xycoords=("axes fraction", "data"),
        textcoords="offset points", color=_GREY,
    )  # fmt: skip
    wide = max(errors) > 100 * min(errors)
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if wide else (1, 2, 3, 5, 7)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(axis="y", color="#E6E6E6")
    axes.set_title("Error against samples; each mark shows its k")
    axes.set_xlabel("Samples read, including validation strides (% of all)")
    axes.set_ylabel("Worst error on unseen strides (%)")


def _baselines(axes: Axes, results: Sequence[Result], floor: float) -> list[float]:
    """Draw the simple baselines at the costs of these results, and return the errors drawn."""
    drawn: list[float] = []
    for (name, label), (colour, marker) in zip(LABELS.items(), _BASELINE_STYLES, strict=True):
        places = [
            (100 * result.share_with_audits, max(error, floor))
            for result in results
            if (error := result.baselines[name].worst_error_percent) is not None
        ]
        if places:
            shares, errors = zip(*places, strict=True)
            axes.plot(
                shares, errors, ":", color=colour, marker=marker, ms=9, label=label, zorder=1.9
            )
            drawn += errors
    return drawn


def _sole(axes: Axes, mask: Mask, layout: Layout, foot: Foot) -> None:
    """Draw each sensor as a pie with one slice for each reading, coloured by its time."""
    mirror = -1 if foot == "left" else 1
    edge = CubicSpline(np.linspace(0, 1, len(_OUTLINE)), _OUTLINE, bc_type="periodic")
    edge_x, edge_y = edge(np.linspace(0, 1, 300)).T
    axes.fill(mirror * edge_x, edge_y, facecolor=_PALE, edgecolor=_GREY, lw=1.4)

    largest = min(_LARGEST_RADIUS, 0.2 / math.sqrt(layout.size))
    centres = zip(mirror * _across(layout, largest), layout.positions[:, 1], strict=True)
    colours = mpl.colormaps[_TIME_COLOURS](np.arange(len(mask)) / len(mask))
    most = max(1, mask.sum(axis=0).max())
    for centre, read in zip(centres, mask.T, strict=True):
        if not read.any():
            axes.add_patch(Circle(centre, largest / 3, fc="white", ec="#B0B0B0", lw=0.7))
            continue
        radius = largest * math.sqrt(0.2 + 0.8 * read.sum() / most)
        slices = pairwise(np.linspace(90, -270, read.sum() + 1))
        for (start, stop), colour in zip(slices, colours[read], strict=True):
            axes.add_patch(Wedge(centre, radius, stop, start, color=colour, lw=0.2))
        axes.add_patch(Circle(centre, radius, fill=False, ec=_INK, lw=0.6))
    axes.set(xlim=(-0.28, 0.28), ylim=(-0.04, 1.04), aspect="equal", anchor="N")
    axes.axis("off")
    caption = f"{foot.capitalize()} foot. Each slice is one reading,\ncoloured by its time."
    axes.text(0, -0.075, caption, ha="center", va="top", color=_GREY, size=9.5)


def _across(layout: Layout, margin: float) -> Floats:
    """Return the sensors' x, narrowed if need be so that they lie on the drawn sole."""
    x, y = layout.positions.T
    lateral, medial = np.array(_OUTLINE[1:8]), np.array(_OUTLINE[:8:-1][1:])
    room = np.where(
        x > 0, np.interp(y, lateral[:, 1], lateral[:, 0]), -np.interp(y, medial[:, 1], medial[:, 0])
    )
    narrowed: Floats = x / max(1, (np.abs(x) / (room - margin).clip(0.02)).max())
    return narrowed


def _timeline(axes: Axes, mask: Mask, task: Task) -> None:
    """Draw each sample at its time, level with its sensor on the sole, in that time's colour."""
    frames, sensors = np.nonzero(mask)
    x, y = task.layout.positions[sensors].T
    stance_ms = 1000 * len(mask) / task.rate_hz
    times_ms = 1000 * frames / task.rate_hz
    level = y + 0.1 * x  # Neighbours in a row would hide each other.
    axes.scatter(
        times_ms, level, 26, times_ms, cmap=_TIME_COLOURS, vmin=0, vmax=stance_ms, ec=_INK, lw=0.4
    )
    axes.set(xlim=(-0.03 * stance_ms, 1.03 * stance_ms), ylim=(-0.04, 1.04))
    axes.set_yticks([0.1, 0.45, 0.75, 0.93], ["heel", "arch", "ball", "toes"])
    axes.grid(color="#EEEEEE")
    axes.set_axisbelow(True)
    axes.set_title(f"When: {len(frames)} of {mask.size:,} samples")
    axes.set_xlabel("Time since foot strike (ms)")
