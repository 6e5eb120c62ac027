"""`solebase harvest` on every Pedar foot, and its greedy choice of samples beside the ILP's.

python -m benchmarks.harvest [OPTIONS]

With options, such as --scheduled-only, it only runs the command with them.
"""

import io
import sys
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path

import msgspec

from api.cli.harvest_report import Report
from api.cli.main import run
from pipelines.gait.layout import FEET, Foot
from pipelines.harvesting.insole import Insole
from pipelines.harvesting.kernel import regress
from pipelines.harvesting.learning import stage
from pipelines.harvesting.parameters import Harvester
from pipelines.harvesting.placement import greedy, ilp
from pipelines.harvesting.triggers import clocks
from pipelines.recordings.files import read_recording
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import learn
from rigs.recordings import pedar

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
    median, _, rehearsal, budget = stage(insole, fields, schedule)
    fixed = rehearsal.follow(median)
    fixed_mj = float(fixed.mean(axis=0).sum())
    for offer in (clocks(rehearsal, budget, median).offer, regress(rehearsal, budget, fixed).offer):
        quick, best = (offer.net_mj(solver(offer)) for solver in (greedy, ilp))
        yield f"{100 * (fixed_mj + quick) / (fixed_mj + best):.1f} %"
        yield f"{100 * quick / best:.1f} %"


def main() -> None:
    """Print both tables, in Markdown."""
    for columns, cells in ((TIMING, timing), (SOLVING, solving))[: 1 if sys.argv[1:] else 2]:
        print(f"\n| walk | foot | {' | '.join(columns)} |")
        print("|---" * (len(columns) + 2) + "|")
        for path, foot in product(pedar(), FEET):
            print(f"| `{path.stem}` | {foot} | {' | '.join(cells(path, foot))} |", flush=True)


if __name__ == "__main__":
    main()
