"""Packing values into columns, and unpacking them again."""

from datetime import UTC, datetime, timedelta
from hashlib import blake2b
from typing import Any
from weakref import WeakValueDictionary

import msgspec
from sqlalchemy import Row

from gateway.control.insole.model import WearerModel
from gateway.control.motion.device import MotionResult
from gateway.control.outcome import PlanRecord, StrideRecord
from gateway.control.waveform.state import CompressedResult, HeartResult
from gateway.protocol.messages import Every
from gateway.store.packed_strides import Results, pack_results, unpack_results
from gateway.tokens import TokenScope
from pipelines import serialization
from pipelines.gait.stride import Stride
from pipelines.harvesting.table import Table
from pipelines.outliers.checks import Checks
from pipelines.sampling.detection.rule import Detection
from pipelines.sampling.schedule import Schedule

AnyRow = Row[*tuple[Any, ...]]
WindowResult = MotionResult | CompressedResult | HeartResult

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_WINDOW_RESULT: msgspec.msgpack.Decoder[WindowResult] = msgspec.msgpack.Decoder(WindowResult)
_in_use: WeakValueDictionary[bytes, WearerModel] = WeakValueDictionary()


def as_text(value: object) -> str:
    """Return a value as JSON."""
    return msgspec.json.encode(value).decode()


def pack_stride(record: StrideRecord) -> bytes:
    """Return the `results` column of a stride."""
    stride = record.stride
    results = Results(
        foot=stride.foot,
        stance_s=stride.stance_s,
        unit=stride.unit,
        source=stride.source,
        samples=stride.samples,
        flags=stride.flags,
        metrics=stride.metrics,
        model_version=record.model_version,
        ignored=record.ignored,
        gains=record.gains,
    )
    return pack_results(results)


def check_results(results: bytes) -> None:
    """Raise msgspec.DecodeError unless this is the `results` column of a stride."""
    unpack_results(results)


def unpack_stride(row: AnyRow) -> StrideRecord:
    results = unpack_results(row.results)
    stride = _stride_of(results, row.start_s)
    origin = (row.boot, row.seq, row.plan, row.stretch)
    read_with = results.model_version, results.ignored
    return StrideRecord(row.number, *origin, stride, *read_with, row.wearing, results.gains)


def unpack_times(row: AnyRow) -> Stride:
    """Return a stride without its metrics, which is quicker."""
    results = unpack_results(row.results, metrics=False)
    return _stride_of(results, row.start_s)


def _stride_of(results: Results, start_s: float) -> Stride:
    return Stride(
        foot=results.foot,
        start_s=start_s,
        stance_s=results.stance_s,
        unit=results.unit,
        source=results.source,
        samples=results.samples,
        flags=results.flags,
        metrics=results.metrics,
    )


def unpack_plan(row: AnyRow) -> PlanRecord:
    schedule = msgspec.json.decode(row.schedule, type=Schedule)
    checks = msgspec.json.decode(row.checks, type=Checks | None)
    timing = msgspec.json.decode(row.timing, type=Table | None)
    every = msgspec.convert(row.every, Every)
    detect = msgspec.json.decode(row.detect, type=Detection | None)
    return PlanRecord(row.number, schedule, row.knowledge, checks, timing, every, detect)


def unpack_model(row: AnyRow) -> WearerModel:
    """Return the model in a row of `knowledge`. Its users share one object, and so its caches."""
    digest = blake2b(row.data).digest()
    model: WearerModel = _in_use.get(digest) or serialization.load(row.data, WearerModel)
    return _in_use.setdefault(digest, model)


def utc(seconds: float) -> datetime:
    """Return a stored time, to the millisecond."""
    return _EPOCH + timedelta(milliseconds=round(seconds * 1000))


def utc_or_none(seconds: float | None) -> datetime | None:
    return None if seconds is None else utc(seconds)


def unpack_scope(row: AnyRow) -> TokenScope | None:
    """Return the scope in a row of `tokens`, if it is a named token's."""
    return None if row.terms is None else msgspec.json.decode(row.terms, type=TokenScope)


def unpack_result(packed: bytes) -> WindowResult:
    """Return the `result` column of a window."""
    return _WINDOW_RESULT.decode(packed)
