"""Strides, summaries and comparisons as the flat rows of a table."""

from collections.abc import Iterator, Mapping, Sequence

from msgspec import structs

from pipelines.gait.stride import Estimate, Stride
from pipelines.walks.contrast import Contrast
from pipelines.walks.statistic import Statistic
from pipelines.walks.steps import reasons_of, steadiness
from pipelines.walks.summary import Summary

Row = dict[str, object]
_Figures = Mapping[str, Statistic | Estimate | None]


def stride_rows(strides: Sequence[Stride]) -> Iterator[Row]:
    """Yield a row for each stride of a recording. It was read in full, so it has no bounds."""
    for stride, reason in zip(strides, reasons_of(strides), strict=True):
        yield {
            "foot": stride.foot,
            "start_s": stride.start_s,
            "stance_s": stride.stance_s,
            **steadiness(reason),
            "unit": stride.unit,
            "flags": " ".join(stride.flags),
            **columns_of(stride.metrics, bounds=False),
        }


def summary_row(summary: Summary, *, bounds: bool) -> Row:
    """Each foot's metrics have its name before theirs, and the symmetries `symmetry_`."""
    row: Row = structs.asdict(summary)
    del row["metrics"], row["feet"], row["symmetry"]
    row |= columns_of(summary.metrics, bounds=False)
    for foot, part in summary.feet.items():
        row |= {f"{foot}_unit": part.unit, f"{foot}_strides": part.steady}
        row |= columns_of(part.metrics, f"{foot}_", bounds=bounds)
    return row | columns_of(summary.symmetry, "symmetry_", bounds=bounds)


def contrast_rows(contrast: Contrast) -> Iterator[Row]:
    """Yield a row for each metric of each foot."""
    for foot, changes in contrast.feet.items():
        for metric, change in changes.items():
            row = {"foot": foot, "metric": metric, **structs.asdict(change)}
            yield row | {"met_by": " ".join(change.met_by)}


def columns_of(figures: _Figures, head: str = "", *, bounds: bool) -> Row:
    """Return each figure's value, or NaN. With `bounds`, also its `_low` and `_high`."""
    ends = ("", "_low", "_high") if bounds else ("",)
    return {
        head + name + end: float("nan") if number is None else number
        for name, figure in figures.items()
        for end, number in zip(ends, numbers_of(figure), strict=False)
    }


def numbers_of(figure: Statistic | Estimate | None) -> tuple[float | None, ...]:
    """Return a figure's value and bounds for a table. An estimate with no interval has none."""
    if isinstance(figure, Statistic):
        return figure.value, *figure.bounds
    return (figure.value, figure.low, figure.high) if figure else (None, None, None)
