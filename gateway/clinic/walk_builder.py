"""Making walks of a patient's stored strides, and adding new strides to the one under way."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import structs
from sqlalchemy import Connection

from gateway.clinic import patient_rules
from gateway.clinic.dropped_samples import with_kept_figures
from gateway.clinic.labelling import WalkFinder
from gateway.clinic.weight_bearing import band_limits, bands_at
from gateway.store.clinic import labels
from gateway.store.clinic.doubled_steps import layers_of
from gateway.store.clinic.occurrences import PatientOccurrence
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.sources import sources_of
from gateway.store.clinic.summaries import Span, Walk
from gateway.store.rows import AnyRow, unpack_times, utc
from gateway.views.derived import STRIDES_AT_ONCE, DerivedMetrics
from gateway.views.strides import is_doubtful
from pipelines.gait.layout import Foot
from pipelines.walks.limits import Limit, LimitOutcome
from pipelines.walks.outcomes import outcomes_of
from pipelines.walks.running import RunningWalk
from pipelines.walks.steps import ANY_LAYOUT, LONGEST_WALK_S, PAUSE_S, Step, believed

_GRAVITY = ("not_checked", "within", "uncertain", "past")
_REMEMBERED = 64


class FoundWalk(NamedTuple):
    walk: Walk
    span: Span
    occurrences: list[PatientOccurrence]


@dataclass
class _ShoeProgress:
    clock: tuple[object, ...]
    """The wearing and the boot of all its steps and, if that is doubtful, their clock segment."""
    last_at: float
    numbers: deque[int]
    """Those of its latest steps."""


class OpenWalk:
    """A walk as running sums. Unless it is `plain`, further steps take a new one."""

    def __init__(self, patient: Patient, label: str | None, first: Step, period: int) -> None:
        limits = *patient.limits, *band_limits(patient, first.at_s)
        self.running = RunningWalk(limits, bands_at(patient, first.at_s))
        self.plain = True
        """Whether it is of live shoes, each on one clock, and has no label of its own."""
        self._patient = patient
        self._label = label
        self._period = period
        self._shoes: dict[str, _ShoeProgress] = {}
        self._recordings: set[int] = set()
        self._time_uncertain = False

    @property
    def span(self) -> Span:
        return Span(self.running.since_s, self.running.last_at_s)

    def add(self, rows: Sequence[AnyRow], derived: DerivedMetrics) -> None:
        for first in range(0, len(rows), STRIDES_AT_ONCE):
            steps = derived.steps(rows[first : first + STRIDES_AT_ONCE])
            self.running.add(list(map(believed, steps)), derived.rebuilt)
        for row in rows:
            new = _ShoeProgress(_clock_of(row), row.time, deque(maxlen=_REMEMBERED))
            shoe = self._shoes.setdefault(row.device, new)
            shoe.last_at = row.time
            shoe.numbers.append(row.number)
            self.plain &= row.recording is None and shoe.clock == new.clock
            self._time_uncertain |= is_doubtful(row)
            if (row.recording or 0) > 0:
                self._recordings.add(row.recording)

    def continuation(self, db: Connection, rows: Sequence[AnyRow]) -> list[AnyRow] | None:
        """Return those of some rows that it lacks, or None unless they simply carry it on.

        They may end in other walks. The rows are in order of time, and begin at its last few steps.
        """
        known = {(device, number) for device, one in self._shoes.items() for number in one.numbers}
        new = [row for row in rows if (row.device, row.number) not in known]
        finder = WalkFinder(labels.of(db, self._patient.id), new)
        for row, step in zip(new, map(timed_step, new), strict=True):
            shoe = self._shoes.get(row.device)
            follows = shoe and shoe.clock == _clock_of(row) and row.time > shoe.last_at
            joins = follows or (shoe is None and row.time >= self.running.since_s)
            labelled = finder.is_pinned(step) or finder.period_of(step) != self._period
            if (
                not joins
                or labelled
                or row.recording is not None
                or "conflict" in step.stride.flags
            ):
                return None
        clocks = {(row.device, _clock_of(row)) for row in new}
        return new if len(clocks) == len({device for device, _ in clocks}) else None

    def takes(self, rows: Sequence[AnyRow]) -> int:
        """Return how many rows of a continuation are its own, before it ends."""
        until_s = self.running.until_s
        for count, step in enumerate(map(timed_step, rows)):
            if step.at_s - until_s > PAUSE_S or step.at_s - self.running.since_s > LONGEST_WALK_S:
                return count
            until_s = max(until_s, step.until_s)
        return len(rows)

    def found(self, db: Connection) -> FoundWalk:
        """Return the walk as it stands, with no id."""
        outcomes, occurrences = self._judged()
        walk = Walk(
            **structs.asdict(self.running.summary()),
            label=self._label,
            recordings=sorted(self._recordings),
            start=utc(self.running.since_s),
            end=utc(self.running.until_s),
            time_uncertain=self._time_uncertain,
            limits=outcomes,
        )
        return FoundWalk(with_kept_figures(db, self._patient.id, walk), self.span, occurrences)

    def _judged(self) -> tuple[list[LimitOutcome], list[PatientOccurrence]]:
        """Hold it against the limits, also with each insole that its figures leave out."""
        patient, running = self._patient, self.running
        outcomes: dict[tuple[Limit, Foot | None], LimitOutcome] = {}
        occurrences: dict[str, PatientOccurrence] = {}
        for shoes in (list(running.counted.values()), *([one] for one in running.others)):
            judged = [shoe.judged for shoe in shoes]
            limits = *patient.limits, *band_limits(patient, running.since_s, judged)
            for new in outcomes_of(judged, limits, patient.sites):
                old = outcomes.get(key := (new.limit, new.foot), new)
                outcomes[key] = max(old, new, key=lambda one: _GRAVITY.index(one.verdict))
            for one in patient_rules.of_walk(patient, shoes, limits):
                occurrences.setdefault(one.key, one)
        return list(outcomes.values()), list(occurrences.values())


def walks_in(
    db: Connection, patient: Patient, rows: Sequence[AnyRow], derived: DerivedMetrics
) -> Iterator[OpenWalk]:
    """Yield the walks of some dated rows, which are in order of time."""
    finder = WalkFinder(labels.of(db, patient.id), rows)
    sources, layers, apart = sources_of(db, patient.id, rows), layers_of(rows), defaultdict(list)
    by_key = {(row.device, row.number): row for row in rows}
    timed = [step for step in map(timed_step, rows) if "conflict" not in step.stride.flags]
    for step in timed:
        apart[sources[step.shoe], layers.get((step.shoe, step.number))].append(step)
    pinned_at = max((step.at_s for step in timed if finder.is_pinned(step)), default=None)
    for label, steps in (walk for its in apart.values() for walk in finder.walks(its)):
        walk = OpenWalk(patient, label, steps[0], finder.period_of(steps[-1]))
        walk.add([by_key[step.shoe, step.number] for step in steps], derived)
        walk.plain &= not layers and (pinned_at is None or pinned_at < steps[0].at_s - 2 * PAUSE_S)
        yield walk


def timed_step(row: AnyRow) -> Step:
    """Return a step without its metrics, which is enough to find its walk."""
    return Step(row.time, unpack_times(row), ANY_LAYOUT, row.device, row.number)


def _clock_of(row: AnyRow) -> tuple[object, ...]:
    return row.wearing, row.boot, None if row.sure else row.stretch
