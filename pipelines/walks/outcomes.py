"""What came of each limit in a walk, a day or a file: within it, past it, or not checked."""

from collections.abc import Iterable, Iterator, Sequence

from msgspec import structs

from pipelines.gait.body_weight import FORCE_PCT
from pipelines.gait.layout import FEET, Foot, Layout
from pipelines.gait.sites import Site
from pipelines.gait.stride import Estimate, Stride
from pipelines.walks.coverage import Obstacle, obstacle_to
from pipelines.walks.labels import amount, label_of, unit_for
from pipelines.walks.limits import (
    FORCES,
    PAST,
    Breach,
    JudgedShoe,
    Limit,
    LimitOutcome,
    Verdict,
    region_of,
)
from pipelines.walks.loads import LOAD
from pipelines.walks.steps import Step, find_walks, of_foot
from pipelines.walks.summary import TIMES, TOTALS, Summary, combine

TOO_SHORT = "too_short"
NOT_MEASURED = Obstacle("no_insole", "No step of this foot was measured.")
NO_WEAR = Obstacle("not_reported", "Only a shoe that reports its time worn and standing gives it.")

_FLAGGED = {
    "too_few_sensors": Obstacle("too_few_sensors", "Too few of the insole's sensors work."),
    "uncalibrated": Obstacle("not_read", "The strides came before the shoe knew this wearer."),
    "no_samples": Obstacle("not_read", "The link allowed no samples, so there are only times."),
    "unread": Obstacle("not_read", "Too few strides were read. The others were only timed."),
    "samples_dropped": Obstacle("not_read", "The walk's samples are no longer kept."),
}
_NO_VALUE = Obstacle("no_value", "The strides give no value for it.")
_ORDER: tuple[Verdict, ...] = ("not_checked", "within", "uncertain", "past")


def feet_of(limit: Limit, sites: Sequence[Site]) -> tuple[Foot | None, ...]:
    """Return the feet to judge. A limit on a site that names no foot means the site's own."""
    marked = tuple(
        foot for foot in limit.feet for s in sites if (s.id, s.foot) == (limit.region, foot)
    )
    return marked or limit.feet


def name_of(metric: str, sites: Sequence[Site] = ()) -> str:
    """Return a metric's name for the middle of a sentence. A site's name stays as it was typed."""
    label = label_of(metric, names := {site.id: site.name for site in sites})
    return label if region_of(metric) in names else label[:1].lower() + label[1:]


def quantity(value: float, metric: str, *, as_set: bool = False) -> str:
    """Return a value with its unit. A day's times are in hours or minutes, and steps have none."""
    unit = unit_for(metric, "kPa")
    if metric == "steps":
        return f"{value:,.0f}"
    if metric in TOTALS:
        value, unit = (value / 3600, "h") if value >= 3600 else (value / 60, "min")
        return f"{round(value, 2):g} {unit}"
    grouping = "," * metric.endswith(LOAD)
    return f"{value:{grouping}.10g} {unit}" if as_set else f"{amount(value, unit)} {unit}"


def bound_of(limit: Limit) -> str:
    side = "above" if limit.above else "below"
    return f"{side} {quantity(limit.bound, limit.metric, as_set=True)}"


def title_of(limit: Limit, foot: Foot | None = None, sites: Sequence[Site] = ()) -> str:
    """Return a limit in words, such as "Left hallux peak above 200 kPa"."""
    words = foot, name_of(limit.metric, sites), bound_of(limit), "a day" * limit.daily
    title = " ".join(filter(None, words))
    return title[:1].upper() + title[1:]


def describe(found: Breach, limit: Limit) -> str:
    return (
        f"{found.past:,} of {found.strides:,} strides of a walk were {bound_of(limit)}, "
        f"typically {quantity(found.typical.value, limit.metric)}."
    )


def not_checked(limit: Limit, foot: Foot | None, why: Obstacle) -> LimitOutcome:
    return LimitOutcome(
        limit=limit, foot=foot, verdict="not_checked", cause=why.cause, reason=why.reason
    )


def walk_outcomes(
    walk: Sequence[Step], limits: Iterable[Limit], sites: Sequence[Site] = ()
) -> list[LimitOutcome]:
    """Judge each limit on strides, for each foot that walked."""
    limits, walked = list(limits), (steps for foot in FEET if (steps := of_foot(walk, foot)))
    return outcomes_of([JudgedShoe.of(steps, limits) for steps in walked], limits, sites)


def outcomes_of(
    shoes: Iterable[JudgedShoe], limits: Iterable[Limit], sites: Sequence[Site] = ()
) -> list[LimitOutcome]:
    """Return what came of some of the limits that at most one shoe a foot was held against."""
    worn: dict[Foot | None, JudgedShoe] = {shoe.foot: shoe for shoe in shoes}
    return [
        _of_shoe(worn[foot], limit, sites)
        for limit in dict.fromkeys(limits)
        for foot in feet_of(limit, sites)
        if foot in worn and not limit.daily
    ]


def _of_shoe(shoe: JudgedShoe, limit: Limit, sites: Sequence[Site]) -> LimitOutcome:
    foot, running = shoe.foot, shoe.limits[limit]
    if found := running.breach:
        return LimitOutcome(limit=limit, foot=foot, verdict="past", reason=describe(found, limit))
    if running.known < PAST:
        # A calibration on one leg gives a force where the layout alone would not.
        has_force = limit.metric in FORCES and shoe.has_force
        why = None if has_force else obstacle_to(limit.metric, shoe.layout, foot, sites)
        return not_checked(limit, foot, why or _why_too_few(shoe, limit.metric))
    if running.may_be_past:
        reason = f"Estimates were {bound_of(limit)}, but not with their whole intervals."
        return LimitOutcome(limit=limit, foot=foot, verdict="uncertain", reason=reason)
    if limit.above and not limit.metric.endswith("_s") and shoe.flags["clipped"] >= PAST:
        reason = "Readings stopped at the top of their range, so the true load may be higher."
        return LimitOutcome(limit=limit, foot=foot, verdict="uncertain", reason=reason)
    if limit.above and limit.metric in FORCES and shoe.reads_low:
        reason = "The sensors cover only part of the sole, so the true force may be higher."
        return LimitOutcome(limit=limit, foot=foot, verdict="uncertain", reason=reason)
    return LimitOutcome(limit=limit, foot=foot, verdict="within")


def _why_too_few(shoe: JudgedShoe, metric: str) -> Obstacle:
    # A run's first stride has no stride time or swing time.
    if shoe.strides < PAST or (metric in TIMES and "too_few_sensors" not in shoe.flags):
        reason = f"The walk was too short to judge: it takes {PAST} strides of a foot."
        return Obstacle(TOO_SHORT, reason)
    if metric == FORCE_PCT and shoe.has_force:
        return Obstacle("no_weight", "The body weight is not given.")
    return _flagged(shoe.flags)


def _flagged(flags: Iterable[str]) -> Obstacle:
    return next((why for flag, why in _FLAGGED.items() if flag in flags), _NO_VALUE)


def pool_outcomes(walks: Iterable[Sequence[LimitOutcome]]) -> list[LimitOutcome]:
    """Return each limit's outcome over several walks, given in order of time.

    A walk that was too short does not undo the others' verdict. Any other that was not checked
    does, unless one was past the limit.
    """
    alike: dict[tuple[Limit, Foot | None], list[LimitOutcome]] = {}
    for outcome in (outcome for walk in walks for outcome in walk):
        alike.setdefault((outcome.limit, outcome.foot), []).append(outcome)
    return [_pooled(outcomes) for outcomes in alike.values()]


def _pooled(outcomes: Sequence[LimitOutcome]) -> LimitOutcome:
    worst = max(reversed(outcomes), key=lambda one: _ORDER.index(one.verdict))
    missed = [one for one in outcomes if one.verdict == "not_checked"]
    blocked = [one for one in missed if one.cause != TOO_SHORT]
    if worst.verdict == "not_checked":
        return (blocked or missed)[-1]
    if not missed or worst.verdict == "past":
        return worst
    of_all = f"of {len(outcomes):,} walks"
    if blocked:
        reason = f"{len(blocked):,} {of_all} could not be judged. {blocked[-1].reason}"
        return structs.replace(worst, verdict="uncertain", cause=blocked[-1].cause, reason=reason)
    short = f"{len(missed):,} {of_all} {'was' if len(missed) == 1 else 'were'} too short to judge."
    return structs.replace(worst, reason=f"{worst.reason or ''} {short}".strip())


def total_of(summary: Summary, metric: str, foot: Foot | None) -> Estimate | None:
    """Return a day's or a file's total. A foot that took no step has none."""
    if foot is None:
        total = getattr(summary, metric, None)
        return None if total is None else Estimate.exact(total)
    load = summary.feet[foot].metrics.get(metric) if foot in summary.feet else None
    return Estimate(load.value, load.low, load.high) if load else None


def total_outcome(
    summary: Summary,
    limit: Limit,
    foot: Foot | None,
    layout: Layout | None,
    sites: Sequence[Site] = (),
) -> LimitOutcome:
    """Judge a limit on a total, as it stands. `layout` is the foot's, if it had an insole."""
    if foot and layout is None:
        return not_checked(limit, foot, NOT_MEASURED)
    if foot and layout and (why := obstacle_to(limit.metric, layout, foot, sites)):
        return not_checked(limit, foot, why)
    part = summary.feet.get(foot) if foot else None
    total = Estimate.exact(0) if foot and not part else total_of(summary, limit.metric, foot)
    if total is None:
        return not_checked(limit, foot, _flagged(part.flags) if part else NO_WEAR)
    reason = f"The total is {quantity(total.value, limit.metric)}."
    past = total.low > limit.bound if limit.above else total.high < limit.bound
    may_be = total.value > limit.bound if limit.above else total.value < limit.bound
    load = part.metrics[limit.metric] if part else None
    if part and load and load.strides < part.strides and not (past and limit.above):
        reason += f" It covers only {load.strides:,} of {part.strides:,} strides."
        past, may_be = False, past or bool(limit.above)
    verdict: Verdict = "past" if past else "uncertain" if may_be else "within"
    return LimitOutcome(limit=limit, foot=foot, verdict=verdict, reason=reason, total=total)


def recording_outcomes(
    strides: Sequence[Stride],
    walks: Sequence[Summary],
    layout: Layout,
    limits: Sequence[Limit],
    sites: Sequence[Site] = (),
) -> list[LimitOutcome]:
    """Judge each limit in a whole recording, which counts as one day."""
    steps = [Step(one.start_s, one, layout, one.foot, at) for at, one in enumerate(strides)]
    found = find_walks(sorted(steps, key=lambda step: step.at_s))
    pooled = pool_outcomes(walk_outcomes(walk, limits, sites) for walk in found)
    known, whole = {(one.limit, one.foot): one for one in pooled}, combine(walks)

    def judged(limit: Limit, foot: Foot | None) -> LimitOutcome:
        if limit.daily:
            return total_outcome(whole, limit, foot, layout if foot in whole.feet else None, sites)
        return known.get((limit, foot)) or not_checked(limit, foot, NOT_MEASURED)

    return [judged(one, foot) for one in dict.fromkeys(limits) for foot in feet_of(one, sites)]


def daily(limits: Iterable[Limit], sites: Sequence[Site]) -> Iterator[tuple[Limit, Foot | None]]:
    """Yield each limit on a total, with each foot to judge."""
    for limit in dict.fromkeys(limits):
        yield from ((limit, foot) for foot in feet_of(limit, sites) if limit.daily)
