"""A summary formatted for display. The dashboard and the printed report both draw this."""

import math
from collections.abc import Mapping, Sequence

from msgspec import Struct, structs

from pipelines.gait.body_weight import FORCE_PCT
from pipelines.gait.layout import Foot, Layout
from pipelines.gait.sites import SITE_RADIUS, Site, notes_on_sites
from pipelines.walks.bands import SHARES, BandSteps
from pipelines.walks.footprint import Footprint
from pipelines.walks.labels import (
    RAW,
    SiteNames,
    amount,
    caveats,
    further_regions_in,
    interval,
    label_of,
    left_out,
    region_label,
    region_of,
    unit_for,
)
from pipelines.walks.sole import Sole, sole_of
from pipelines.walks.statistic import Statistic
from pipelines.walks.summary import TIMES, TOTALS, Summary

_TILES = ("cadence_per_min", "stride_cv_pct", "double_support_pct")
_PATTERN = ("mean_peak", "lateral_difference", "heel_to_toe_s")
_GROUPS = {
    "peak": "Peak",
    "_pti": "Time integral",
    "_contact_s": "Contact time",
    "_load": "Cumulative load",
}


class FormattedValue(Struct, frozen=True):
    """A statistic as text. An `estimated` one has an `interval`, unless that has no width."""

    value: float
    text: str
    sd: str | None = None
    interval: str | None = None
    estimated: bool = False


class Tile(Struct, frozen=True):
    """A statistic of both feet."""

    label: str
    unit: str
    shown: FormattedValue | None


class Line(Struct, frozen=True):
    """One metric, left against right."""

    metric: str
    label: str
    units: dict[Foot, str]
    feet: dict[Foot, FormattedValue | None]
    symmetry: FormattedValue | None


class SiteMark(Struct, frozen=True):
    """A site's ring on a sole, in foot lengths."""

    name: str
    x: float
    y: float
    radius: float = SITE_RADIUS


class FootprintView(Struct, frozen=True):
    """One sole's mean peaks, on a scale up to `top`."""

    sole: Sole
    footprint: Footprint
    unit: str
    top: float
    sites: list[SiteMark] = []


class ReportView(Struct, frozen=True):
    """A whole report. `groups` holds the lines under their headings.

    `regions` holds those of the sites and further regions, each labelled with its place alone.
    """

    tiles: list[Tile]
    prints: dict[Foot, FootprintView]
    groups: dict[str, list[Line]]
    basis: str
    caveats: list[str]
    regions: dict[str, list[Line]] = {}


def report_view_of(
    summary: Summary, layouts: Mapping[Foot, Layout], sites: Sequence[Site] = ()
) -> ReportView:
    totals = ((name, getattr(summary, name, None)) for name in TOTALS)
    tiles = [_total(name, total) for name, total in totals if total is not None]
    for name in _TILES if summary.feet else ():
        unit = unit_for(name)
        tiles.append(Tile(label_of(name), unit, _formatted(summary.metrics.get(name), unit)))
    groups: dict[str, list[Line]] = {name: [] for name in ("Timing", *_GROUPS.values(), "Pattern")}
    further = further_regions_in(summary, layouts.values())
    for name in dict.fromkeys(name for foot in summary.feet.values() for name in foot.metrics):
        if name in SHARES.values():
            continue
        if region_of(name) not in further and any((line := _line(summary, name)).feet.values()):
            groups[_group(name)].append(line)
    if bands := {foot: part.band for foot, part in summary.feet.items() if part.band}:
        groups["Weight bearing"] = _band_lines(summary, bands)
    filled = {name: lines for name, lines in groups.items() if lines}
    return ReportView(
        tiles=tiles,
        prints=_footprints(summary, layouts, sites),
        groups=filled,
        basis=left_out(summary),
        caveats=[*caveats(summary), *notes_on_sites(sites, layouts)],
        regions=_regions(summary, further, {site.id: site.name for site in sites}),
    )


def _regions(summary: Summary, regions: list[str], sites: SiteNames) -> dict[str, list[Line]]:
    """Every heading has a line for each region, so that they can stand side by side."""
    groups = {
        heading: [
            structs.replace(
                _line(summary, f"{region}_{ending.removeprefix('_')}"),
                label=region_label(region, sites),
            )
            for region in regions
        ]
        for ending, heading in _GROUPS.items()
    }
    return {
        heading: lines
        for heading, lines in groups.items()
        if any(shown for line in lines for shown in line.feet.values())
    }


def scale_top(highest: float) -> float:
    """Return a round number at or above the highest load."""
    step = 10.0 ** math.floor(math.log10(max(highest, 1e-6))) / 2
    return round(step * max(1, math.ceil(highest / step)), 9)


def _footprints(
    summary: Summary, layouts: Mapping[Foot, Layout], sites: Sequence[Site]
) -> dict[Foot, FootprintView]:
    """Soles in one unit share a scale."""
    found = {foot: (f.footprint, f.unit or RAW) for foot, f in summary.feet.items() if f.footprint}
    return {
        foot: FootprintView(
            sole=sole_of(layouts[foot]),
            footprint=footprint,
            unit=unit,
            top=scale_top(max(max(other.peaks) for other, its in found.values() if its == unit)),
            sites=[
                SiteMark(s.name, s.x, s.y) for s in sites if s.foot == foot and layouts[foot].placed
            ],
        )
        for foot, (footprint, unit) in found.items()
    }


def _band_lines(summary: Summary, bands: Mapping[Foot, BandSteps]) -> list[Line]:
    units = {foot: unit_for(band.metric) for foot, band in bands.items()}
    shown: dict[Foot, FormattedValue | None] = dict.fromkeys(summary.feet)
    shown |= {foot: FormattedValue(band.high, band.bounds) for foot, band in bands.items()}
    shares = (_line(summary, name) for name in SHARES.values())
    return [Line("band", "Prescribed band", units, shown, None), *shares]


def _group(metric: str) -> str:
    if metric == FORCE_PCT:
        return "Peak"
    if metric in (*TIMES, *_PATTERN):
        return "Timing" if metric in TIMES else "Pattern"
    return next(name for ending, name in _GROUPS.items() if metric.endswith(ending))


def _line(summary: Summary, metric: str) -> Line:
    units = {foot: unit_for(metric, part.unit or RAW) for foot, part in summary.feet.items()}
    feet = {
        foot: _formatted(f.metrics.get(metric), units[foot]) for foot, f in summary.feet.items()
    }
    return Line(
        metric, label_of(metric), units, feet, _formatted(summary.symmetry.get(metric), "%")
    )


def _total(name: str, total: float) -> Tile:
    if name == "steps":
        return Tile(label_of(name), "", FormattedValue(total, f"{total:,}"))
    per, unit = (3600, "h") if total >= 7200 else (60, "min") if total >= 120 else (1, "s")
    text = f"{total / per:.{1 if unit == 'h' else 0}f}"
    return Tile(label_of(name), unit, FormattedValue(total, text))


def _formatted(figure: Statistic | None, unit: str) -> FormattedValue | None:
    if figure is None:
        return None
    sd = None if figure.sd is None else amount(figure.sd, unit)
    bounds = interval(figure.low, figure.high, unit) if figure.estimated else None
    return FormattedValue(figure.value, amount(figure.value, unit), sd, bounds, figure.estimated)
