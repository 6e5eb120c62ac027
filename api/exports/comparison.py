"""A comparison of two labels as a printable page, and as CSV."""

from collections.abc import Iterator, Mapping, Sequence
from zoneinfo import ZoneInfo

from msgspec import structs

from api.exports import report, tables
from gateway.clinic.comparisons import Compared
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Walk
from pipelines.gait.layout import Layout
from pipelines.gait.sites import SITE_RADIUS, Site
from pipelines.walks import contrast_view
from pipelines.walks.contrast import ConditionBasis, Contrast, MetricChange

_LINES_A_PAGE = 28
_LONGEST_NAME = 20
"""A region's or site's name wraps after about so many characters."""


def page(
    subject: str,
    contrast: Contrast,
    layouts: tuple[Mapping[str, Layout], Mapping[str, Layout]],
    sites: Sequence[Site] = (),
    facts: Mapping[str, str] | None = None,
    dates: Sequence[str] = ("", ""),
) -> str:
    """`layouts` and `dates` are those before and after."""
    rows = contrast_view.rows_of(contrast, sites)
    texts = [*contrast.notes, subject, contrast.before.label, contrast.after.label]
    lines = max(
        sum(1 + len(row.label) // _LONGEST_NAME for row in rows if foot in row.feet)
        for foot in contrast.feet
    )
    sides = zip(("Before", "After"), (contrast.before, contrast.after), dates, strict=True)
    return report.template("comparison.html").render(
        subject=subject,
        facts=facts or {},
        sides=[(name, side.label, basis_of(side, date)) for name, side, date in sides],
        notes=contrast.notes,
        panels=contrast_view.panels_of(contrast, *layouts),
        rows=rows,
        feet=list(contrast.feet),
        unit=contrast_view.peak_unit(contrast),
        estimated=contrast.estimated,
        sites=sites,
        site_radius=SITE_RADIUS,
        zoom=report.zoom_for(lines, texts, _LINES_A_PAGE),
        explanations=(contrast_view.TARGET, contrast_view.INTERVAL),
    )


def basis_of(side: ConditionBasis, date: str = "") -> str:
    """Say what one side's means rest on."""
    steps = " and ".join(f"{part.steady_steps:,} {foot}" for foot, part in side.feet.items())
    parts = (
        date,
        f"{side.walks:,} walk{'s' * (side.walks != 1)}",
        f"{steps} steady steps",
        f"{side.cadence_per_min:.0f} steps/min" if side.cadence_per_min else "",
        *dict.fromkeys(part.layout for part in side.feet.values()),
    )
    return ", ".join(filter(None, parts))


def of_patient(patient: Patient, compared: Compared) -> str:
    def dates(walks: Sequence[Walk]) -> str:
        days = (walk.start.astimezone(ZoneInfo(patient.timezone)) for walk in (walks[0], walks[-1]))
        text = " to ".join(dict.fromkeys(f"{day.day} {day:%B %Y}" for day in days))
        return text + " or earlier" * walks[0].time_uncertain

    layouts, facts = (compared.layouts, compared.layouts), {"Patient": patient.id}
    when = [dates(walks) for walks in compared.walks]
    return page(patient.name, compared.contrast, layouts, patient.sites, facts, when)


def as_csv(contrast: Contrast) -> Iterator[bytes]:
    """Each foot's metric has a row. Every row repeats the notes, so that no filter loses them."""
    before, after = contrast.before, contrast.after
    shared = {"before_label": before.label, "after_label": after.label, "notes": contrast.notes}
    rows = (
        {
            "foot": foot,
            "metric": metric,
            **structs.asdict(change),
            "before_steps": before.feet[foot].steady_steps,
            "after_steps": after.feet[foot].steady_steps,
            **shared,
        }
        for foot, changes in contrast.feet.items()
        for metric, change in changes.items()
    )
    figures = *MetricChange.__struct_fields__, "before_steps", "after_steps"
    return tables.as_csv(["foot", "metric", *figures, *shared], rows)
