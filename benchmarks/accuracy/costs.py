"""The tables on time and memory, measured on the synthetic walker."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import islice

from msgspec import structs

from benchmarks.tables import table
from pipelines.arrays import Floats
from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.gait.layout import Layout, Sensor
from pipelines.gait.walker import Walker
from pipelines.sampling.comparison import BASELINE
from pipelines.sampling.plan import Model, Task
from pipelines.sampling.planners import PLANNERS, dump_model, learn
from pipelines.sampling.schedule import Readings

RATE_HZ = 100.0
STANCES = 20
WALKER_RATE_HZ = 125.0
"""The walker's stances are short. Sampled at this rate, they have about 90 frames."""


def planning() -> str:
    """Return every planner's time and memory with 99 sensors."""
    few, many = _stances(PEDAR_99, STANCES), _stances(PEDAR_99, 10 * STANCES)
    rows = []
    for k in (1, 5):
        task = Task(PEDAR_99, RATE_HZ, k)
        seconds = {name: _seconds(partial(learn, name, few, task), 3) for name in PLANNERS}
        rows += [
            [
                f"`{name}`",
                str(k),
                f"{taken:.2f} s",
                f"{taken / seconds[BASELINE]:.1f}",
                f"{_peak_mb(partial(learn, name, few, task)):.0f} MB",
                f"{_seconds(partial(learn, name, many, task), 1) / taken:.1f}",
            ]
            for name, taken in seconds.items()
        ]
    header = ["planner", "k", "time", f"× `{BASELINE}`", "memory", "× with 10 times the strides"]
    return table(header, rows)


def estimating() -> str:
    """Return what `field` costs for each stride."""
    rows = []
    for layout, k in ((ULTRAFLEX_8, 1), (PEDAR_99, 1), (PEDAR_99, 5), (_grid(955), 5)):
        *training, unseen = _stances(layout, STANCES + 1)
        started = time.process_time()
        plan = learn("field", training, Task(layout, RATE_HZ, k))
        planned = time.process_time() - started
        readings = Readings.taken(unseen, plan.schedule)
        cold = _seconds(partial(_estimate_afresh, plan.model, readings), 50)
        warm = _seconds(partial(plan.model.estimate, readings), 50)
        times = (f"{planned:.2f} s", f"{1000 * cold:.2f} ms", f"{1000 * warm:.2f} ms")
        rows.append([str(layout.size), str(k), *times, f"{len(dump_model(plan.model)) // 1000} kB"])
    return table(
        ["sensors", "k", "planning", "cold estimate", "warm estimate", "stored model"], rows
    )


def _estimate_afresh(model: Model, readings: Readings) -> None:
    structs.replace(model).estimate(readings)


def _stances(layout: Layout, count: int) -> list[Floats]:
    return [field for _, field in islice(Walker(layout, WALKER_RATE_HZ).strides("left"), count)]


def _grid(size: int) -> Layout:
    """Return an insole of evenly spread cells, as many as an F-Scan's."""
    sensors = []
    for cell in range(size):
        x, y = (cell % 16 - 7.5) / 60, cell // 16 / (size // 16)
        region = "heel" if y < 0.3 else "midfoot" if y < 0.6 else "forefoot"
        sensors.append(Sensor(x, y, region, "lateral" if x > 0 else "medial"))
    return Layout("grid", "kPa", 20.0, tuple(sensors))


def _seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def _peak_mb(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6
