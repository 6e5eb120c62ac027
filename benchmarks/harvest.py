"""`solebase harvest` on every Pedar foot, and its greedy choice of samples beside the ILP's.

python -m benchmarks.harvest [OPTIONS]

With options, such as --scheduled-only, it runs the command with them, and only prints the yields.
"""

import io
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path

import msgspec

from api.cli.harvest_report import Report
from api.cli.main import run
from benchmarks.tables import Block, table
from pipelines.gait.layout import FEET, Foot
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.kernel import regress
from pipelines.harvesting.learning import prepare
from pipelines.harvesting.parameters import Harvester
from pipelines.harvesting.placement import greedy, ilp
from pipelines.harvesting.triggers import trigger_options
from pipelines.recordings.files import read_recording
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import learn
from rigs.recordings import pedar

YIELDS = Block("harvest-yields", "python -m benchmarks.harvest", timed=True)
SOLVERS = Block("harvest-solvers", YIELDS.command)
TIMING = (
    "strides", "work, mJ", "perfect, mJ", "better predictor, mJ", "needed, mJ", "median", "kernel",
    "cox", "CPU s",
)  # fmt: skip
SOLVING = ("total, watches", "gain, watches", "total, samples", "gain, samples")


def timing(path: Path, foot: Foot) -> Iterator[str]:
    """Yield a foot's energies, and each method's share of the perfect one."""
    began = time.process_time()
    with redirect_stdout(io.StringIO()) as output:
        run(["harvest", str(path), "--foot", foot, "--json", *sys.argv[1:]])
    cpu_s = time.process_time() - began
    report = msgspec.json.decode(output.getvalue(), type=Report)
    better = max(report.methods["kernel"], report.methods["cox"])
    yield str(report.strides)
    yield from (f"{mj:.0f}" for mj in (report.mechanical_mj, report.perfect_mj, better))
    yield f"{report.needed_mj:.0f}"
    yield from (f"{100 * mj / report.perfect_mj:.1f} %" for mj in report.methods.values())
    yield f"{cpu_s:.0f}"


def solving(path: Path, foot: Foot) -> Iterator[str]:
    """Yield greedy's objective as a share of the ILP's: in all, and in its gain over the median."""
    recording = read_recording(path, foot=foot)
    fields = [stance.field for stance in recording.stances(foot)]
    schedule = learn("field", fields, Task(recording.layout, recording.rate_hz)).schedule
    insole = Insole(recording.layout, recording.rate_hz, Harvester())
    median, _, training_set, budget = prepare(insole, fields, schedule)
    fixed = training_set.follow(median)
    fixed_mj = float(fixed.mean(axis=0).sum())
    for problem in (
        trigger_options(training_set, budget, median).problem,
        regress(training_set, budget, fixed).problem,
    ):
        quick, best = (problem.net_mj(solver(problem)) for solver in (greedy, ilp))
        yield f"{100 * (fixed_mj + quick) / (fixed_mj + best):.1f} %"
        yield f"{100 * quick / best:.1f} %"


def _table(columns: Sequence[str], cells: Callable[[Path, Foot], Iterator[str]]) -> str:
    rows = ([f"`{path.stem}`", foot, *cells(path, foot)] for path, foot in product(pedar(), FEET))
    return table(["walk", "foot", *columns], rows)


def main() -> None:
    """Measure, and write the tables."""
    YIELDS.publish(_table(TIMING, timing), write=not sys.argv[1:])
    if not sys.argv[1:]:
        SOLVERS.publish(_table(SOLVING, solving))


if __name__ == "__main__":
    main()
