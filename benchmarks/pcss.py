"""What `pcss` gains over `cica`, which of its parts give that, and what back-ups cost.

    python -m benchmarks.pcss

Every figure is an error ratio on the held-out people, against `cica` with all its sensors working.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, geometric_mean

from benchmarks.tables import Block, table
from pipelines.sampling.comparison import (
    Attempt,
    Trial,
    attempt,
    attempt_with,
    summarise,
    trials_of,
)
from pipelines.sampling.pcss.goals import USUAL, Tuning
from pipelines.sampling.pcss.planner import learn
from pipelines.sampling.plan import Task
from rigs import people

PARTS = Block("pcss-parts", "python -m benchmarks.pcss")
BACKUPS = Block("pcss-backups", PARTS.command)

NO_MAPS = replace(USUAL, fits=(1.0,))
"""A sample covers only itself."""

VARIANTS = {
    "as shipped": USUAL,
    "no CIIR pruning": replace(USUAL, coverages=(0.0,), equivalent=2.0),
    "one map threshold, R² 0.75": replace(USUAL, fits=(0.75,)),
    "no maps": NO_MAPS,
}


@dataclass(frozen=True)
class FootTrials:
    """One foot's stances, split into those to train on and those to score."""

    task: Task
    trials: list[Trial]


def held_out() -> dict[str, list[FootTrials]]:
    """Return the held-out people's feet. Of gaitpdb's many, the right ones are enough."""
    forces = [walk for walk in people.feet_of("gaitpdb", "held-out") if walk.foot == "right"]
    return {
        name: [
            FootTrials(Task(walk.layout, walk.rate_hz), trials_of(walk.stances, walk.foot, train))
            for walk in feet
        ]
        for name, feet, train in (
            ("gaitpdb 80 %", forces, 0.8),
            ("gaitpdb 8 strides", forces, 8),
            ("Pedar", people.feet_of("pedar", "held-out"), None),
        )
    }


def cell(
    feet: Sequence[FootTrials],
    k: int,
    tuning: Tuning,
    *,
    unlimited: bool = False,
    tolerate: int = 0,
    lost: int = 0,
) -> str:
    """Return the error ratio, and in brackets the samples read as a multiple of cica's."""
    ratios, shares = [], []
    for foot in feet:
        task = replace(foot.task, k=k)
        baseline = [attempt("cica", task, trial) for trial in foot.trials]
        ours = replace(task, k=task.layout.size if unlimited else k, tolerate=tolerate)
        result = summarise("pcss", task, list(_attempts(foot.trials, ours, tuning, lost)), baseline)
        ratios += [result.error_ratio] if result.error_ratio else []
        shares.append(result.sample_share * task.layout.size / k)
    return f"{geometric_mean(ratios):.2f} ({fmean(shares):.1f}×)"


def _attempts(trials: Sequence[Trial], task: Task, tuning: Tuning, lost: int) -> Iterator[Attempt]:
    for trial in trials:
        plan = learn([stance.field for stance in trial.training], task, tuning)
        done = attempt_with(plan, trial, lost)
        yield done._replace(strides=done.after_failure) if lost else done


def main() -> None:
    """Measure, and write the tables."""
    sets = held_out()
    cases = {f"{name}, k = {k}": (feet, k) for name, feet in sets.items() for k in (1, 3)}
    rows = [
        [label, *(cell(feet, k, tuning) for feet, k in cases.values())]
        for label, tuning in VARIANTS.items()
    ]
    unlimited = (cell(feet, k, NO_MAPS, unlimited=True) for feet, k in cases.values())
    PARTS.publish(table(["`pcss`", *cases], [*rows, ["no maps, no power limit", *unlimited]]))

    del sets["gaitpdb 8 strides"]
    rows = [
        [f"`tolerate` {tolerate}, {'busiest sensor lost' if lost else 'all working'}"]
        + [cell(feet, 2, USUAL, tolerate=tolerate, lost=lost) for feet in sets.values()]
        for tolerate, lost in ((0, 0), (0, 1), (1, 0), (1, 1))
    ]
    BACKUPS.publish(table(["k = 2", *sets], rows))


if __name__ == "__main__":
    main()
