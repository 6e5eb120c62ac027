"""Dates and times of day, as text."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from pipelines.arrays import Floats

DAY_S = 86400

_STAMP = re.compile(
    r"(?P<date>.*?)T?(?<![\d:])(?:(?P<h>\d{1,2}):)?(?P<m>\d{1,3}):(?P<s>\d\d(?:[.,:]\d+)?)"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>Z|UTC|GMT)?(?P<offset>[-+]\d\d:?(?:\d\d)?)?",
    re.IGNORECASE,
)


class Stamp(NamedTuple):
    """A time of day, with the date and the zone where they are unambiguous."""

    day: date | None
    seconds: float
    zone: timezone | None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `10:21:14.922`, `2023-09-27T10:21:14Z` and the like, or raise ValueError."""
        if not (found := _STAMP.fullmatch(text.strip())):
            raise ValueError(text)
        hours, minutes = int(found["h"] or 0), int(found["m"])
        seconds = float(re.sub("[,:]", ".", found["s"]))
        if found["h"] is None and (found["date"] or found["half"]):
            hours, minutes, seconds = minutes, int(seconds), 0.0
        if found["half"]:
            hours = hours % 12 + 12 * (found["half"].lower() == "p")
        zone = UTC if found["zone"] else None
        if offset := (found["offset"] or "").replace(":", ""):
            east = timedelta(hours=int(offset[1:3]), minutes=int(offset[3:] or 0))
            zone = timezone(east if offset[0] == "+" else -east)
        return cls(_day(found["date"]), 3600 * hours + 60 * minutes + seconds, zone)

    @property
    def moment(self) -> datetime | None:
        if self.day is None:
            return None
        return datetime.combine(self.day, time(), self.zone) + timedelta(seconds=self.seconds)

    def since(self, origin: "Stamp") -> float:
        """Return the seconds from `origin`. Without dates, that leaves out whole days."""
        seconds = self.seconds - origin.seconds
        if self.zone and origin.zone:
            seconds -= (self.zone.utcoffset(None) - origin.zone.utcoffset(None)).total_seconds()
        return seconds + ((self.day - origin.day).days * DAY_S if self.day and origin.day else 0)


def stamp_of(text: str) -> Stamp | None:
    """Return the time in a header's field, if it holds one."""
    try:
        return Stamp.parse(text)
    except ValueError:
        return None


def moment_of(text: str) -> datetime | None:
    """Return the date and time in a header's field, or None if they are ambiguous."""
    return stamp.moment if (stamp := stamp_of(text)) else None


@lru_cache(maxsize=16)
def _day(text: str) -> date | None:
    """Return a date, unless it could be two. Dots put the day first; slashes do not say."""
    from dateutil.parser import parse

    if not (text := text.strip(" ,_")) or not re.search(r"\d\D+\d", text):
        return None
    orders = [False] if re.match(r"\d{4}", text) else [True] if "." in text else [False, True]
    try:
        days = {parse(text, dayfirst=order, ignoretz=True).date() for order in orders}
    except (ValueError, OverflowError):
        return None
    return days.pop() if len(days) == 1 else None


def past_midnight(time_s: Floats) -> Floats:
    """Return times that go on rising where a clock without a date starts again."""
    steps = np.diff(time_s, prepend=time_s[0])
    for lap_s in (DAY_S, 3600):
        time_s = time_s + lap_s * np.cumsum((-lap_s < steps) & (steps < 2 - lap_s))
    return time_s
