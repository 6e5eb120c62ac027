"""Giving stored strides their derived metrics: those of further regions and sites, and the force.

They are worked out from the stride's packet and model, and the latest are kept in memory. So a page
of strides that is shown again, and an event stream, share the work for each stride.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from threading import Lock

import numpy as np
from cachetools import FIFOCache
from msgspec import structs
from sqlalchemy import Connection, select

from gateway.control.insole.estimator import source_of
from gateway.control.insole.model import WearerModel
from gateway.control.outcome import StrideRecord
from gateway.store import schema
from gateway.store.clinic import patients
from gateway.store.clinic.patients import Patient
from gateway.store.rows import AnyRow, unpack_stride
from gateway.views.force import ForceScale
from gateway.views.reconstruction import FieldReconstructor, SamplesDroppedError
from pipelines.arrays import Floats
from pipelines.calibration.one_leg import summable
from pipelines.errors import InputError
from pipelines.gait.body_weight import weighed
from pipelines.gait.layout import Foot, Layout
from pipelines.gait.metrics import MetricCalculator, full_calculator_for
from pipelines.gait.sites import Site, covered
from pipelines.gait.stride import DECIMALS, SAMPLES_DROPPED, named
from pipelines.sampling.derived import StrideSource, derive_all, unknown
from pipelines.walks.footprint import Rebuilt
from pipelines.walks.steps import Step

CACHED_STRIDES = 3000
STRIDES_AT_ONCE = 256

_cache: FIFOCache[int, bytes] = FIFOCache(CACHED_STRIDES)
_cache_lock = Lock()
_recent_models: deque[WearerModel] = deque(maxlen=8)
"""Held so that the next request finds them decoded, with their usual errors."""


class DerivedMetrics:
    """Completes the strides of any shoes. Use it on one connection."""

    def __init__(self, db: Connection) -> None:
        self._db = db
        self.fields = cache(partial(FieldReconstructor, db))
        self.calculator = cache(self._calculator)
        self._wearer = cache(partial(_wearer_of, db))
        self._force = cache(self._force_scale)
        self._rebuilt: dict[tuple[str, int], Rebuilt] = {}

    def completed(self, rows: Sequence[AnyRow]) -> list[StrideRecord]:
        """Return the strides of dated rows of `strides`, each with all of its metrics.

        The derived ones are null once retention has dropped a stride's samples.
        """
        records = list(map(unpack_stride, rows))
        gains = [self._force(row.device, row.wearing).gain_of(row) for row in rows]
        alike = defaultdict(list)
        for at, (row, gain) in enumerate(zip(rows, gains, strict=True)):
            alike[row.device, row.wearing, gain is not None, at // STRIDES_AT_ONCE].append(at)
        self._rebuilt.clear()
        for (device, wearing, calibrated, _), places in alike.items():
            calculator = self.calculator(device, wearing, calibrated=calibrated)
            names, weight_kg = (
                calculator.names[calculator.basic :],
                self._force(device, wearing).weight_kg,
            )
            found = self._derive(device, [(rows[at], records[at]) for at in places], calculator)
            for at, derived in zip(places, found, strict=True):
                stride = records[at].stride
                if derived is None:
                    stride = structs.replace(stride, flags=[*stride.flags, SAMPLES_DROPPED])
                    derived = np.array(unknown(calculator))
                stride = structs.replace(stride, metrics=stride.metrics | named(derived, names))
                records[at] = replace(records[at], stride=weighed(stride, weight_kg, gains[at]))
        return records

    def steps(self, rows: Sequence[AnyRow]) -> list[Step]:
        """Return dated rows of `strides` as steps with all of their metrics."""
        return [
            Step(row.time, one.stride, self.layout(row), row.device, row.number)
            for row, one in zip(rows, self.completed(rows), strict=True)
        ]

    def layout(self, row: AnyRow) -> Layout:
        """Return that of a stride's shoe, with its wearer's sites."""
        return self.calculator(row.device, row.wearing).layout

    def rebuilt(self, step: Step) -> Rebuilt | None:
        """Return a step's field, if it has one. That is quick for those of the last few steps."""
        try:
            found = self._rebuilt.get((step.shoe, step.number))
            return found or self.fields(step.shoe).rebuilt(step.number)
        except InputError:
            return None

    def _derive(
        self,
        device: str,
        strides: Sequence[tuple[AnyRow, StrideRecord]],
        calculator: MetricCalculator,
    ) -> list[Floats | None]:
        """Return each stride's estimates (3, metrics), or None if its samples have been dropped."""
        # An amendment changes `results`, and a new site the layout, so no entry goes out of date.
        keys = {
            one.number: hash(
                (device, one.number, row.start_s, bytes(row.results), calculator.layout)
            )
            for row, one in strides
            if one.stride.metrics.get("peak")
        }
        with _cache_lock:
            known = {number: _cache[key] for number, key in keys.items() if key in _cache}
        missing = [one for _, one in strides if one.number in keys and one.number not in known]
        sources, dropped = self._sources(device, missing)
        results = derive_all(list(sources.values()), calculator)
        for (number, source), (estimates, field) in zip(sources.items(), results, strict=True):
            known[number] = estimates.round(DECIMALS).tobytes()
            if field is not None and len(self._rebuilt) < STRIDES_AT_ONCE:
                self._rebuilt[device, number] = field, source.readings.without(source.ignored).mask
        with _cache_lock:
            _cache.update({keys[number]: known[number] for number in sources})
        nothing = np.array(unknown(calculator)).tobytes()
        return [
            None
            if one.number in dropped
            else np.frombuffer(known.get(one.number, nothing)).reshape(3, -1)
            for _, one in strides
        ]

    def _sources(
        self, device: str, records: Sequence[StrideRecord]
    ) -> tuple[dict[int, StrideSource], set[int]]:
        """Return what some strides were made from, by number, and those that lack their samples."""
        fields, sources, dropped = self.fields(device), {}, set()
        payloads = fields.payloads([one.number for one in records]) if records else {}
        for record in (one for one in records if one.number in payloads):
            try:
                _, readings, model = fields.stance_of(record, payloads[record.number])
            except SamplesDroppedError:
                dropped.add(record.number)
            except InputError:  # A central gateway may have a stride before its model.
                continue
            else:
                sources[record.number] = source_of(record, readings, model)
                if model and model not in _recent_models.copy():
                    _recent_models.append(model)
        return sources, dropped

    def _calculator(
        self, device: str, wearing: int, *, calibrated: bool = False
    ) -> MetricCalculator:
        """Return the calculator for a wearing, whose layout has the patient's sites as regions."""
        shoe = self.fields(device).device
        patient, _ = self._wearer(device, wearing)
        layout = _marked(shoe.layout, shoe.foot, patient.sites if patient else ())
        return full_calculator_for(summable(layout) if calibrated else layout, shoe.rate_hz)

    def _force_scale(self, device: str, wearing: int) -> ForceScale:
        patient, uploaded = self._wearer(device, wearing)
        return ForceScale(self._db, self.fields(device).device, patient, uploaded=uploaded)


def _wearer_of(db: Connection, device: str, wearing: int) -> tuple[Patient | None, bool]:
    """Return whose a wearing is, and whether it is an uploaded recording."""
    query = select(schema.assignments).filter_by(device=device, wearing=wearing, erased=False)
    row = db.execute(query).first()
    return (patients.find(db, row.patient), row.recording is not None) if row else (None, False)


@lru_cache(maxsize=256)
def _marked(layout: Layout, foot: Foot, sites: tuple[Site, ...]) -> Layout:
    return layout.with_regions(covered(sites, layout, foot))
