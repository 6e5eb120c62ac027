"""Bandwidth allocation: eight real walks on one scarce link, and the time that allocating takes.

python -m benchmarks.link

The real controllers and database run in simulated time, with emulated shoes at k = 2.
"""

import math
import random
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_diag

from api.cli.output import tracked
from benchmarks.tables import Block, paragraphs, percent, table
from gateway.control.insole.calibration import CalibrationStance, InsoleTrainingJob, train
from gateway.control.insole.device import Device, Settings
from gateway.control.insole.model import WearerModel
from gateway.emulator.radios import Channel
from gateway.emulator.runner import Step
from gateway.emulator.shoe import Shoe
from gateway.views.paging import Paging, every
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.metrics import HEADLINE
from pipelines.rates.shares import Bid, best_levels
from pipelines.recordings.files import read_recording
from pipelines.sampling.plan import Task
from pipelines.sampling.schedule import Readings
from rigs import people
from rigs.link_simulation import LinkSimulation, Walk, open_simulation

COMMAND = "python -m benchmarks.link"
BUDGET = Block("link-budget", COMMAND)
CAPACITY = Block("link-capacity", COMMAND)
SPEED = Block("link-speed", COMMAND, timed=True)

GROUPS, SHOES, CALIBRATION, CALIBRATED_S = 10, 8, 20, 40.0
TASK = Task(ULTRAFLEX_8, 100.0, k=2)
PRIORITIES = {"half 1, half 4": (1.0, 4.0) * (SHOES // 2), "all equal": (1.0,) * SHOES}
CHANNELS = {  # Each capacity with the second from which it holds, and the share of messages lost.
    "2,000 halves to 1,000": ([(CALIBRATED_S, 2000.0), (100.0, 1000.0)], 0.0),
    "700 halves to 350": ([(CALIBRATED_S, 700.0), (160.0, 350.0)], 0.0),
    "the same, with 5 % lost": ([(CALIBRATED_S, 700.0), (160.0, 350.0)], 0.05),
    "no limit": ([], 0.0),
    "no limit, with 20 % lost each way": ([], 0.2),
}


def groups() -> list[list[list[Step]]]:
    """Return seeded groups of eight feet, from the held-out people's two-minute walks."""
    paths = people.paths_of("gaitpdb", "held-out")
    recordings = [r for r in map(read_recording, paths) if r.time_s[-1] > 115]
    feet = [
        [(stance.contact.start_s, stance.field) for stance in recording.stances(foot)]
        for foot in recordings[0].feet
        for recording in recordings
    ]
    chance = random.Random(0)
    return [chance.sample(feet, SHOES) for _ in range(GROUPS)]


@contextmanager
def calibrated(
    feet: Sequence[list[Step]], priorities: Sequence[float], channel: Channel
) -> Iterator[LinkSimulation]:
    """Yield a simulation whose shoes have their plans."""
    with tempfile.TemporaryDirectory() as folder, open_simulation(Path(folder), channel) as link:
        for at, (steps, priority) in enumerate(zip(feet, priorities, strict=True)):
            settings = Settings(k=TASK.k, priority=priority)
            device = Device(f"shoe-{at}", "left", TASK.layout, TASK.rate_hz, 0.01, settings)
            link.add(device, Shoe(TASK.layout.size, 0.01, boot=1), steps)
        link.run_until(CALIBRATED_S)
        yield link


def on_a_budget(
    feet: Sequence[list[Step]], priorities: Sequence[float]
) -> tuple[float, float, float]:
    """Return the busiest minute over the budget, the error over equal shares', and plans a minute.

    Both are scored on the strides that came sparse. Equal shares divide the very samples that those
    took, so that only the sharing differs.
    """
    with calibrated(feet, priorities, Channel()) as link:
        budget = sum(one.wanted_samples_per_s for one in link.report().devices) / 3
        link.set_budget(budget)
        link.run_until(121)
        from_s = CALIBRATED_S + 3
        sent = np.array(
            [(at, len(s.samples)) for w in link.walks.values() for at, s in w.made if at > from_s]
        )
        busiest = max(
            sent[(sent[:, 0] >= at) & (sent[:, 0] < at + 60), 1].sum() for at in sent[:, 0]
        )
        scored = [_sparse(link, walk, from_s) for walk in link.walks.values()]
        each = sum(samples for rows in scored for _, samples, _ in rows) / SHOES
        ours, equal = np.array(
            [_errors(steps, rows, each) for steps, rows in zip(feet, scored, strict=True)]
        ).T
        plans = sum(at > from_s for walk in link.walks.values() for at in walk.plans)
        ratio = float(np.dot(priorities, ours) / np.dot(priorities, equal))
        return busiest / 60 / budget, ratio, plans / SHOES / ((121 - from_s) / 60)


_Row = tuple[int, int, list[float]]


def _sparse(link: LinkSimulation, walk: Walk, from_s: float) -> list[_Row]:
    """Return each sparse stride's place in the walk, its samples, and its headline metrics."""
    return [
        (s.seq - 1, s.samples, [m.value if (m := s.metrics[name]) else np.nan for name in HEADLINE])
        for s in link.queries.strides(walk.device.id, Paging(1000)).items
        if s.source == "sparse" and s.start_s > from_s
    ]


def _model(steps: list[Step]) -> WearerModel:
    examples = [CalibrationStance(stance, None) for _, stance in steps[:CALIBRATION]]
    return train(InsoleTrainingJob(1, "field", TASK, "field", ()), examples)


def _errors(steps: list[Step], rows: list[_Row], total: float) -> tuple[float, float]:
    """Return a shoe's relative error as served, and with `total` samples in all."""
    model, stances = _model(steps).field, [steps[at][1] for at, _, _ in rows]
    schedules = [model.schedule(cells) for cells in range(1, len(model.order) + 1)]
    schedule = min(
        schedules, key=lambda s: abs(sum(Readings.taken(f, s).values.size for f in stances) - total)
    )
    truths = np.array([TASK.calculator.measure(stance)[:3] for stance in stances])
    served = np.array([metrics for _, _, metrics in rows])
    equal = np.array(
        [model.estimate(Readings.taken(stance, schedule)).value[:3] for stance in stances]
    )
    mean_peak, stance_s = (
        np.median(truths[:, 0]),
        np.median([len(s) for s in stances]) / TASK.rate_hz,
    )
    scale = [mean_peak, mean_peak, stance_s]
    ours, theirs = (
        float(np.sqrt(np.nanmean(((v - truths) / scale) ** 2))) for v in (served, equal)
    )
    return ours, theirs


def _repeated(steps: list[Step], until_s: float) -> list[Step]:
    longer = list(steps)
    while longer[-1][0] < until_s:
        shift = longer[-1][0] + len(longer[-1][1]) / TASK.rate_hz + 0.45 - steps[0][0]
        longer += [(start_s + shift, stance) for start_s, stance in steps]
    return [step for step in longer if step[0] < until_s]


def on_a_channel(feet: Sequence[list[Step]], channel: Channel, change_s: float) -> list[str]:
    """Return when the backlog peaked after `change_s`, what was sent later, plans, and losses."""
    end_s = change_s + 300
    with calibrated(
        [_repeated(steps, end_s) for steps in feet], PRIORITIES["all equal"], channel
    ) as link:
        link.run_until(change_s)
        backlogs = []
        for second in range(1, 61):
            link.run_until(change_s + second)
            backlogs.append(link.backlog)
        link.run_until(end_s + 200)
        shoes = link.walks.values()
        rate = sum(len(s.samples) for w in shoes for at, s in w.made if at > change_s + 60) / 240
        plans = sum(change_s + 60 < at < end_s for walk in shoes for at in walk.plans) / SHOES / 4
        stored = (every(partial(link.queries.strides, w.device.id), Paging()) for w in shoes)
        lost = sum(walk.shoe.tally.made for walk in shoes) - sum(len([*one]) for one in stored)
        return [f"{np.argmax(backlogs) + 1} s", f"{rate:,.0f}", f"{plans:.1f}", str(lost)]


def allocation_speed(feet: Sequence[list[Step]]) -> str:
    """Time the shares of 1,000 devices, beside the same problem as a linear programme."""
    curves, chance = [_model(steps).curve for steps in feet], random.Random(0)
    bids = [
        Bid(
            curve := chance.choice(curves),
            chance.uniform(0.7, 1.1),
            chance.uniform(1, 4),
            curve.top,
        )
        for _ in range(1000)
    ]
    budget = sum(bid.rate(bid.ceiling) for bid in bids) / 3
    began = time.perf_counter()
    levels = best_levels(bids, budget)
    ours_s = time.perf_counter() - began
    losses = np.concatenate([bid.priority * bid.curve.losses for bid in bids])
    rates = np.concatenate([bid.strides_per_s * bid.curve.samples for bid in bids])
    one_each: Any = block_diag([np.ones((1, bid.curve.top + 1)) for bid in bids], format="csr")
    began = time.perf_counter()
    bound = linprog(
        losses, A_ub=rates[None], b_ub=np.array([budget]), A_eq=one_each, b_eq=np.ones(len(bids))
    ).fun
    theirs_s = time.perf_counter() - began
    excess = sum(map(Bid.loss, bids, levels)) / (bound or 1) - 1
    return f"""Allocating among 1,000 devices takes {1000 * ours_s:.0f} ms. That is
        {ours_s / theirs_s:.3f} of the time that HiGHS needs for the same problem, and the result is
        within {math.ceil(10_000 * excess) / 100:.2f} % of its lower bound."""


def main() -> None:
    """Measure, and write the tables."""
    all_groups, rows = groups(), []
    for name, priorities in PRIORITIES.items():
        found = [on_a_budget(feet, priorities) for feet in tracked(all_groups, name)]
        use, ratios, plans = np.array(found).T
        gains = 100 * (1 - ratios)
        gain = f"{gains.mean():.1f} % ({gains.min():.0f} to {gains.max():.0f})"
        rows.append([name, percent(use.max()), gain, f"{plans.mean():.1f}"])
    header = ["priorities", "busiest minute, of the budget", "error below equal shares' (range)"]
    BUDGET.publish(table([*header, "plans a shoe a minute"], rows))

    rows = []
    for name, (capacities, loss) in CHANNELS.items():
        channel = Channel(capacities, loss, 0.05, random.Random(0))
        peak, *rest = on_a_channel(all_groups[0], channel, capacities[-1][0] if capacities else 60)
        rows.append([name, peak if capacities else "", *rest])
    header = ["samples a second", "the backlog peaks after", "sent a second, from a minute later"]
    CAPACITY.publish(table([*header, "plans a shoe a minute", "stances lost"], rows))
    SPEED.publish(paragraphs(allocation_speed(all_groups[0])))


if __name__ == "__main__":
    main()
