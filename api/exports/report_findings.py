"""What a report says under Limits and Alerts."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from api.exports import limits
from gateway.clinic.limit_checks import LimitCheck
from gateway.store.clinic import alerts
from gateway.store.clinic.alerts import Alert
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day, Walk
from gateway.views.queries import Queries
from pipelines.walks.limit_notes import HEADINGS

MOST_ALERTS = 12


class ReportLine(NamedTuple):
    """A sentence. A `grave` one is set off."""

    text: str
    grave: bool = False


def limit_lines(
    patient: Patient, summary: Walk | Day, checks: Sequence[LimitCheck], sustained: Iterable[str]
) -> list[ReportLine]:
    """Return what came of each limit, and name those that a walk or day gets no verdict on."""
    notes = limits.notes_of(patient, summary, checks)
    others = dict.fromkeys(
        check.title
        for check in checks
        if (check.kind == "day" and isinstance(summary, Walk))
        or (check.limit is None and check.checked)
    )
    lines = [ReportLine(note, note.startswith(HEADINGS["past"])) for note in notes]
    lines += [ReportLine(f"Also set: {'; '.join(others)}.")] if others else []
    return (lines or [ReportLine("No limit is set.")]) + [ReportLine(one) for one in sustained]


def alerts_for(queries: Queries, patient: Patient, summary: Walk | Day) -> list[Alert]:
    """Return the patient's standing alerts, and the ended ones that held during a walk or day."""
    if isinstance(summary, Walk):
        since, until = summary.start.timestamp(), summary.end.timestamp()
    else:
        since, until = (patient.midnight(summary.day + timedelta(days=more)) for more in (0, 1))
    return [
        alert
        for alert in queries.read(alerts.of([patient.id]).all)
        if alert.state != "ended"
        or (alert.first.timestamp() <= until and alert.last.timestamp() >= since)
    ]


def alert_lines(patient: Patient, found: Iterable[Alert]) -> list[ReportLine]:
    """Return the open alerts first. Clinicians' notes stay out, as a patient may get the page."""
    zone = ZoneInfo(patient.timezone)
    ordered = sorted(found, key=lambda one: (one.state != "open", one.state == "ended"))
    lines = []
    for alert in ordered[:MOST_ALERTS]:
        began = alert.first.astimezone(zone)
        said = f"{alert.title}. Began {began.day} {began:%B %Y}; {alert.state}."
        lines.append(ReportLine(said, alert.state == "open"))
    if rest := len(ordered) - len(lines):
        lines.append(ReportLine(f"And {rest} more, which the patient's page lists."))
    return lines or [ReportLine("None stands, and none held at that time.")]
