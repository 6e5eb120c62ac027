"""Each metric's label, unit and number format, wherever a person reads it."""

from collections.abc import Iterable, Mapping

from pipelines.gait.body_weight import CALIBRATED, FORCE_PCT
from pipelines.gait.layout import USUAL_REGIONS, Layout
from pipelines.gait.metrics import FORCE, unit_of
from pipelines.gait.stride import SAMPLES_DROPPED, UNTIMED
from pipelines.walks.statistic import Statistic
from pipelines.walks.steps import ALL_ZERO
from pipelines.walks.summary import FEWEST_STEPS, Summary, steady_read

RAW = "raw"
"""What a screen shows for readings that have no unit."""

_NAMES = {
    "steps": "Steps",
    "walking_s": "Time walking",
    "worn_s": "Time worn",
    "standing_s": "Time standing",
    "cadence_per_min": "Cadence",
    "stride_cv_pct": "Stride-time variability",
    "double_support_s": "Double support",
    "double_support_pct": "Double support",
    "stance_symmetry_pct": "Stance symmetry",
    "stance_s": "Stance time",
    "swing_s": "Swing time",
    "stride_s": "Stride time",
    "mean_peak": "Mean peak",
    "lateral_difference": "Lateral less medial",
    "heel_to_toe_s": "Heel to toe",
    "peak": "Highest peak",
    FORCE: "Peak force",
    FORCE_PCT: "Peak force by body weight",
    "band_inside_pct": "Steps inside the band",
    "band_above_pct": "Steps above the band",
    "band_below_pct": "Steps below the band",
}
_REGIONS = {
    "mth1": "First metatarsal head",
    "mth2_3": "Second and third metatarsal heads",
    "mth4_5": "Fourth and fifth metatarsal heads",
}
_TOES_FIRST = (
    *("hallux", "lesser_toes", "mth1", "mth2_3", "mth4_5"),
    *("medial_midfoot", "lateral_midfoot", "medial_heel", "lateral_heel"),
)
_OF_REGION = {
    "_peak": "peak",
    "_pti": "time integral",
    "_contact_s": "contact time",
    "_load": "cumulative load",
}


SiteNames = Mapping[str, str]
"""What a clinician called each site, by its id."""


def label_of(metric: str, names: SiteNames | None = None) -> str:
    if metric in _NAMES:
        return _NAMES[metric]
    if (region := region_of(metric)) is None:
        return region_label(metric)
    return f"{region_label(region, names)} {_OF_REGION[metric.removeprefix(region)]}"


def region_label(region: str, names: SiteNames | None = None) -> str:
    known = (names or {}).get(region) or _REGIONS.get(region)
    return known or region.replace("_", " ").capitalize()


def region_of(metric: str) -> str | None:
    """Return the region or site that a metric is of, or None for one of the whole foot."""
    ending = next((ending for ending in _OF_REGION if metric.endswith(ending)), None)
    return None if ending is None or metric in _NAMES else metric.removesuffix(ending)


def further_regions_in(summary: Summary, layouts: Iterable[Layout]) -> list[str]:
    """Return a summary's sites and further regions: the sites first, then from toes to heel."""
    found = {region_of(name) or "" for foot in summary.feet.values() for name in foot.metrics}
    found -= {"", *(region for layout in layouts for region in layout.regions)}
    return [*sorted(found - {*USUAL_REGIONS}), *(one for one in _TOES_FIRST if one in found)]


def unit_for(metric: str, reading_unit: str = "") -> str:
    """Return the unit of a stride's metric or a summary's."""
    if metric.endswith("_pct"):
        return "%"
    if metric.endswith("_load"):
        return unit_of("_pti", reading_unit)
    return {"cadence_per_min": "steps/min", "steps": "steps"}.get(metric) or unit_of(
        metric, reading_unit
    )


def amount(value: float, unit: str) -> str:
    """Return a number with as many digits as mean something in its unit."""
    decimals = 3 if unit == "s" else 1 if abs(value) < 100 else 0
    return f"{round(value, decimals) + 0:,.{decimals}f}"


def interval(low: float, high: float, unit: str) -> str | None:
    """Return an interval as text, or None if its ends read the same, so that it is none."""
    ends = amount(low, unit), amount(high, unit)
    return " to ".join(ends) if ends[0] != ends[1] else None


def spread(figure: Statistic | None, unit: str) -> str:
    """Return a figure as mean ± standard deviation, or a dash for none."""
    if figure is None:
        return "-"
    sd = "" if figure.sd is None else f" ± {amount(figure.sd, unit)}"
    return amount(figure.value, unit) + sd


def left_out(summary: Summary) -> str:
    """Say which strides a summary's means rest on."""
    edges, turns = (sum(getattr(f, n) for f in summary.feet.values()) for n in ("edges", "turns"))
    return (
        f"Means of {summary.steady_steps:,} steady steps. "
        f"Left out: {edges:,} first and last strides, and {turns:,} in turns."
    )


_NO_AREAS = " The sensors' areas are unknown: give a layout with a size, such as pedar-99-v."


def _weight_bearing_caveats(summary: Summary) -> list[str]:
    notes = [
        f"{part.band.unjudged:,} of {part.strides:,} {foot} steps gave no force "
        f"{'in % of body weight ' * (part.band.metric == FORCE_PCT)}to hold against the band."
        + _NO_AREAS
        * (part.unit == "kPa" and part.area_cm2 is None)
        for foot, part in summary.feet.items()
        if part.band and part.band.unjudged
    ]
    if any(part.force_reads_low for part in summary.feet.values()):
        notes.append(
            "The sensors cover only part of the sole, so force reads low until the insole is "
            "calibrated by standing on one leg."
        )
    return notes


def caveats(summary: Summary) -> list[str]:
    """Return what a reader must know before trusting a summary."""
    notes = []
    if summary.few_steps and summary.feet:
        notes.append(
            f"Only {steady_read(summary.feet)} steady steps remain, fewer than {FEWEST_STEPS}: "
            "the means are rough."
        )
    if summary.inferred_steps:
        notes.append(
            f"{summary.inferred_steps:,} steps are inferred, because only one foot was measured. "
            "Symmetry and double support need both."
        )
    if raw := [foot for foot, part in summary.feet.items() if not part.unit]:
        whose = "The" if len(raw) == len(summary.feet) else f"The {raw[0]} foot's"
        notes.append(
            f"{whose} readings are raw counts with no unit. They are not pressures, so no "
            "pressure limit applies, and they need not be in proportion to the load."
        )
    said = {
        "sensor_fault": "had a broken sensor",
        "too_few_sensors": "had too few working sensors, and give only their times",
        "uncalibrated": "came before the shoe knew this wearer, and give only their times",
        "clipped": "had a sensor at the top of its range, so the peaks are lower bounds",
        "load_uncertain": "may have come after a change of load, and have wider intervals",
        "no_samples": "came while the link allowed no samples, and give only their times",
        "unread": "were only counted and timed, to save the battery. Loads are of the others",
        CALIBRATED: "have their force from a calibration on one leg, which is approximate",
        "lost_frames": "had lost frames, which are interpolated, with no interval for that",
        ALL_ZERO: "read zero on every sensor, which no step does, and give only their times",
        UNTIMED: "came with times that cannot be. They count as steps and are held against limits, "
        "but give no means or cadence, and their time walking is a guess",
        SAMPLES_DROPPED: "no longer have their samples, so the nine regions, sites and force "
        "keep any figures that they had, and get no new ones",
    }
    for foot, part in summary.feet.items():
        notes += [
            f"{count:,} of {part.strides:,} {foot} strides {said[flag]}."
            for flag, count in part.flags.items()
            if flag in said
        ]
    for foot, part in summary.feet.items():
        loads = (one for name, one in part.metrics.items() if one and name.endswith("_load"))
        if (covered := min((one.strides for one in loads), default=part.strides)) < part.strides:
            notes.append(
                f"Some cumulative loads cover only {covered:,} of {part.strides:,} {foot} strides."
            )
    if any(part.areas_assumed and part.metrics.get(FORCE) for part in summary.feet.values()):
        notes.append("The insole's size is unknown, so its forces are those of a usual size.")
    return [*notes, *_weight_bearing_caveats(summary), *summary.pooled]
