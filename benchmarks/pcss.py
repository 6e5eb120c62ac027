"""What `pcss` gains over `cica`, which of its parts give that, and what back-ups cost.

    python -m benchmarks.pcss

Every figure is an error ratio on the held-out people, against `cica` with all its sensors working.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, geometric_mean

from pipelines.sampling.comparison import (
    Attempt,
    Trial,
    attempt,
    attempt_with,
    summarise,
    trials_of,
)
from pipelines.sampling.pcss.planner import learn
from pipelines.sampling.pcss.tuning import USUAL, Tuning
from pipelines.sampling.plan import Task
from rigs import people

NO_MAPS = replace(USUAL, fits=(1.0,))
"""A sample covers only itself."""

VARIANTS = {
    "as shipped": USUAL,
    "no CIIR pruning": replace(USUAL, coverages=(0.0,), equivalent=2.0),
    "one map threshold, R² 0.75": replace(USUAL, fits=(0.75,)),
    "no maps": NO_MAPS,
}


@dataclass(frozen=True)
class Walked:
    """One foot's trials."""

    task: Task
    trials: list[Trial]


def held_out() -> dict[str, list[Walked]]:
    """Return the held-out people's feet. Of gaitpdb's many, the right ones are enough."""
    forces = [walk for walk in people.feet_of("gaitpdb", "held-out") if walk.foot == "right"]
    return {
        name: [
            Walked(Task(walk.layout, walk.rate_hz), trials_of(walk.stances, walk.foot, train))
            for walk in feet
        ]
        for name, feet, train in (
            ("gaitpdb 80 %", forces, 0.8),
            ("gaitpdb 8 strides", forces, 8),
            ("Pedar", people.feet_of("pedar", "held-out"), None),
        )
    }


def cell(
    feet: Sequence[Walked],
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
        plan = learn([stance.field for stance in trial.taught], task, tuning)
        done = attempt_with(plan, trial, lost)
        yield done._replace(strides=done.after_failure) if lost else done


def main() -> None:
    """Print the tables, in Markdown."""
    sets = held_out()
    cases = [(name, k) for name in sets for k in (1, 3)]
    _heading("pcss", [f"{name}, k = {k}" for name, k in cases])
    for label, tuning in VARIANTS.items():
        _row(label, [cell(sets[name], k, tuning) for name, k in cases])
    _row("no maps, no power limit", [cell(sets[n], k, NO_MAPS, unlimited=True) for n, k in cases])

    del sets["gaitpdb 8 strides"]
    _heading("k = 2", list(sets))
    for tolerate, lost in ((0, 0), (0, 1), (1, 0), (1, 1)):
        label = f"`tolerate` {tolerate}, {'busiest sensor lost' if lost else 'all working'}"
        _row(label, [cell(feet, 2, USUAL, tolerate=tolerate, lost=lost) for feet in sets.values()])


def _heading(label: str, columns: Sequence[str]) -> None:
    print()
    _row(label, columns)
    print("|---" * (1 + len(columns)) + "|")


def _row(label: str, cells: Sequence[str]) -> None:
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
