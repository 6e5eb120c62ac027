"""The derived metrics: how well sparse strides give them, and what deriving them costs.

python -m benchmarks.regions [accuracy] [cost]
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from benchmarks.tables import Block, chosen, paragraphs, percent, table
from gateway.store.database import open_database
from gateway.store.rows import pack_stride, unpack_stride
from gateway.views.derived import DerivedMetrics
from gateway.views.paging import LARGEST_PAGE, Paging, page_of
from gateway.views.strides import STRIDES, STRIDES_AS_STORED
from pipelines.gait.metrics import FORCE, PER_REGION, full_calculator_for
from pipelines.gait.regions import with_usual_regions
from pipelines.sampling import evaluation
from pipelines.sampling.evaluation import ScoredStride, score
from pipelines.sampling.plan import Task
from pipelines.walks.steps import Step
from pipelines.walks.summary import summarise
from rigs import people
from rigs.daemon import Daemon
from rigs.walking import WalkingShoe

ACCURACY = Block("regions-accuracy", "python -m benchmarks.regions accuracy")
COST = Block("regions-cost", "python -m benchmarks.regions cost", timed=True)
DATA: tuple[people.DataSet, ...] = ("gaitpdb", "pedar", "speeds")
CALIBRATION, MOST_SCORED = 20, 60


def _scores(strides: list[ScoredStride], metrics: list[str]) -> Iterator[tuple[float, float]]:
    """Yield the RMSE over the true mean, and the coverage, of each metric that is not always 0."""
    found = (score(strides, metric) for metric in metrics)
    return ((one.rmse / one.mean, one.coverage) for one in found if one and one.mean > 0)


def _accuracy_rows(data: people.DataSet) -> Iterator[list[str]]:
    ours: dict[str, list[tuple[float, float]]] = {kind: [] for kind in (*PER_REGION, FORCE)}
    rotation: dict[str, list[tuple[float, float]]] = {kind: [] for kind in ours}
    for walk in (walks := people.feet_of(data, "held-out")):
        layout = walk.layout
        if data == "speeds":  # A plate's cells are all of one area, whose size cancels.
            layout = with_usual_regions(layout).with_areas([1.0] * layout.size)
        task, count = Task(layout, walk.rate_hz), min(CALIBRATION, 2 * len(walk.stances) // 3)
        training, scored = walk.stances[:count], walk.stances[count : count + MOST_SCORED]
        result = evaluation.evaluate("field", task, training, scored)
        strides = evaluation.with_derived_metrics(result, task, training, scored).strides
        calculator = full_calculator_for(layout, walk.rate_hz)
        rotated = evaluation.apply_baseline(
            "rotation", calculator, result.sample_share, training, scored
        )
        for kind in ours:
            names = [FORCE] if kind == FORCE else [f"{r}_{kind}" for r in layout.further_regions]
            ours[kind] += _scores(strides, names)
            rotation[kind] += _scores(rotated, names)
    for kind, found in ours.items():
        errors, held = np.array(found).T
        yield [
            f"`{data}`, {len(walks)} feet",
            f"`{kind}`" if kind == FORCE else f"`<region>_{kind}`",
            percent(float(np.median(errors)), 1),
            percent(float(np.median([error for error, _ in rotation[kind]])), 1),
            percent(float(held.mean())),
        ]


def accuracy() -> None:
    """Score the nine regions and the force, with plans that are aimed at none of them."""
    header = ["data", "metric", "RMSE", "rotation's RMSE", "inside the 90 % interval"]
    ACCURACY.publish(table(header, [row for data in DATA for row in _accuracy_rows(data)]))


def _cpu_ms(work: Callable[[], object], trials: int = 5) -> float:
    def once() -> float:
        began = time.process_time()
        work()
        return 1000 * (time.process_time() - began)

    return min(once() for _ in range(trials))


def _costs(db: Connection) -> str:
    rows, page = db.execute(STRIDES.query).all(), Paging(LARGEST_PAGE)
    derived = DerivedMetrics(db)
    layout = derived.fields(rows[0].device).device.layout

    def summary(steps: list[Step]) -> object:
        return summarise(steps, lambda step: derived.fields(step.shoe).rebuilt(step.number))

    def as_stored() -> list[Step]:
        return [Step(r.time, unpack_stride(r).stride, layout, r.device, r.number) for r in rows]

    listed = _cpu_ms(lambda: page_of(db, STRIDES_AS_STORED, page))
    summarised = _cpu_ms(lambda: summary(as_stored()))
    times = {
        "list them, the first time": (listed, _cpu_ms(lambda: page_of(db, STRIDES, page), 1)),
        "list them again": (listed, _cpu_ms(lambda: page_of(db, STRIDES, page))),
        "summarise their walk again": (
            summarised,
            _cpu_ms(lambda: summary(derived.steps(rows))),
        ),
    }
    lines = [[name, f"{a:.0f}", f"{b:.0f}", f"{b / a:.1f}"] for name, (a, b) in times.items()]
    whole = derived.completed(rows)
    stored, with_all = (
        np.mean([len(row.results) for row in rows]),
        np.mean([len(pack_stride(one)) for one in whole]),
    )
    sizes = f"""A stride's metrics take {stored:.0f} bytes. With the derived ones they would take
        {with_all:,.0f}."""
    header = [f"CPU ms for {len(rows):,} strides", "stored metrics only", "all", "ratio"]
    return paragraphs(table(header, lines), sizes)


def cost() -> None:
    """Time the reading of one synthetic `moticon-16` walk, sparse after its calibration."""
    with tempfile.TemporaryDirectory() as folder:
        with Daemon(Path(folder)) as gateway:
            gateway.http.post("/v1/patients", json={"id": "p", "name": "P"}).raise_for_status()
            shoe = WalkingShoe(gateway, "p", "left")
            shoe.calibrate()
            for _ in range(CALIBRATION, LARGEST_PAGE, 10):
                shoe.walk(10)
        with open_database(Path(folder) / "data") as engine, engine.connect() as db:
            COST.publish(_costs(db))


if __name__ == "__main__":
    PARTS = {"accuracy": accuracy, "cost": cost}
    for part in chosen(PARTS):
        PARTS[part]()
