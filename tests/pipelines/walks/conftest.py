from msgspec import structs

from pipelines.gait.insoles import MOTICON_16
from pipelines.gait.stride import Contact, Estimate, Stride, timing
from pipelines.walks.steps import Step


def steps_of(foot, strikes, stance_s=0.6, peak=100.0, margin=0.0, unit="kPa", flags=()):
    """Strides with known times, and one load for every peak. `peak` may be one for each."""
    steps, previous = [], None
    for number, at in enumerate(strikes):
        value = peak[number] if isinstance(peak, list) else peak
        load = Estimate(value, value - margin, value + margin)
        contact = Contact(at, stance_s)
        stride = Stride(
            foot=foot,
            start_s=at,
            stance_s=stance_s,
            unit=unit,
            source="sparse" if margin else "full",
            samples=1,
            flags=list(flags),
            metrics={"mean_peak": load, "peak": load, "heel_peak": load}
            | timing(contact, previous),
        )
        steps.append(Step(at, stride, structs.replace(MOTICON_16, unit=unit), foot, number))
        previous = contact
    return steps


def both(left, right):
    return sorted([*left, *right], key=lambda step: step.at_s)
