"""The outcomes of limits as sentences, for a report, a terminal or an export."""

from collections.abc import Iterable, Sequence

from pipelines.gait.layout import Foot
from pipelines.gait.sites import Site
from pipelines.walks.coverage import Obstacle
from pipelines.walks.limits import Limit, LimitOutcome, Verdict
from pipelines.walks.outcomes import NOT_MEASURED, feet_of, not_checked, title_of

HEADINGS: dict[Verdict, str] = {
    "past": "Limit breached",
    "not_checked": "Limit not checked",
    "uncertain": "Limit may have been breached",
    "pending": "Limit not yet judged, as the day is not complete",
    "within": "Limit not breached",
}
SET_LATER = Obstacle("set_later", "It was set a moment ago, and is about to be applied.")


def completed(
    outcomes: Sequence[LimitOutcome],
    limits: Iterable[Limit],
    feet: Iterable[Foot],
    sites: Sequence[Site] = (),
    lacking: Obstacle = SET_LATER,
) -> list[LimitOutcome]:
    """Return an outcome for each limit and foot. `lacking` says why a measured foot has none."""
    known, measured = {(one.limit, one.foot): one for one in outcomes}, {None, *feet}
    return [
        known.get((limit, foot))
        or not_checked(limit, foot, lacking if foot in measured else NOT_MEASURED)
        for limit in dict.fromkeys(limits)
        for foot in feet_of(limit, sites)
    ]


def limit_notes(outcomes: Iterable[LimitOutcome], sites: Sequence[Site] = ()) -> list[str]:
    """Return a sentence for each verdict and reason, the gravest first."""
    groups: dict[tuple[Verdict, str], dict[Limit, list[Foot | None]]] = {}
    for one in sorted(outcomes, key=lambda one: list(HEADINGS).index(one.verdict)):
        reason = "" if one.verdict == "within" and one.total else one.reason or ""
        groups.setdefault((one.verdict, reason), {}).setdefault(one.limit, []).append(one.foot)
    notes = []
    for (verdict, reason), limits in groups.items():
        titles = (
            title_of(limit, feet[0] if len(feet) == 1 else None, sites)
            for limit, feet in limits.items()
        )
        notes.append(f"{HEADINGS[verdict]}: {'; '.join(titles)}. {reason}".strip())
    return notes
