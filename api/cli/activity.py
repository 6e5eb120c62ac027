"""solebase activity"""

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
WindowS = Annotated[float, typer.Option(help="The seconds that one answer covers.")]
Costs = Annotated[
    Path | None,
    typer.Option(help="A table or JSON of power_mw, and perhaps wake_s, by channel or sensor."),
]
Share = Annotated[float, typer.Option(help="The share of all samples that an allocation reads.")]
Every = Annotated[int, typer.Option(help="One window in this many is read in equal shares.")]
Weight = Annotated[float, typer.Option(help="How much the power tree minds power: 0 to 30.")]
Curve = Annotated[bool, typer.Option("--curve", help="Also score trees of other weights.")]
Plot = Annotated[Path | None, typer.Option(help="Draw that curve to a .png, .svg or .pdf file.")]

app = typer.Typer(help="Tell activities from motion sensors, and read only what that takes.")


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
    """Learn activities from one recording, and score four ways of sampling on another."""
    from api.cli.activity_tables import show
    from pipelines.activity import evaluation
    from pipelines.activity.model import learn
    from pipelines.activity.pruning import plain_tree
    from pipelines.recordings.motion import read_costs

    if plot:
        options.check_picture(plot, train, test, costs)
    stated = read_costs(costs) if costs else {}
    taught, scored = _open(train), _open(test)
    body = _body(taught, scored, window_s, stated)
    windows, (lessons, labels) = scored.windows(body), taught.lessons(body)
    if untaught := [name for name in scored.activities if name not in taught.activities]:
        remark(f"{train} does not teach {', '.join(untaught[:10])}: unknown counts as right there.")
    with working(f"Learning from {len(labels)} windows"):
        model = learn(body, lessons, labels, share=share, every=every, weight=weight)
    with working(f"Scoring {len(windows.labels)} windows"):
        examples = evaluation.examples_of(model, lessons, labels)
        methods = evaluation.compare(model, plain_tree(examples), windows)
        weights = sorted({weight, *evaluation.WEIGHTS}) if curve or plot else []
        points = list(evaluation.curve(model, examples, windows, weights))
    if plot:
        from api.cli.activity_plot import draw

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


def _body(
    taught: "Stream", scored: "Stream", window_s: float, costs: Mapping[str, "Cost"]
) -> "SensorSet":
    """Return the body that taught, if the other recording is of the same."""
    from pipelines.activity.body import SensorSet, kind_of
    from pipelines.activity.stream import missing_channels

    known = {channel.lower() for channel in taught.channels}
    stems = {channel.rpartition("_")[0] for channel in known}
    spare = [channel for channel in scored.channels if channel.lower() not in known]
    scored.check(taught.channels, taught.rate_hz, taught.name)
    if axes := [channel for channel in spare if kind_of(channel) and channel.lower()[:-2] in stems]:
        raise missing_channels(taught.name, axes)
    body = SensorSet.of(taught.channels, taught.rate_hz, window_s, costs)
    if spare:
        remark(f"{taught.name} lacks {', '.join(spare)}, so that is left out of {scored.name}.")
    if idle := [name for name in costs if name.lower() not in {*known, *stems, "acc", "gyro"}]:
        remark(f"There is a cost but no channel for {', '.join(idle[:10])}.")
    return body
