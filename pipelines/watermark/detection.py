"""Detecting a recipient's mark, without the original."""

from collections.abc import Iterable

from msgspec import Struct

from pipelines.arrays import Floats
from pipelines.lazy import special
from pipelines.recordings.recording import Recording
from pipelines.watermark.keys import Key, Secret, recipient_name
from pipelines.watermark.pattern import chips_of, evidence, stance_frames

FOUND_BELOW = 1e-9
"""The p-value up to which a mark counts as found."""
FALSE_FIND_IN_A_LIST = 1e-6
"""However many recipients are tried at once, the chance of any false find stays under this."""

_SMALLEST_P = 1e-300


class MarkFinding(Struct, frozen=True):
    """Whether a recording bears one recipient's mark.

    `p_value` is the share of all keys whose pattern would fit the recording as well by chance.
    `score` says the same in standard deviations.
    """

    name: str
    found: bool
    p_value: float
    score: float


class Detection(Struct, frozen=True):
    """A finding for each recipient, in the order asked, and the strides that they rest on."""

    recipients: list[MarkFinding]
    strides: int


def detect(recording: Recording, key: Key, recipients: Iterable[str]) -> Detection:
    """Look for each recipient's mark. The recording is read once, whatever their number.

    The evidence has length 1 and does not depend on the key, and the chips are standard normal. So
    for any recording that was not made with these chips, the score is standard normal too.
    """
    names = list(recipients)
    fields = stance_fields(recording)
    seen = evidence(fields)
    limit = min(FOUND_BELOW, FALSE_FIND_IN_A_LIST / max(1, len(set(map(recipient_name, names)))))
    findings = []
    for name in names:
        score = float(seen @ chips_of(Secret(key, name)))
        p_value = max(float(special.ndtr(-score)), _SMALLEST_P)
        findings.append(MarkFinding(name, p_value <= limit, p_value, round(score, 2)))
    return Detection(findings, len(fields))


def stance_fields(recording: Recording) -> list[Floats]:
    """Return the readings of every stance, whatever unit they have come to be in."""
    return [
        readings[frames]
        for foot, readings in recording.feet.items()
        for frames in stance_frames(recording, foot, None)
    ]
