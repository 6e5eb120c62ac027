"""Activity recognition on `dsads`: train on each person's first half, and score the second.

python -m benchmarks.activity [--people 1 2 3]
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product

import msgspec
import numpy as np

from benchmarks.tables import Block, paragraphs, table
from pipelines.activity import evaluation
from pipelines.activity.allocation import Splits, allocations_of
from pipelines.activity.evaluation import MethodScore, TradeoffPoint
from pipelines.activity.examples import Examples
from pipelines.activity.model import UNKNOWN, ActivityModel, learn, numbered
from pipelines.activity.pruning import plain_tree
from rigs.dsads import (
    ACTIVITIES,
    BODY,
    PEOPLE,
    LabelledWindows,
    halves,
)
from rigs.people import DSADS_HELD_OUT
from rigs.recordings import DATA

COMMAND = "python -m benchmarks.activity"
BY_PERSON = Block("activity-people", COMMAND, timed=True)
BY_METHOD = Block("activity-methods", COMMAND)
BY_WEIGHT = Block("activity-weights", COMMAND)
BY_SHARE = Block("activity-shares", COMMAND)
LEFT_OUT = Block("activity-left-out", COMMAND)

METHODS = ("equal", "allocated", "plain_tree", "power_tree")
METHOD_COLUMNS = {
    "right": "right, %",
    "mW": "mW",
    "samples": "samples, %",
    "unknown": "trained on, but called `unknown`, %",
    "shuffled right": "shuffled: right, %",
    "shuffled mW": "shuffled: mW",
    "new person right": "new person: right, %",
}
SHARES_PCT = (50, 25, 12, 6, 4)

Figures = Iterator[tuple[str, float]]
"""What was measured for one person, by name."""


def _scores(name: str, found: MethodScore | TradeoffPoint) -> Figures:
    yield f"{name} right", 100 * (found.accuracy or 0)
    yield f"{name} mW", found.power_mw


def _methods(model: ActivityModel, examples: Examples, test: LabelledWindows) -> Figures:
    plain, windows = plain_tree(examples), test.windows()
    for name, found in evaluation.compare(model, plain, windows).items():
        yield from _scores(name, found)
        yield f"{name} samples", 100 * found.samples / test.values.size
        yield f"{name} unknown", 100 * found.unknown
    for name, found in evaluation.compare(model, plain, test.windows(bout=1)).items():
        yield from _scores(f"{name} shuffled", found)
    woken = evaluation.on_demand(model, plain, test.values)
    yield from _scores("on demand", evaluation.score(model, windows, woken))
    for point in evaluation.curve(model, examples, windows):
        yield from _scores(f"weight {point.weight:g}", point)


def _shares(model: ActivityModel, test: LabelledWindows) -> Figures:
    """Compare allocations with equal shares of as many samples."""
    windows = test.windows()
    for count in SHARES_PCT:  # A window has 100 frames.
        equal = (count,) * len(BODY.sensors)
        allocations = allocations_of(BODY, model.gaussians, model.transitions, equal)
        own = msgspec.structs.replace(model, equal=equal, allocations=allocations)
        replays = evaluation.fixed(own, test.values, equal), evaluation.allocated(own, test.values)
        for name, replay in zip(("equal", "allocated"), replays, strict=True):
            yield from _scores(f"{name} {count}", evaluation.score(own, windows, replay))


def _search(model: ActivityModel) -> Figures:
    """Compare the local search with exhaustive search, on four sensors at a time."""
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
    yield "optimum found", 100 * float(np.mean(np.isclose(ratios, 1)))


def _scikit(examples: Examples, test: LabelledWindows) -> Figures:
    """Score scikit-learn's tree on the plain tree's features, with no `unknown`."""
    from sklearn.tree import DecisionTreeClassifier

    scored = Examples.of(BODY, test.values, *numbered(test.labels))
    full_rate = examples.candidates[:, 2] == 1
    trees = (
        DecisionTreeClassifier(criterion="entropy", min_samples_split=5, random_state=seed)
        for seed in range(5)
    )
    fitted = (tree.fit(examples.values[:, full_rate], examples.labels) for tree in trees)
    theirs = [tree.score(scored.values[:, full_rate], scored.labels) for tree in fitted]
    yield "scikit-learn", 100 * float(np.mean(theirs))


def _left_out(person: int, train: LabelledWindows, test: LabelledWindows) -> Figures:
    """Train on all activities but one. Each person leaves out every third, from another start."""
    for activity in ACTIVITIES[person % 3 :: 3]:
        kept, scored = (np.array(half.labels) != activity for half in (train, test))
        model = learn(BODY, train.values[kept], [one for one in train.labels if one != activity])
        replays = {
            "allocated": evaluation.allocated(model, test.values[~scored]),
            "power_tree": evaluation.on_demand(model, model.tree, test.values[~scored]),
        }
        for name, replay in replays.items():
            unknown = 100 * float(np.mean([verdict.activity == UNKNOWN for _, verdict in replay]))
            print(f"Left out: {activity}. {name} calls {unknown:.0f} % of it unknown.")
            yield f"{name} left out", unknown


def _new_person(person: int, test: LabelledWindows) -> Figures:
    """Train on the first halves of everybody else."""
    others = [halves(DATA / "dsads", other)[0] for other in PEOPLE if other != person]
    values = np.concatenate([half.values for half in others])
    labels = [label for half in others for label in half.labels]
    model = learn(BODY, values, labels)
    plain = plain_tree(evaluation.examples_of(model, values, labels))
    for name, found in evaluation.compare(model, plain, test.windows()).items():
        yield from _scores(f"{name} new person", found)


def _measure(person: int) -> Figures:
    train, test = halves(DATA / "dsads", person)
    started = time.process_time()
    model = learn(BODY, *train)
    yield "training s", time.process_time() - started
    yield "tree kB", len(msgspec.json.encode(model.tree)) / 1000
    examples = evaluation.examples_of(model, *train)
    yield from _methods(model, examples, test)
    yield from _scikit(examples, test)
    yield from _shares(model, test)
    yield from _search(model)
    yield from _left_out(person, train, test)
    yield from _new_person(person, test)


def _tables(people: Sequence[int], found: Mapping[str, list[float]]) -> Iterator[tuple[Block, str]]:
    def mean(name: str) -> str:
        value = float(np.mean(found[name]))
        return format(value, ".1f" if "mW" not in name else ".2f" if value < 10 else ".3g")

    header = ["person", *(f"`{name}` right, %" for name in METHODS)]
    header += ["its share of the plain tree's power", "training, CPU s", "tree as JSON, kB"]
    rows = [
        [str(person), *(f"{found[f'{name} right'][at]:.1f}" for name in METHODS)]
        + [f"1/{found['plain_tree mW'][at] / found['power_tree mW'][at]:.0f}"]
        + [f"{found[name][at]:.1f}" for name in ("training s", "tree kB")]
        for at, person in enumerate(people)
    ]
    yield BY_PERSON, table(header, rows)

    rows = [[f"`{name}`", *(mean(f"{name} {key}") for key in METHOD_COLUMNS)] for name in METHODS]
    trees = f"""If it too wakes sensors on demand, the plain tree is {mean("on demand right")} %
        right at {mean("on demand mW")} mW. scikit-learn's tree, on the same features, is
        {mean("scikit-learn")} % right."""
    yield BY_METHOD, paragraphs(table(["method", *METHOD_COLUMNS.values()], rows), trees)

    weights = list(dict.fromkeys(name.split()[1] for name in found if name.startswith("weight")))
    rows = [
        [METHOD_COLUMNS[key], *(mean(f"weight {weight} {key}") for weight in weights)]
        for key in ("right", "mW")
    ]
    yield BY_WEIGHT, table(["weight", *weights], rows)

    rows = [
        [f"`{name}` right, %", *(mean(f"{name} {share} right") for share in SHARES_PCT)]
        for name in METHODS[:2]
    ]
    search = f"""On sets of four sensors, the local search finds the optimum of exhaustive search in
        {np.mean(found["optimum found"]):.0f} % of the trials."""
    header = ["`--share`", *(f"{share / 100:g}" for share in SHARES_PCT)]
    yield BY_SHARE, paragraphs(table(header, rows), search)

    left_out = f"""An activity that is left out of training is called `unknown` in
        {np.mean(found["allocated left out"]):.0f} % of its windows under allocation, and in
        {np.mean(found["power_tree left out"]):.0f} % under the power tree."""
    yield LEFT_OUT, paragraphs(left_out)


def main() -> None:
    """Measure each person. The tables are written only for the held-out people."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, nargs="+", choices=PEOPLE, default=DSADS_HELD_OUT)
    people = tuple(parser.parse_args().people)
    found: dict[str, list[float]] = defaultdict(list)
    for person in people:
        for name, value in _measure(person):
            found[name].append(value)
    for block, content in _tables(people, found):
        block.publish(content, write=people == DSADS_HELD_OUT)


if __name__ == "__main__":
    main()
