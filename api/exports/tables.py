"""The CSV downloads: their columns, and their rows."""

import codecs
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, Self

from msgspec import structs

from api.exports import limits
from api.exports.cells import line
from gateway.clinic.overview import PatientView
from gateway.control.insole.device import Device
from gateway.store.clinic.alerts import Alert
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Day, Walk
from gateway.views.strides import StrideView
from pipelines.gait.body_weight import FORCE_PCT
from pipelines.gait.layout import FEET
from pipelines.gait.metrics import full_calculator_for, metrics_of
from pipelines.gait.sites import Site
from pipelines.gait.stride import Estimate
from pipelines.walks.bands import SHARES
from pipelines.walks.loads import loads_among
from pipelines.walks.rows import numbers_of
from pipelines.walks.statistic import Statistic
from pipelines.walks.steps import STEADINESS, Reason, steadiness
from pipelines.walks.summary import RHYTHM, TIMES, Summary

Row = dict[str, object]

_ROWS_AT_ONCE = 500

_STRIDE = ("device", "id", "time", "time_uncertain", "foot", "source", "samples", "unit", "flags")
_SUMMARY = ("time_uncertain", "steps", "inferred_steps", "steady_steps", "few_steps", "walking_s")
_BAND = ("unit", "low", "high", "week", "inside", "above", "below", "unjudged")
WALK = ("id", "start", "end", *_SUMMARY)
DAY = ("day", "walks", *_SUMMARY, "worn_s", "standing_s")
PATIENT = ("id", "name", "timezone", "devices", "need", "last_walk")
ALERT = ("id", "time", "patient", "device", "kind", "state", "title", "reason", "first", "last")


class MetricColumns(NamedTuple):
    """The metrics that a table has columns for. The derived ones come after all other columns."""

    stored: list[str]
    derived: list[str]

    @classmethod
    def of(cls, shoes: Sequence[Device], sites: Iterable[Site]) -> Self:
        calculators = [full_calculator_for(shoe.layout, shoe.rate_hz) for shoe in shoes]
        stored = dict.fromkeys(
            [*TIMES, *(n for one in calculators for n in one.names[: one.basic])]
        )
        every = [*(name for one in calculators for name in one.names), FORCE_PCT]
        every += [name for site in sites for name in metrics_of(site.id)]
        return cls(list(stored), [name for name in dict.fromkeys(every) if name not in stored])


def as_csv(columns: Sequence[str], rows: Iterable[Row]) -> Iterator[bytes]:
    """Yield a table in pieces. Excel needs the byte-order mark to see UTF-8."""
    yield codecs.BOM_UTF8
    lines = (line(map(row.get, columns)) for row in rows)
    part = line(columns)
    while part:
        yield part.encode(errors="replace")
        part = "".join(islice(lines, _ROWS_AT_ONCE))


def of_strides(
    strides: Iterable[tuple[StrideView, Reason | None]], metrics: MetricColumns
) -> Iterator[bytes]:
    """Each metric has three columns: its value, and the bounds of its 90 % interval."""
    columns = [*_STRIDE, *_bounded(metrics.stored), *STEADINESS, *_bounded(metrics.derived)]
    rows = (structs.asdict(one) | _spread(one.metrics) | steadiness(why) for one, why in strides)
    return as_csv(columns, rows)


def of_summaries(
    own: Sequence[str], summaries: Iterable[Walk | Day], metrics: MetricColumns, patient: Patient
) -> Iterator[bytes]:
    """Each foot's metrics have its name before theirs, and the symmetries `symmetry_`."""
    stored = _of_both_feet(metrics.stored, "device", "unit", "strides")
    columns = [*own, *RHYTHM, *stored, *_of_both_feet(metrics.derived)]
    columns += _of_both_feet(list(SHARES.values()), *(f"band_{name}" for name in _BAND))
    columns += [*_of_both_feet(loads_among([*metrics.stored, *metrics.derived])), *limits.COLUMNS]
    columns += ["labels", "pooled"] if "day" in own else ["label", "pooled"]
    return as_csv(columns, (_summary_row(one) | limits.cells_of(patient, one) for one in summaries))


def _of_both_feet(metrics: Sequence[str], *described: str) -> list[str]:
    compared = [name for name in metrics if name.endswith(("peak", "_pti", "stance_s", "swing_s"))]
    columns = [f"{foot}_{name}" for foot in FEET for name in (*described, *_bounded(metrics))]
    return columns + _bounded([f"symmetry_{name}" for name in compared])


def of_patients(patients: Iterable[PatientView]) -> Iterator[bytes]:
    def row(patient: PatientView) -> Row:
        unchecked = " ".join(limits.unchecked(patient.limit_checks))
        theirs = {f"identifier_{name}": getattr(patient.identifier, name, None) for name in parts}
        return structs.asdict(patient) | {"limits_not_checked": unchecked} | theirs

    parts = "system", "value"
    columns = [*PATIENT, "limits_not_checked", *(f"identifier_{name}" for name in parts)]
    return as_csv(columns, map(row, patients))


def of_alerts(alerts: Iterable[Alert]) -> Iterator[bytes]:

    def row(alert: Alert) -> Row:
        seen = structs.asdict(alert.acknowledged) if alert.acknowledged else {}
        return structs.asdict(alert) | {f"acknowledged_{name}": seen[name] for name in seen}

    seen = [f"acknowledged_{name}" for name in ("by", "time", "note")]
    return as_csv([*ALERT, "ended", *seen], map(row, alerts))


def _summary_row(summary: Summary) -> Row:
    row = (
        structs.asdict(summary) | _spread(summary.metrics) | _spread(summary.symmetry, "symmetry_")
    )
    if isinstance(summary, Day):
        row["labels"] = " | ".join(summary.labels)
    for foot, part in summary.feet.items():
        described: Row = {"device": part.device, "unit": part.unit, "strides": part.steady}
        described |= {f"band_{name}": getattr(part.band, name, None) for name in _BAND}
        row |= {f"{foot}_{name}": value for name, value in described.items()}
        row |= _spread(part.metrics, f"{foot}_")
    return row


def _bounded(metrics: Sequence[str]) -> list[str]:
    return [name + end for name in metrics for end in ("", "_low", "_high")]


def _spread(
    metrics: dict[str, Statistic | None] | dict[str, Estimate | None], head: str = ""
) -> Row:
    return {
        column: number
        for name, one in metrics.items()
        if one
        for column, number in zip(_bounded([head + name]), numbers_of(one), strict=True)
    }
