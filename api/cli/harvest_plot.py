"""The plot of `solebase harvest`: the generators on the sole, and each timing's yield."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke

from api.cli.harvest_report import Report, conclusion
from api.cli.output import save_plot
from pipelines.arrays import Floats
from pipelines.gait.layout import Layout
from pipelines.harvesting.insole import Insole
from pipelines.walks.sole import COLOURS, sole_of

_INK, _GREY, _PALE, _BLUE, _RED = "#222222", "#6B6B6B", "#E4E4E4", "#0072B2", "#D55E00"


def draw(path: Path, title: str, report: Report, insole: Insole) -> None:
    layout, places = insole.layout, report.placement
    with mpl.rc_context({"font.size": 10.5, "text.color": _INK, "text.parse_math": False}):
        figure = Figure(figsize=(13, 7.5), dpi=130)
        heading = f"Generators in the {report.foot} insole of {title} (modelled)"
        figure.text(0.04, 0.945, heading, size=16, weight="bold")
        figure.text(0.04, 0.92, textwrap.fill(conclusion(report), 150), va="top", color=_GREY)
        where, when = (figure.add_axes((left, 0.09, 0.24, 0.73)) for left in (0.02, 0.29))

        warm = LinearSegmentedColormap.from_list("load", COLOURS)
        yields = [place.yield_mj for place in places]
        centres = _sole(where, report, layout, yields, warm, "mJ a stride")
        _label(where, "Where", "Numbers are layers. Grey has no generator.")
        halo = [withStroke(linewidth=1.8, foreground="white")]
        size = min(11, 75 / math.sqrt(layout.size))
        for place in places:
            x, y = centres[place.sensor]
            where.text(
                x, y, str(place.layers), ha="center", va="center", size=size, path_effects=halo
            )

        times = [math.nan if one.charge_s is None else 1000 * one.charge_s for one in places]
        _sole(when, report, layout, times, mpl.colormaps["viridis"], "ms after the strike")
        _label(when, "When to charge", "Dots are the sensors that decide.")
        deciding = sorted({at for one in places for at in (*one.charge_by, *one.discharge_by)})
        when.scatter(
            centres[deciding, 0], centres[deciding, 1], s=26, c="white", edgecolors=_INK, lw=0.8
        )

        _bars(figure.add_axes((0.65, 0.14, 0.32, 0.68)), report)
        save_plot(figure, path)


def _sole(
    axes: Axes, report: Report, layout: Layout, values: Sequence[float], scale: Colormap, unit: str
) -> Floats:
    """Colour each generator's patch of the sole by its value, and return where the sensors are."""
    sole, mirror = sole_of(layout), np.array([-1 if report.foot == "left" else 1, 1])
    shown = np.full(layout.size, np.nan)
    shown[[place.sensor for place in report.placement]] = values
    edge = mirror * sole.outline
    outline = axes.add_patch(Polygon(edge, fill=False, ec=_GREY, lw=1.4, zorder=2))
    cells = PolyCollection(
        [mirror * cell for cell in sole.cells],
        array=np.ma.masked_invalid(shown),
        cmap=scale.with_extremes(bad=_PALE),
        norm=Normalize(0, np.nanmax(shown, initial=0) or 1),
        edgecolors="white",
        linewidths=0.5,
    )
    axes.add_collection(cells).set_clip_path(outline)
    axes.figure.colorbar(cells, ax=axes, label=unit, shrink=0.5, pad=0.02)
    across = (edge[:, 0].min() - 0.01, edge[:, 0].max() + 0.01)
    axes.set(xlim=across, ylim=(-0.04, 1.05), aspect="equal")
    axes.axis("off")
    centres: Floats = mirror * np.array(sole.sensors)
    return centres


def _label(axes: Axes, title: str, caption: str = "") -> None:
    axes.set_title(title, weight="bold", size=11.5, pad=10)
    axes.text(0.5, -0.02, caption, ha="center", va="top", color=_GREY, transform=axes.transAxes)


def _bars(axes: Axes, report: Report) -> None:
    energies = report.methods | {"perfect": report.perfect_mj}
    colours = [_BLUE] * len(report.methods) + [_GREY]
    bars = axes.bar(list(energies), list(energies.values()), 0.6, color=colours, zorder=2)
    axes.bar_label(bars, fmt="%.1f", label_type="center", color="white", weight="bold")
    axes.axhspan(*report.published_mj, color=_PALE, lw=0, label="Goudar's model")
    axes.axhline(report.needed_mj, color=_RED, lw=2, ls="--", zorder=3, label="the shoe's need")
    axes.legend(frameon=False, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.05))
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_ylabel("mJ a stride")
    _label(axes, "Each timing's yield on unseen strides")
