"""What the printed report and the exports say of a patient's limits and alerts."""

from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime

from msgspec import structs

from gateway.clinic.limit_checks import LimitCheck
from gateway.clinic.limit_outcomes import outcomes_in
from gateway.clinic.overview import urgency
from gateway.store.clinic.alerts import Alert
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day, Walk
from pipelines.walks.bands import prescribed_on
from pipelines.walks.limit_notes import limit_notes
from pipelines.walks.limits import Verdict
from pipelines.walks.outcomes import title_of

COLUMNS = ("limits_breached", "limits_not_checked")
_COUNTED: dict[Verdict, str] = {
    "past": "breached",
    "uncertain": "in doubt",
    "not_checked": "not checked",
    "pending": "not yet judged",
}


def with_every_limit(patient: Patient, walk: Walk) -> Walk:
    """Return a walk with an outcome for each present limit and foot, and for its bands' bounds."""
    own = outcomes_in(patient, walk)
    bands = {(foot, part.band.metric) for foot, part in walk.feet.items() if part.band}
    others = (one for one in walk.limits if (one.foot, one.limit.metric) in bands)
    return structs.replace(walk, limits=list(dict.fromkeys([*own, *others])))


def notes_of(patient: Patient, summary: Walk | Day, checks: Iterable[LimitCheck]) -> list[str]:
    """Return a report's sentences. Limits of other kinds have no outcome, only a present state."""
    others = unchecked(check for check in checks if check.limit is None)
    return [
        *limit_notes(outcomes_in(patient, summary), patient.sites),
        *(f"Limit not being checked at present: {one}" for one in others),
    ]


def overview_of(patient: Patient, summary: Walk | Day) -> dict[str, object]:
    """Return a `headline` that counts the verdicts, and the `notes` behind it."""
    outcomes = outcomes_in(patient, summary)
    counts = Counter(verdict for verdict, _ in {(one.verdict, one.limit) for one in outcomes})
    said = [f"{counts[verdict]} {words}" for verdict, words in _COUNTED.items() if counts[verdict]]
    headline = f"Limits: {', '.join(said) or 'none breached'}"
    return {"headline": headline, "notes": limit_notes(outcomes, patient.sites)}


def cells_of(patient: Patient, summary: Walk | Day) -> dict[str, object]:
    """Return the `COLUMNS` of a walk's or a day's row."""
    outcomes = outcomes_in(patient, summary)
    past = (one for one in outcomes if one.verdict == "past")
    unsettled = (one for one in outcomes if one.verdict not in ("past", "within"))
    notes = (" ".join(limit_notes(some, patient.sites)) for some in (past, unsettled))
    return dict(zip(COLUMNS, notes, strict=True))


def limits_of(patient: Patient, day: date) -> list[str]:
    """Return all of a patient's limits in words, with the bands that are prescribed for a day."""
    sites, bands = patient.sites, prescribed_on(day, patient.prescriptions)
    return [
        *(title_of(one, one.foot, sites) for one in patient.limits),
        *(one.title(sites) + f" ({one.foot})" * bool(one.foot) for one in patient.sustained_limits),
        *(f"Prescribed {foot} peak force {one.band_on(day).text}" for foot, one in bands.items()),
    ]


def alert_notes(patient: Patient, alerts: Iterable[Alert]) -> list[str]:
    """Return a report's sentences on each alert. A report is handed on, so they hold no note."""

    def on(time: datetime) -> str:
        day = patient.day_of(time.timestamp())
        return f"{day.day} {day:%B %Y}"

    def state(alert: Alert) -> str:
        if alert.acknowledged:
            return f"Acknowledged on {on(alert.acknowledged.time)}"
        return f"Ended on {on(alert.ended)}" if alert.ended else "Not acknowledged"

    def period(alert: Alert) -> str:
        return " to ".join(dict.fromkeys(map(on, (alert.first, alert.last))))

    ordered = sorted(alerts, key=urgency, reverse=True)
    return [f"{one.title}, {period(one)}. {one.reason} {state(one)}." for one in ordered]


def unchecked(checks: Iterable[LimitCheck]) -> list[str]:
    """Return a sentence for each limit and foot that is not being checked."""
    return [
        f"{check.title}{f' ({check.foot})' if check.foot else ''}. {check.reason}"
        for check in checks
        if not check.checked
    ]
