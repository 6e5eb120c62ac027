"""The error ratio of the running gateway: the held-out gaitpdb walks, replayed over MQTT.

python -m benchmarks.live

Each foot calibrates on 20 strides and then reads one sensor a frame, with no checks on the shoe.
The later strides that REST serves are scored against the recording, and against `cica` on the very
same strides. The simple baselines get as many samples as the shoe really sent for those strides.
"""

import json
import tempfile
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import msgspec

from api.cli.output import tracked
from benchmarks.tables import Block, paragraphs, table
from pipelines.gait.metrics import HEADLINE
from pipelines.recordings.files import read_recording
from pipelines.recordings.recording import Recording
from pipelines.sampling.baselines import LABELS
from pipelines.sampling.evaluation import ScoredStride, apply_baseline, error_ratios, evaluate
from pipelines.sampling.plan import Task
from rigs import people
from rigs.daemon import Daemon

CALIBRATION = 20
SERVED = "served"
ERRORS = Block("live-errors", "python -m benchmarks.live")
README = Block("live", ERRORS.command)


class Replayed(NamedTuple):
    """One foot's strides after its calibration."""

    ratios: dict[str, dict[str, float]]
    """For each way of reading them, each headline metric's error ratio."""
    sample_share: float
    sparse_share: float


def main() -> None:
    """Replay, score, and write the figures."""
    feet = []
    with tempfile.TemporaryDirectory() as folder, Daemon(Path(folder)) as gateway:
        for path in tracked(people.paths_of("gaitpdb", "held-out"), "Replaying"):
            recording = read_recording(path)
            for device in json.loads(gateway.replay(path, "--no-escalate").stdout)["devices"]:
                served = gateway.items(device["id"], "strides")
                if not len(served) == device["sent"] == device["acked"]:
                    raise SystemExit(f"{path.name}: {len(served)} strides served of {device}")
                feet.append(_score(recording, served[CALIBRATION:]))
    rows, overall = [], {}
    for way in feet[0].ratios:
        ratios = [foot.ratios[way] for foot in feet]
        means = [geometric_mean(r[name] for r in ratios if name in r) for name in HEADLINE]
        overall[way] = geometric_mean(means)
        rows.append([way, *(f"{mean:.3f}" for mean in (*means, overall[way]))])
    header = [f"error ratio, {len(feet)} feet", *(f"`{name}`" for name in HEADLINE), "all three"]
    lead = min(1, *(overall[label] for label in LABELS.values())) / overall[SERVED]
    sparse = 100 * fmean(foot.sparse_share for foot in feet)
    sent = 100 * fmean(foot.sample_share for foot in feet)
    figures = paragraphs(
        table(header, rows),
        f"""{sparse:.0f} % of the strides were sparse, and {sent:.1f} % of the samples were sent.
        The lead is **{lead:.1f}**.""",
    )
    ERRORS.publish(figures)
    sentence = f"""[A running gateway](docs/development/validation.md#the-running-gateway) reads
        more strides in full than that table counts. Charged for them all, its lead on two-minute
        walks with 8 sensors is {lead:.1f}."""
    README.publish(paragraphs(sentence))


def _score(recording: Recording, served: list[Any]) -> Replayed:
    stances = recording.stances(served[0]["foot"])
    task = Task(recording.layout, recording.rate_hz)
    training, scored = stances[:CALIBRATION], [stances[stride["seq"] - 1] for stride in served]
    fixed = evaluate("cica", task, training, scored).strides
    ours = [
        msgspec.convert(stride | {"truth": theirs.truth}, ScoredStride)
        for stride, theirs in zip(served, fixed, strict=True)
    ]
    sparse = [at for at, stride in enumerate(ours) if stride.source == "sparse"]
    share = sum(stride.samples for stride in ours) / sum(one.field.size for one in scored)
    ratios = {
        SERVED: error_ratios(ours, fixed),
        "sparse only": error_ratios([ours[at] for at in sparse], [fixed[at] for at in sparse]),
    }
    for name, label in LABELS.items():
        ratios[label] = error_ratios(
            apply_baseline(name, task.calculator, share, training, scored), fixed
        )
    return Replayed(ratios, share, len(sparse) / len(ours))


if __name__ == "__main__":
    main()
