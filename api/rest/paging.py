"""The part of a list that a request asks for."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import Depends, Query

from api.rest.dependencies import PatientDep
from gateway.views.paging import LARGEST_PAGE, Order, Paging
from pipelines.errors import InputError

_LATEST = datetime(3000, 1, 1, tzinfo=UTC).timestamp()
_WHEN = "ISO 8601. Without an offset it is UTC or, under a patient, their time zone"


def parse_time(name: str, text: str) -> datetime:
    """Read a date or a time. The plus of an offset that was not escaped arrives as a space."""
    head, _, offset = text.rpartition(" ")
    try:
        return datetime.fromisoformat(f"{head}+{offset}" if ":" in head else text)
    except ValueError as error:
        raise InputError(f"{name}: write it like 2026-03-01 or 2026-03-01T08:30:00Z.") from error


def in_utc(time: datetime) -> float:
    """Return a time of a body, which is UTC unless it has an offset."""
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def bounds(period: Paging, end: float, usual_s: float, longest_s: float) -> tuple[float, float]:
    """Return both ends of a period that must have them. It ends at `end` unless told otherwise."""
    until = end if period.until is None else period.until
    since = until - usual_s if period.since is None else period.since
    if not 0 <= since <= _LATEST or not 0 <= until <= _LATEST:
        raise InputError("`since` and `until` must lie between 1970 and 3000.")
    if until - since > longest_s:
        most = f"{longest_s:g} s" if longest_s < 3600 else f"{longest_s / 3600:,.0f} hours"
        raise InputError(f"This gives at most {most}. Give a `since` and `until` closer together.")
    return since, max(since, until)


@dataclass
class Period:
    """From `since` to just before `until`."""

    since: Annotated[str | None, Query(description=_WHEN)] = None
    until: Annotated[str | None, Query(description=_WHEN)] = None

    def paging(self, timezone: str = "UTC") -> Paging:
        """Return the period in UTC, taking a time without an offset to be in this zone."""

        def seconds(name: str, text: str | None) -> float | None:
            if not text:
                return None
            time = parse_time(name, text)
            return time.replace(tzinfo=time.tzinfo or ZoneInfo(timezone)).timestamp()

        return Paging(since=seconds("since", self.since), until=seconds("until", self.until))


_Period = Annotated[Period, Depends()]


async def _part(
    limit: Annotated[int, Query(ge=1, le=LARGEST_PAGE)] = 100,
    after: Annotated[
        str | None, Query(pattern=r"^[0-9]{0,18}$", description="`next` or `last` of a page")
    ] = None,
    order: Annotated[
        Order, Query(description="`newest` is by arrival, and `latest` by time")
    ] = "arrival",
) -> Paging:
    return Paging(limit, int(after) if after else None, order)


_Part = Annotated[Paging, Depends(_part)]


async def _in_utc(period: _Period) -> Paging:
    return period.paging()


async def _in_patient_zone(period: _Period, patient: PatientDep) -> Paging:
    return period.paging(patient.timezone)


PeriodDep = Annotated[Paging, Depends(_in_utc)]
PatientPeriodDep = Annotated[Paging, Depends(_in_patient_zone)]


async def _paging(part: _Part, period: PeriodDep) -> Paging:
    return replace(part, since=period.since, until=period.until)


async def _patient_paging(part: _Part, period: PatientPeriodDep) -> Paging:
    return await _paging(part, period)


PagingDep = Annotated[Paging, Depends(_paging)]
PatientPagingDep = Annotated[Paging, Depends(_patient_paging)]
