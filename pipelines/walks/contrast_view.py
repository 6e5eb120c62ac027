"""A comparison formatted for display. The printed page and the terminal both show this."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from pipelines.gait.layout import Foot, Layout
from pipelines.gait.sites import Site
from pipelines.walks.contrast import Contrast, MetricChange, has_target, same_sensors
from pipelines.walks.labels import RAW, amount, label_of, region_label, region_of
from pipelines.walks.report_view import scale_top
from pipelines.walks.sole import COLOURS, Sole, colour_of, sole_of

DIVERGING = ("#08519c", "#7db8da", "#ffffff", "#f6a34c", "#a3231b")
"""From much lower to much higher. Blue against orange is clear to most colour-blind people."""

TARGET = (
    "The target is a mean peak under 200 kPa, or 30 % lower than before (IWGDF 2023). A verdict "
    "goes by the means. One marked ? is unsure: an interval straddles the target, or it rests on "
    "too few steps, clipped strides or raw counts. MTH is a metatarsal head."
)
INTERVAL = (
    "A change has its 90 % interval, which widens where the rhythm of walking differs. Two walks "
    "in the same footwear differ too, so take several in each to be sure of a small change."
)

_TOES_FIRST = (
    *("hallux", "lesser_toes", "mth1", "mth2_3", "mth4_5"),
    *("medial_midfoot", "lateral_midfoot", "medial_heel", "lateral_heel"),
    *("forefoot", "midfoot", "heel"),
)
_SHORT = {"mth1": "MTH 1", "mth2_3": "MTH 2-3", "mth4_5": "MTH 4-5"}
_MET_BY = {"under_200_kpa": "<200", "30_pct_lower": "−30 %"}


class ChangeCells(Struct, frozen=True):
    """One foot's change as text. `verdict` is empty for a metric that has no target."""

    before: str
    after: str
    change: str
    interval: str
    verdict: str
    tone: str
    """`met`, `missed`, `unsure` or `none`."""


class ChangeRow(Struct, frozen=True):
    label: str
    feet: dict[Foot, ChangeCells]


class ColouredSole(Struct, frozen=True):
    sole: Sole
    colours: list[str]


class SolePanel(Struct, frozen=True):
    """Both soles on one colour scale, whose two ends read `ends`."""

    title: str
    soles: dict[Foot, ColouredSole]
    scale: Sequence[str]
    ends: tuple[str, str]


def rows_of(contrast: Contrast, sites: Sequence[Site] = ()) -> list[ChangeRow]:
    """Return the peaks: the sites', the regions' from toes to heel, and the whole foot's."""
    names = _SHORT | {site.id: site.name for site in sites}
    found = dict.fromkeys(metric for foot in contrast.feet.values() for metric in foot)
    usual = [f"{region}_peak" for region in _TOES_FIRST]
    own = [metric for metric in found if has_target(metric) and metric not in (*usual, "peak")]
    rows = []
    for metric in (*own, *usual, "peak", "force_peak"):
        changes = {foot: its[metric] for foot, its in contrast.feet.items() if metric in its}
        if changes:
            region = region_of(metric)
            label = region_label(region, names) if region else label_of(metric)
            feet = {foot: _cells(one, has_target(metric)) for foot, one in changes.items()}
            rows.append(ChangeRow(label + ", N" * (metric == "force_peak"), feet))
    return rows


def peak_unit(contrast: Contrast) -> str:
    sides = contrast.before, contrast.after
    return ", ".join(dict.fromkeys(f.unit or RAW for side in sides for f in side.feet.values()))


def _cells(change: MetricChange, judged: bool) -> ChangeCells:
    def mean(value: float | None) -> str:
        return "-" if value is None else "≈" * change.estimated + amount(value, change.unit)

    def signed(pct: float) -> str:
        return f"{round(pct):+,}".replace("-", "−").replace("+0", "0")

    low, high, verdict, tone = change.low, change.high, "not judged" * judged, "none"
    if change.meets_target is not None:
        by = _MET_BY[change.met_by[0]] if len(change.met_by) == 1 else "both"
        verdict, tone = (f"met, {by}", "met") if change.meets_target else ("not met", "missed")
        if not change.certain:
            verdict, tone = f"{verdict} ?", "unsure"
    ends = [signed(end) for end in (low, high) if end is not None]
    return ChangeCells(
        before=mean(change.before),
        after=mean(change.after),
        change="-" if change.change_pct is None else signed(change.change_pct),
        interval=" to ".join(ends) if len(set(ends)) == 2 else "",
        verdict=verdict,
        tone=tone,
    )


def panels_of(
    contrast: Contrast, before: Mapping[str, Layout], after: Mapping[str, Layout]
) -> list[SolePanel]:
    """Return the soles before and after, and their difference where the sensors are the same.

    The layouts are by device. Soles in one unit share a scale.
    """
    old, new = (
        {
            foot: (layouts[part.device], np.array(part.footprint.peaks))
            for foot, part in side.feet.items()
            if part.footprint
        }
        for side, layouts in ((contrast.before, before), (contrast.after, after))
    )
    panels = []
    for title, feet in (("Before", old), ("After", new)):
        for unit in dict.fromkeys(layout.unit for layout, _ in feet.values()):
            alike = [
                peaks for layout, peaks in (*old.values(), *new.values()) if layout.unit == unit
            ]
            top = scale_top(max(float(peaks.max()) for peaks in alike))
            soles = {
                foot: ColouredSole(sole_of(layout), [colour_of(peak / top) for peak in peaks])
                for foot, (layout, peaks) in feet.items()
                if layout.unit == unit
            }
            panels.append(SolePanel(title, soles, COLOURS, ("0", f"{top:g} {unit or RAW}")))
    changes = {
        foot: (layout, peaks - old[foot][1])
        for foot, (layout, peaks) in new.items()
        if foot in old and same_sensors(old[foot][0], layout)
    }
    for unit in dict.fromkeys(layout.unit for layout, _ in changes.values()):
        own = {foot: one for foot, one in changes.items() if one[0].unit == unit}
        highest = max(float(old[foot][1].max()) for foot in own)
        # A change of a few per cent must not be drawn as boldly as one that meets the target.
        top = scale_top(max(0.3 * highest, *(float(abs(by).max()) for _, by in own.values())))
        soles = {
            foot: ColouredSole(sole_of(layout), [_diverging(one / top) for one in by])
            for foot, (layout, by) in own.items()
        }
        ends = f"−{top:g}", f"+{top:g} {unit or RAW}"
        panels.append(SolePanel("Difference", soles, DIVERGING, ends))
    return panels


def _diverging(share: float) -> str:
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in DIVERGING]).T
    stops = np.linspace(-1, 1, len(DIVERGING))
    return "#" + bytes(round(np.interp(share, stops, channel)) for channel in channels).hex()
