"""What came of a patient's present limits on one walk or day."""

from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day, Walk
from pipelines.walks.coverage import Obstacle
from pipelines.walks.limit_notes import SET_LATER, completed
from pipelines.walks.limits import LimitOutcome


def outcomes_in(
    patient: Patient, summary: Walk | Day, lacking: Obstacle = SET_LATER
) -> list[LimitOutcome]:
    """Return what came of each of the patient's present limits. A walk has no daily ones."""
    limits = [one for one in patient.limits if isinstance(summary, Day) or not one.daily]
    of_bands = [one for one in summary.limits if one.limit not in limits and _of_band(one, summary)]
    return [*completed(summary.limits, limits, summary.feet, patient.sites, lacking), *of_bands]


def _of_band(outcome: LimitOutcome, summary: Walk | Day) -> bool:
    """Return whether it is of a prescribed band's bound, and says more than the band's shares."""
    band = summary.feet[outcome.foot].band if outcome.foot in summary.feet else None
    if band is None or outcome.verdict == "within":
        return False
    return outcome.limit.metric == band.metric and outcome.limit.bound in (band.low, band.high)
