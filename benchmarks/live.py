"""The error ratio of the running gateway: every gaitpdb walk, replayed over MQTT.

python -m benchmarks.live

Each foot calibrates on 20 strides and then reads one sensor an epoch, with no checks on the shoe.
The strides that REST serves as sparse are scored against the recording, and against `cica` on the
very same strides.
"""

import json
import tempfile
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

import msgspec

from api.cli.output import console, table, tracked
from benchmarks import walks
from benchmarks.rigs.daemon import Daemon
from pipelines.gait.metrics import HEADLINE
from pipelines.recordings.files import read_recording
from pipelines.recordings.recording import Recording
from pipelines.sampling.evaluation import ScoredStride, error_ratios, evaluate
from pipelines.sampling.plan import Task

CALIBRATION = 20


def main() -> None:
    """Replay, score and print."""
    ratios: list[dict[str, float]] = []
    shares = []
    with tempfile.TemporaryDirectory() as folder, Daemon(Path(folder)) as gateway:
        for path in tracked(walks.gaitpdb(), "Replaying"):
            recording = read_recording(path)
            for device in json.loads(gateway.replay(path, "--no-escalate").stdout)["devices"]:
                served = gateway.items(device["id"], "strides")
                if not len(served) == device["sent"] == device["acked"]:
                    raise SystemExit(f"{path.name}: {len(served)} strides served of {device}")
                ratios.append(_ratios(recording, served))
                shares.append(
                    fmean(stride["source"] == "sparse" for stride in served[CALIBRATION:])
                )
    means = {name: geometric_mean(r[name] for r in ratios if name in r) for name in HEADLINE}
    rows = [[name, f"{mean:.3f}"] for name, mean in means.items()]
    rows.append(["all three", f"{geometric_mean(means.values()):.3f}"])
    console().print(table(f"Live, {len(ratios)} feet, k = 1", ["metric", "error ratio"], rows))
    console().print(f"{fmean(shares):.1%} of the strides after calibration were sparse.")


def _ratios(recording: Recording, served: list[Any]) -> dict[str, float]:
    sparse = [stride for stride in served if stride["source"] == "sparse"]
    stances = recording.stances(served[0]["foot"])
    task = Task(recording.layout, recording.rate_hz)
    scored = [stances[stride["seq"] - 1] for stride in sparse]
    baseline = evaluate("cica", task, stances[:CALIBRATION], scored).strides
    ours = [
        msgspec.convert(stride | {"truth": theirs.truth}, ScoredStride)
        for stride, theirs in zip(sparse, baseline, strict=True)
    ]
    return error_ratios(ours, baseline)


if __name__ == "__main__":
    main()
