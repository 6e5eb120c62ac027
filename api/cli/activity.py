"""`solebase activity evaluate`: scores ways of sampling motion sensors on labelled recordings."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import options
from api.cli.output import print_json, remark, working

if TYPE_CHECKING:
    from pipelines.activity.body import Cost, SensorSet
    from pipelines.activity.stream import Stream

Train = Annotated[
    Path, typer.Argument(help="A table of time_s, activity, and channels such as hip_acc_x.")
]
Test = Annotated[Path, typer.Argument(help="A table of the same channels. It may lack activity.")]
WindowS = Annotated[float, typer.Option(help="The length of a classified window, in seconds.")]
Costs = Annotated[
    Path | None,
    typer.Option(help="A table or JSON of power_mw, and perhaps wake_s, by channel or sensor."),
]
Share = Annotated[float, typer.Option(help="The share of all samples that an allocation reads.")]
Every = Annotated[int, typer.Option(help="One window in this many is read in equal shares.")]
Weight = Annotated[float, typer.Option(help="The power tree's penalty on power: 0 to 30.")]
Curve = Annotated[bool, typer.Option("--curve", help="Also score trees of other weights.")]
Plot = Annotated[Path | None, typer.Option(help="Draw that curve to a .png, .svg or .pdf file.")]

app = typer.Typer(help="Classify activities from motion sensors, with as few readings as possible.")


@app.command()
def evaluate(
    train: Train,
    test: Test,
    window_s: WindowS = 4.0,
    costs: Costs = None,
    share: Share = 0.5,
    every: Every = 4,
    weight: Weight = 3.0,
    curve: Curve = False,
    plot: Plot = None,
    json: options.Json = False,
) -> None:
    """Train on one recording, and score four ways of sampling on another."""
    from api.cli.activity_report import draw, show
    from pipelines.activity import evaluation
    from pipelines.activity.model import learn
    from pipelines.activity.pruning import plain_tree
    from pipelines.recordings.motion import read_costs

    if plot:
        options.check_picture(plot, train, test, costs)
    stated = read_costs(costs) if costs else {}
    training, scored = _open(train), _open(test)
    body = _sensor_set(training, scored, window_s, stated)
    windows, (train_windows, labels) = scored.windows(body), training.labelled_windows(body)
    if missing := [name for name in scored.activities if name not in training.activities]:
        remark(f"{train} has no {', '.join(missing[:10])}, so unknown counts as right for those.")
    with working(f"Training on {len(labels)} windows"):
        model = learn(body, train_windows, labels, share=share, every=every, weight=weight)
    with working(f"Scoring {len(windows.labels)} windows"):
        examples = evaluation.examples_of(model, train_windows, labels)
        methods = evaluation.compare(model, plain_tree(examples), windows)
        weights = sorted({weight, *evaluation.WEIGHTS}) if curve or plot else []
        points = list(evaluation.curve(model, examples, windows, weights))
    if plot:
        draw(plot, test.name, methods["plain_tree"], points, weight)
        remark(f"Wrote {plot}.")
    if json:
        allocations = dict(zip(model.activities, model.allocations, strict=True))
        learned = {"body": body, "allocations": allocations, "tree": model.tree}
        print_json({"methods": methods, "curve": points, **learned})
    else:
        show(test.name, model, methods, points, windows.labels)


def _open(path: Path) -> "Stream":
    from pipelines.recordings.motion import read_motion

    with working(f"Reading {path.name}"):
        stream = read_motion(path)
    for note in stream.notes:
        remark(f"{path}: {note}")
    return stream


def _sensor_set(
    training: "Stream", scored: "Stream", window_s: float, costs: Mapping[str, "Cost"]
) -> "SensorSet":
    """Return the training recording's sensors, after checking that the other has the same."""
    from pipelines.activity.body import SensorSet, kind_of
    from pipelines.activity.stream import missing_channels

    known = {channel.lower() for channel in training.channels}
    stems = {channel.rpartition("_")[0] for channel in known}
    spare = [channel for channel in scored.channels if channel.lower() not in known]
    scored.check(training.channels, training.rate_hz, training.name)
    if axes := [channel for channel in spare if kind_of(channel) and channel.lower()[:-2] in stems]:
        raise missing_channels(training.name, axes)
    body = SensorSet.of(training.channels, training.rate_hz, window_s, costs)
    if spare:
        remark(f"{training.name} lacks {', '.join(spare)}, so that is left out of {scored.name}.")
    if idle := [name for name in costs if name.lower() not in {*known, *stems, "acc", "gyro"}]:
        remark(f"There is a cost but no channel for {', '.join(idle[:10])}.")
    return body
