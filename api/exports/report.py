"""The printed report: one page of HTML that needs nothing else."""

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import TYPE_CHECKING, Literal
from zoneinfo import ZoneInfo

from api.exports.report_findings import ReportLine, findings_of
from gateway.clinic.limit_checks import LimitCheck
from gateway.store.clinic.alerts import Alert
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day, Walk
from pipelines.gait.layout import Foot, Layout
from pipelines.gait.sites import Site
from pipelines.walks.report_view import report_view_of
from pipelines.walks.sole import COLOURS, Points, colour_of
from pipelines.walks.summary import Summary

if TYPE_CHECKING:
    import jinja2

_STYLE = "".join(
    files(__package__).joinpath(n).read_text("utf-8") for n in ("report.css", "comparison.css")
)
STYLE_SOURCE = f"'sha256-{b64encode(sha256(_STYLE.encode()).digest()).decode()}'"
"""What a content security policy must allow for the page's one style sheet."""
POLICY = f"default-src 'none'; style-src {STYLE_SOURCE}"

_UNCERTAIN = "The time is uncertain: the walk may have been earlier."
_EXPIRED = "This walk's strides have expired. Its figures stay as they were then."
_DAY_UNCERTAIN = "Some walks' times are uncertain: they may have been on an earlier day."

# For Letter paper and a wide font. report.css has a class for each zoom.
_ZOOMS = (100, 90, 80, 70, 60, 50)
_CHARACTERS_A_LINE = 85
_LINES_A_SHEET = 48
_LINES_A_PAGE = 38
_SOLES_LINES = 12
_SMALLEST_FOR_FINDINGS = 70


def _drawn(points: Points, foot: Foot) -> list[tuple[float, float]]:
    """Seen from above, with the toes up."""
    side = -100 if foot == "left" else 100
    return [(round(side * x, 2), round(100 * (1 - y), 2)) for x, y in points]


@cache
def template(name: str) -> "jinja2.Template":
    """Return one of this folder's pages. Jinja loads with the first."""
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["drawn"] = _drawn
    pages.filters["points"] = lambda points: " ".join(f"{x:g},{y:g}" for x, y in points)
    shared = {"style": _STYLE, "policy": POLICY, "colours": COLOURS, "colour_of": colour_of}
    pages.globals |= shared
    return pages.get_template(name)


def zoom_for(rows: int, texts: Iterable[str], lines_a_page: int) -> int:
    """Return the size in per cent at which rows of figures and some notes still fit one page.

    `lines_a_page` is how many fit at full size, beside what every such page has.
    """
    lengths = [len(text) for text in texts]

    def fits(zoom: int) -> bool:
        lines = rows + sum(1 + n * zoom // (100 * _CHARACTERS_A_LINE) for n in lengths)
        return lines <= lines_a_page + _LINES_A_SHEET * (100 / zoom - 1)

    return next(filter(fits, _ZOOMS), _ZOOMS[-1])


def page(
    subject: str,
    facts: Mapping[str, str],
    summary: Summary,
    layouts: Mapping[Foot, Layout],
    notes: Sequence[str] = (),
    sites: Sequence[Site] = (),
    period: Literal["walk", "day"] = "walk",
    findings: Mapping[str, Sequence[ReportLine]] | None = None,
) -> str:
    insoles = ", ".join(dict.fromkeys(layout.name for layout in layouts.values()))
    sheet = report_view_of(summary, layouts, sites)
    notes = [*sheet.caveats, *notes]
    found = [line.text for lines in (findings or {}).values() for line in lines]
    regions = max(map(len, sheet.regions.values()), default=0)
    rows = sum(map(len, sheet.groups.values())) + max(regions, _SOLES_LINES)
    texts = [*notes, subject, *facts.values()]
    # Many limits and alerts take a second page rather than make the print too small to read.
    smallest = min(zoom_for(rows, texts, _LINES_A_PAGE), _SMALLEST_FOR_FINDINGS)
    return template("report.html").render(
        zoom=max(zoom_for(rows, [*texts, *found], _LINES_A_PAGE), smallest),
        subject=subject,
        period=period,
        facts={**facts, "Insole": insoles},
        sheet=sheet,
        notes=notes,
        findings=findings,
        feet=list(summary.feet),
    )


def when(time: datetime) -> str:
    return f"{time.day} {time:%B %Y, %H:%M %Z}".strip()


def of_walk(
    patient: Patient,
    walk: Walk,
    layouts: Mapping[Foot, Layout],
    checks: Sequence[LimitCheck] = (),
    sustained: Sequence[str] = (),
    alerts: Sequence[Alert] = (),
) -> str:
    began = when(walk.start.astimezone(ZoneInfo(patient.timezone)))
    facts = {"Patient": patient.id, "Walk": began + " or earlier" * walk.time_uncertain}
    facts |= {"Label": walk.label} if walk.label else {}
    notes = [_UNCERTAIN] * walk.time_uncertain + [_EXPIRED] * walk.strides_expired
    findings = findings_of(patient, walk, checks, sustained, alerts)
    return page(patient.name, facts, walk, layouts, notes, patient.sites, "walk", findings)


def of_day(
    patient: Patient,
    day: Day,
    layouts: Mapping[Foot, Layout],
    checks: Sequence[LimitCheck],
    sustained: Sequence[str] = (),
    alerts: Sequence[Alert] = (),
) -> str:
    facts = {"Patient": patient.id, "Day": f"{day.day.day} {day.day:%B %Y}, {patient.timezone}"}
    facts |= {"Labels": ", ".join(day.labels)} if day.labels else {}
    notes = [_DAY_UNCERTAIN] * day.time_uncertain
    findings = findings_of(patient, day, checks, sustained, alerts)
    return page(patient.name, facts, day, layouts, notes, patient.sites, "day", findings)
