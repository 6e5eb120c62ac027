"""Activity recognition on `dsads`: each person's first half teaches, and the second is scored.

python -m benchmarks.activity [--data FOLDER] [--people 1 2 3]
"""

import argparse
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from pipelines.activity import evaluation
from pipelines.activity.allocation import Splits, allocations_of
from pipelines.activity.body import SensorSet
from pipelines.activity.evaluation import Outcome, Point
from pipelines.activity.examples import Examples
from pipelines.activity.model import UNKNOWN, Model, learn, numbered
from pipelines.activity.pruning import plain_tree
from pipelines.activity.stream import Windows
from pipelines.arrays import Floats
from rigs.people import DSADS_HELD_OUT

ACTIVITIES = (
    "sit", "stand", "lie on back", "lie on side", "stairs up", "stairs down", "stand in lift",
    "move in lift", "walk", "treadmill flat", "treadmill uphill", "run", "stepper",
    "cross trainer", "cycle horizontal", "cycle vertical", "row", "jump", "basketball",
)  # fmt: skip
PEOPLE = (1, 2, 3, 4, 5, 6)
PLACES = ("torso", "right_arm", "left_arm", "right_leg", "left_leg")
BODY = SensorSet.of(list(map("_".join, product(PLACES, ("acc", "gyro"), "xyz"))), 25, 4)

Row = tuple[str, str, list[float]]
"""A table's title, a row's name, and its figures."""

_COSTS = "right, % | power, mW | samples, %"


class Half(NamedTuple):
    """Labelled windows."""

    values: Floats
    labels: list[str]

    def windows(self, bout: int | None = None) -> Windows:
        """Return them in order, or shuffled in bouts of some windows."""
        order = np.arange(len(self.labels))
        if bout:
            order = np.random.default_rng(0).permutation(order.reshape(-1, bout)).ravel()
        starts_s = BODY.window_s * np.arange(len(order), dtype=float)
        return Windows(starts_s, self.values[order], [self.labels[at] for at in order])


def halves(folder: Path, person: int) -> tuple[Half, Half]:
    """Return a person's halves. A window is a segment's first 4 s: the fifth gives stairs away."""
    with np.load(folder / f"p{person}.npz") as file:
        both = [file[kind] * file[f"{kind}_scale"] for kind in ("acc", "gyro")]
    segments = np.concatenate(both, axis=-1)[:, :, : BODY.frames]
    labels = np.repeat(ACTIVITIES, segments.shape[1] // 2).tolist()
    first, second = (
        Half(half.reshape(len(labels), BODY.frames, -1), labels)
        for half in np.split(segments, 2, axis=1)
    )
    return first, second


def write_person(folder: Path, person: int, out: Path) -> tuple[Path, Path]:
    """Write a person's halves as train.csv and test.csv."""
    paths = out / "train.csv", out / "test.csv"
    for path, half in zip(paths, halves(folder, person), strict=True):
        lines = [",".join(["time_s", "activity", *BODY.channels])]
        for at, frame in enumerate(np.vstack(list(half.values))):
            cells = ",".join(f"{value:.3f}" for value in frame)
            lines.append(f"{at / BODY.rate_hz:.2f},{half.labels[at // BODY.frames]},{cells}")
        path.write_text("\n".join(lines) + "\n")
    return paths


def _costs(found: Outcome | Point, test: Half) -> list[float]:
    return [100 * (found.accuracy or 0), found.power_mw, 100 * found.samples / test.values.size]


def _methods(model: Model, examples: Examples, test: Half) -> Iterator[Row]:
    plain = plain_tree(examples)
    for bout, order in ((None, "in order"), (3, "bouts of 12 s"), (1, "bouts of 4 s")):
        for name, found in evaluation.compare(model, plain, test.windows(bout)).items():
            figures = [*_costs(found, test), 100 * found.unknown]
            yield f"method | {_COSTS} | unknown, %", f"{name}, {order}", figures
    windows = test.windows()
    woken = evaluation.score(model, windows, evaluation.on_demand(model, plain, test.values))
    yield f"tree | {_COSTS}", "plain tree, woken on demand", _costs(woken, test)
    for point in evaluation.curve(model, examples, windows):
        yield f"tree | {_COSTS}", f"weight {point.weight:g}", _costs(point, test)


def _shares(model: Model, test: Half) -> Iterator[Row]:
    """Set allocations beside equal shares of as many samples."""
    windows = test.windows()
    for count in (50, 25, 12, 6, 4):
        equal = (count,) * len(BODY.sensors)
        allocations = allocations_of(BODY, model.gaussians, model.transitions, equal)
        own = msgspec.structs.replace(model, equal=equal, allocations=allocations)
        replays = evaluation.fixed(own, test.values, equal), evaluation.allocated(own, test.values)
        figures = [_costs(evaluation.score(own, windows, one), test)[0] for one in replays]
        yield "samples | equal shares right, % | allocated right, %", f"{count} %", figures


def _search(model: Model) -> Iterator[Row]:
    """Set the fast solution beside exhaustive search, on four sensors at a time."""
    whole, ratios = Splits.of(BODY, model.gaussians, 12), []
    choices = np.array(list(product(range(len(whole.counts)), repeat=4)))
    one, other = np.triu_indices(len(ACTIVITIES), 1)
    for at, sensors in enumerate(map(list, combinations(range(len(BODY.sensors)), 4))):
        some = Splits(whole.counts, whole.samples[sensors], whole.distances[sensors])
        chances, budget = model.transitions[at % len(ACTIVITIES)], 4 * 3 * 12
        allowed = choices[some.samples[range(4), choices].sum(axis=1) <= budget]
        overlaps = np.exp(-some.distances[range(4), allowed].sum(axis=1))
        lowest = (overlaps @ np.sqrt(chances[one] * chances[other])).min()
        ratios.append(some.bound(some.best(chances, budget), chances) / lowest)
    figures = [100 * float(np.mean(np.isclose(ratios, 1))), max(ratios)]
    yield "search | the optimum, % | worst bound over the optimum's", "fast", figures


def _scikit(examples: Examples, test: Half) -> Iterator[Row]:
    """Set our plain tree beside scikit-learn's, on the same features and with no `unknown`."""
    from sklearn.tree import DecisionTreeClassifier

    scored = Examples.of(BODY, test.values, *numbered(test.labels))
    full_rate = examples.candidates[:, 2] == 1
    trees = (
        DecisionTreeClassifier(criterion="entropy", min_samples_split=5, random_state=seed)
        for seed in range(5)
    )
    fitted = (tree.fit(examples.values[:, full_rate], examples.labels) for tree in trees)
    theirs = [tree.score(scored.values[:, full_rate], scored.labels) for tree in fitted]
    yield "check | right, %", "scikit-learn's tree", [100 * float(np.mean(theirs))]


def _left_out(person: int, train: Half, test: Half) -> Iterator[Row]:
    """Teach all activities but one. Each person leaves out every third, from another start."""
    for activity in ACTIVITIES[person % 3 :: 3]:
        kept, scored = (np.array(half.labels) != activity for half in (train, test))
        model = learn(BODY, train.values[kept], [one for one in train.labels if one != activity])
        replays = {
            "allocated": evaluation.allocated(model, test.values[~scored]),
            "power_tree": evaluation.on_demand(model, model.tree, test.values[~scored]),
        }
        shares = [
            100 * float(np.mean([verdict.activity == UNKNOWN for _, verdict in replay]))
            for replay in replays.values()
        ]
        for name in ("any", activity):
            yield "left out | allocated says unknown, % | power_tree says unknown, %", name, shares


def _stranger(folder: Path, person: int, test: Half) -> Iterator[Row]:
    """Teach with the first halves of everybody else."""
    others = [halves(folder, other)[0] for other in PEOPLE if other != person]
    values = np.concatenate([half.values for half in others])
    labels = [label for half in others for label in half.labels]
    model = learn(BODY, values, labels)
    plain = plain_tree(evaluation.examples_of(model, values, labels))
    for name, found in evaluation.compare(model, plain, test.windows()).items():
        guesses = [window.nearest for window in found.windows]
        nearest = 100 * float(np.mean(np.array(guesses) == test.labels))
        figures = [*_costs(found, test), 100 * found.unknown, nearest]
        yield f"never seen | {_COSTS} | unknown, % | nearest right, %", name, figures


def _person(folder: Path, person: int) -> Iterator[Row]:
    train, test = halves(folder, person)
    started = time.process_time()
    model = learn(BODY, *train)
    seconds = time.process_time() - started
    examples = evaluation.examples_of(model, *train)
    found = evaluation.compare(model, plain_tree(examples), test.windows())
    figures = [_costs(outcome, test)[0] for outcome in found.values()]
    figures += [found["plain_tree"].power_mw / found["power_tree"].power_mw, seconds]
    figures += [len(model.tree.nodes), len(msgspec.json.encode(model.tree)) / 1000]
    title = f"person | {' | '.join(found)} | power ratio | training, CPU s | nodes | tree, kB"
    yield title, str(person), figures
    yield from _methods(model, examples, test)
    yield from _scikit(examples, test)
    yield from _shares(model, test)
    yield from _search(model)
    yield from _left_out(person, train, test)
    yield from _stranger(folder, person, test)


def main() -> None:
    """Print the tables, in Markdown. Each figure is a mean over the people."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default=os.environ.get("SOLEBASE_DATA", "../shared/data"))
    parser.add_argument("--people", type=int, nargs="+", choices=PEOPLE, default=DSADS_HELD_OUT)
    given = parser.parse_args()
    tables: dict[str, dict[str, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    for person in given.people:
        for title, name, figures in _person(Path(given.data, "dsads"), person):
            tables[title][name].append(figures)
    for title, rows in tables.items():
        print(f"\n| {title} |\n" + "|---" * (title.count("|") + 1) + "|")
        for name, found in rows.items():
            print(f"| {name} | " + " | ".join(f"{x:.3g}" for x in np.mean(found, axis=0)) + " |")


if __name__ == "__main__":
    main()
