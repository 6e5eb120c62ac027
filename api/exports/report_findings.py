"""What a report says of limits and alerts."""

from collections.abc import Iterable
from datetime import timedelta
from typing import NamedTuple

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


def findings_of(
    patient: Patient,
    summary: Walk | Day,
    checks: Iterable[LimitCheck],
    sustained: Iterable[str],
    found: Iterable[Alert],
) -> dict[str, list[ReportLine]]:
    """Return the lines under each heading: what is set, what came of it, and the alerts."""
    day = patient.day_of(summary.start.timestamp()) if isinstance(summary, Walk) else summary.day
    those_set = "; ".join(limits.limits_of(patient, day)) or "No limit is set"
    notes = [*limits.notes_of(patient, summary, checks), *sustained]
    if isinstance(summary, Walk) and any(limit.daily for limit in patient.limits):
        notes.append("Limits on a day's total are judged in the day's report.")
    findings = {
        "Limits": [ReportLine(f"{those_set}.")],
        "Result": [ReportLine(note, note.startswith(HEADINGS["past"])) for note in notes],
        "Alerts": _alert_lines(patient, found),
    }
    return {heading: lines for heading, lines in findings.items() if lines}


def alerts_for(queries: Queries, patient: Patient, summary: Walk | Day) -> list[Alert]:
    """Return the patient's standing alerts, and the ended ones that held during a walk or day."""
    if isinstance(summary, Walk):
        since, until = summary.start.timestamp(), summary.end.timestamp()
    else:
        since, until = (patient.midnight(summary.day + timedelta(days=more)) for more in (0, 1))
    return queries.read(alerts.concerning(patient.id, since, until).all)


def _alert_lines(patient: Patient, found: Iterable[Alert]) -> list[ReportLine]:
    notes = limits.alert_notes(patient, found)
    if len(notes) > MOST_ALERTS:
        notes[MOST_ALERTS:] = [f"And {len(notes) - MOST_ALERTS} more, on the patient's page."]
    return [ReportLine(note) for note in notes or ["None stands, and none held at that time."]]
