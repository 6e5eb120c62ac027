"""The bias of sparse strides and how often their intervals hold, where the gait varies.

    python -m benchmarks.bias

Each foot walks through the real controller at its default settings, which are k = 1 after 20
strides. Only the strides that stay sparse are scored, as the others are read wholly or largely.
On `gaitpdb_repeats` a foot calibrates on its first walk, and the later ones are scored.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.tables import Block, table
from gateway.control.insole.device import Device
from pipelines.arrays import Floats
from pipelines.gait.metrics import HEADLINE
from rigs.in_memory import InMemoryHarness
from rigs.people import DataSet, Half, Walk, visits_of

COMMAND = "python -m benchmarks.bias"
BLOCKS: dict[DataSet, Block] = {
    "speeds": Block("bias-speeds", COMMAND),
    "gaitpdb_repeats": Block("bias-repeats", COMMAND),
}
PEAKS = ("mean_peak", "heel_peak", "midfoot_peak", "forefoot_peak")
METRICS = (*HEADLINE, *PEAKS[1:])
HALVES: tuple[Half, ...] = ("held-out", "tuning")
SCALE = 0.01
BETWEEN_WALKS_S = 120.0


class Scored(NamedTuple):
    """Some sparse strides, each array of shape (strides, METRICS)."""

    truth: Floats
    value: Floats
    low: Floats
    high: Floats

    def errors_pct(self, metric: str) -> Floats:
        """Return each stride's error, in per cent of the mean true value."""
        truth, value = (column[:, METRICS.index(metric)] for column in (self.truth, self.value))
        errors: Floats = 100 * (value - truth) / truth.mean()
        return errors[np.isfinite(errors)]

    def held(self, metric: str) -> Floats:
        """Return 1 for each interval that held the truth, and 0 for each that did not."""
        truth, value, low, high = (column[:, METRICS.index(metric)] for column in self)
        held = (low - 1e-6 <= truth) & (truth <= high + 1e-6)
        return np.asarray(held[np.isfinite(truth + value)], dtype=float)


def scored_strides(walks: Sequence[Walk]) -> list[Floats]:
    """Return (truth, value, low, high) for each scored stride of one foot, shape (4, METRICS)."""
    first = walks[0]
    device = Device("shoe", first.foot, first.layout, first.rate_hz, SCALE)
    harness, calculator = InMemoryHarness(device), device.task.calculator
    columns = [calculator.names.index(name) for name in METRICS]
    rows: list[Floats] = []
    began_s = 0.0
    for walk in walks:
        for stance in walk.stances:
            field = np.rint(stance.field / SCALE) * SCALE
            stride = harness.step(field, began_s + stance.contact.start_s).stride
            if stride.source == "sparse" and (walk is not first or len(walks) == 1):
                served = (stride.metrics[name] for name in METRICS)
                bounds = [(m.value, m.low, m.high) if m else (np.nan,) * 3 for m in served]
                rows.append(np.vstack([calculator.measure(field)[columns], np.transpose(bounds)]))
        began_s += walk.stances[-1].contact.start_s + BETWEEN_WALKS_S
    return rows


def people_of(data: DataSet, half: Half) -> dict[str, Scored]:
    """Return the scored strides of each person, both feet together."""
    rows: dict[str, list[Floats]] = defaultdict(list)
    for walks in visits_of(data, half):
        rows[walks[0].person] += scored_strides(walks)
    return {person: Scored(*np.stack(own, axis=1)) for person, own in rows.items()}


def figures(people: Sequence[Scored], rmse_of: Sequence[str]) -> dict[str, str]:
    """Return a column of the table: each figure over all strides, and then for each person."""
    column = {"sparse strides": _cell([np.ones(len(p.truth)) for p in people], np.sum, ".0f")}
    errors = {metric: [person.errors_pct(metric) for person in people] for metric in PEAKS}
    for metric in rmse_of:
        column[f"`{metric}`: RMSE, %"] = _cell(errors[metric], _rms, ".1f")
    for metric in PEAKS:
        column[f"`{metric}`: bias, %"] = _cell(errors[metric], np.mean, "+.1f")
    for metric in METRICS:
        held = [100 * person.held(metric) for person in people]
        column[f"`{metric}`: held, %"] = _cell(held, np.mean, ".0f")
    return column


def main() -> None:
    """Measure, and write the tables."""
    for data, block in BLOCKS.items():
        halves = {half: people_of(data, half) for half in HALVES}
        titles = [f"{half} ({', '.join(people)})" for half, people in halves.items()]
        rmse_of = PEAKS if data == "speeds" else PEAKS[:1]
        columns = [figures(list(people.values()), rmse_of) for people in halves.values()]
        rows = ([label, *(column[label] for column in columns)] for label in columns[0])
        block.publish(table([f"`{data}`", *titles], rows))


def _cell(people: Sequence[Floats], statistic: Callable[[Floats], float], form: str) -> str:
    each = ", ".join(format(statistic(person), form) if person.size else "-" for person in people)
    return f"{statistic(np.concatenate(people)):{form}} ({each})"


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


if __name__ == "__main__":
    main()
