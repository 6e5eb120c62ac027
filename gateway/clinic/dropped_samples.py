"""What a walk keeps when it is summarised again after retention has dropped its samples.

Its derived metrics and its footprint came from those samples, so the stored walk's stand. So do
the outcomes and alerts of the limits on such metrics.
"""

from msgspec import structs
from sqlalchemy import Connection

from gateway.store.clinic import summaries
from gateway.store.clinic.summaries import Walk
from pipelines.gait.layout import STANDARD_REGIONS
from pipelines.gait.metrics import FORCE
from pipelines.gait.stride import SAMPLES_DROPPED
from pipelines.walks.bands import SHARES
from pipelines.walks.labels import region_of
from pipelines.walks.limits import LimitOutcome
from pipelines.walks.summary import FootSummary, symmetry_of


def with_kept_figures(db: Connection, patient: str, walk: Walk) -> Walk:
    """Return a walk's new summary, with what only the stored one could take from the samples."""
    if not _lacks_samples(walk):
        return walk
    near = summaries.walks_near(db, patient, walk.start.timestamp(), walk.end.timestamp())
    for old in (summaries.walk(db, patient, number) for number in near):
        # Figures of a longer walk, which has been split since, are not those of this part.
        if kept := {
            foot: _foot(new, was)
            for foot, new in walk.feet.items()
            if (was := old.feet.get(foot)) and SAMPLES_DROPPED in new.flags
            if was.device == new.device and was.strides <= new.strides
        }:
            feet = walk.feet | kept
            limits = [_outcome(one, walk, old) if one.foot in kept else one for one in walk.limits]
            walk = structs.replace(walk, feet=feet, symmetry=symmetry_of(feet), limits=limits)
    return walk


def _lacks_samples(walk: Walk) -> bool:
    return any(SAMPLES_DROPPED in foot.flags for foot in walk.feet.values())


def _is_derived(metric: str) -> bool:
    return metric.startswith(FORCE) or region_of(metric) not in (None, *STANDARD_REGIONS)


def _still_holds(metric: str, new: FootSummary, old: FootSummary) -> bool:
    """The figures of a site that has been moved since were those of other sensors."""
    site = region_of(metric) or ""
    return _is_derived(metric) and new.sites.get(site) == old.sites.get(site)


def _foot(new: FootSummary, old: FootSummary) -> FootSummary:
    kept = {
        name: was
        for name, now in new.metrics.items()
        if (was := old.metrics.get(name)) and _still_holds(name, new, old)
        if now is None or now.strides <= was.strides
    }
    if old.band and new.band and old.band.unjudged < new.band.unjudged:
        kept |= {name: was for name in SHARES.values() if (was := old.metrics.get(name))}
        new = structs.replace(new, band=old.band)
    if old.force_reads_low and FORCE in kept:
        new = structs.replace(new, force_reads_low=True)
    prints = (one for one in (new.footprint, old.footprint) if one)
    footprint = max(prints, key=lambda one: one.strides, default=None)
    return structs.replace(new, metrics=new.metrics | kept, footprint=footprint)


def _outcome(outcome: LimitOutcome, new: Walk, old: Walk) -> LimitOutcome:
    foot, metric = outcome.foot, outcome.limit.metric
    if foot is None or not _still_holds(metric, new.feet[foot], old.feet[foot]):
        return outcome
    earlier = (one for one in old.limits if (one.limit, one.foot) == (outcome.limit, foot))
    return next(earlier, outcome)
