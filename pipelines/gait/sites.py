"""A patient's own sites, such as a healed ulcer, and the sensors that cover each."""

import re
import unicodedata
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct, structs

from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.gait.layout import FEET, STANDARD_REGIONS, UNPLACED, USUAL_REGIONS, Foot, Layout

MOST_SITES = 16
WIDEST = 0.5
SITE_RADIUS = 0.025
"""In foot lengths. A site is a spot about 13 mm across, which allows for imprecise pointing."""
SMALL_SENSOR_RADIUS = 0.025
"""In foot lengths, for a small sensor or one of unknown area. It allows for the foot's movement."""
LARGE_SENSOR_CM2 = 4.0
FOOT_LENGTH_CM = 26.0
"""A sensor of at least that area counts as a disc of its own size, under a foot of this length."""

_LONGEST_ID = 32
_REGIONS = (*STANDARD_REGIONS, *USUAL_REGIONS)
_WRITTEN = re.compile(r"(?P<name>.*):(?P<foot>[^:]*):(?P<x>[^:,]*),(?P<y>[^:,]*)", re.DOTALL)
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)\s*")
_METRIC = re.compile(
    rf"mean|force|{UNPLACED}|lateral_difference|(stance|swing|stride|heel_to_toe)_s"
    r"|(.*_)?(peak|pti|contact_s|load|pct_bw)"
)


class Site(Struct, frozen=True, kw_only=True):
    """A place on one sole. It is in foot lengths, as sensors are, so it outlives an insole."""

    name: Annotated[str, Meta(min_length=1, max_length=60, description="Any text, for people")]
    foot: Foot
    x: Annotated[
        float, Meta(ge=-WIDEST, le=WIDEST, description="From the midline; lateral is positive")
    ]
    y: Annotated[float, Meta(ge=0, le=1, description="From the heel (0) to the toes (1)")]
    id: Annotated[
        str,
        Meta(
            pattern=r"^([a-z][a-z0-9_]{0,31})?$(?!\n)",
            description="Its metrics are `<id>_peak` and so on. Left out, it is made from `name`",
        ),
    ] = ""

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise ValueError("A site's `name` is blank")
        if any(unicodedata.category(one) in ("Cc", "Cs", "Zl", "Zp") for one in self.name):
            raise ValueError("A site's `name` is one line, with no control characters")
        structs.force_setattr(self, "id", self.id or id_of(self.name))
        if self.id in _REGIONS or _METRIC.fullmatch(self.id):
            kind = "region" if self.id in _REGIONS else "metric"
            words = self.id.replace("_", " ")
            raise ValueError(
                f"A site cannot be called {words}, as a {kind} has that name. Try '{words} site'"
            )

    def sensors(self, layout: Layout) -> tuple[int, ...]:
        """Return the sensors that overlap it. With none it has no figures: nothing is guessed."""
        return () if self._is_region_of(layout) else sensors_at(layout, self.x, self.y)

    def why_uncovered(self, layout: Layout) -> str | None:
        """Return why a layout gives it no figures, or None if it does."""
        if self.sensors(layout):
            return None
        if not layout.placed:
            return "The places of the insole's sensors are unknown."
        if self._is_region_of(layout):
            return f"{layout.name} has a region of the same name. Give the site another id."
        return f"No sensor of {layout.name} covers this place."

    def _is_region_of(self, layout: Layout) -> bool:
        """A layout to which this very site was added as a region does not count."""
        own = tuple(layout.in_region(self.id).tolist())
        return self.id in layout.regions or own not in ((), sensors_at(layout, self.x, self.y))


@lru_cache(maxsize=1024)
def sensors_at(layout: Layout, x: float, y: float) -> tuple[int, ...]:
    """Return the sensors that overlap a site at that place.

    A large sensor is no disc, so one that is much further than the nearest does not count.
    """
    distances = np.hypot(*(layout.positions - (x, y)).T)
    reach = np.minimum(reach_of(layout), distances.min() + 2 * SITE_RADIUS + 1e-9)
    return tuple(np.flatnonzero(distances <= reach).tolist())


def reach_of(layout: Layout) -> Floats:
    """Return how far from each sensor's centre a site still overlaps it, shape (sensors,)."""
    areas = np.zeros(layout.size) if layout.areas is None else layout.areas
    radii = np.sqrt(areas / np.pi) / FOOT_LENGTH_CM
    radii[areas < LARGE_SENSOR_CM2] = SMALL_SENSOR_RADIUS
    placed = [sensor.region != UNPLACED for sensor in layout.sensors]
    return np.where(placed, SITE_RADIUS + radii + 1e-9, -1.0)


def id_of(name: str) -> str:
    """Return what begins the metrics of a site of that name: "Old ulcer" gives `old_ulcer`."""
    plain = "".join(
        one
        for one in unicodedata.normalize("NFKD", name.casefold())
        if not unicodedata.combining(one)
    )
    words = "_".join(re.findall(r"[a-z0-9]+", plain))
    if not words[:1].isalpha():
        words = f"site_{words}".rstrip("_")
    lost = any(one.isalnum() and not one.isascii() for one in plain)
    if lost or words == "site" != plain.strip() or len(words) > _LONGEST_ID:
        # A checksum keeps apart the names that differ only in what was left out.
        return f"{words[: _LONGEST_ID - 5].rstrip('_')}_{zlib.crc32(plain.encode()) % 2**16:04x}"
    return words


def check_sites(sites: Sequence[Site]) -> None:
    """Raise ValueError unless each foot's sites differ in id. The two feet may share one."""
    for at, site in enumerate(sites):
        for other in sites[:at]:
            if other.id == site.id and other.foot == site.foot:
                raise ValueError(f"The {site.foot} foot has two sites called {site.name}")
            if other.id == site.id and other.name != site.name:
                raise ValueError(
                    f"{other.name} and {site.name} have one id, so they need the same name"
                )


def covered(sites: Iterable[Site], layout: Layout, foot: Foot) -> dict[str, tuple[int, ...]]:
    """Return the sensors of each of a foot's sites, by id. One that has none is left out."""
    found = {site.id: site.sensors(layout) for site in sites if site.foot == foot}
    return {name: sensors for name, sensors in found.items() if sensors}


def notes_on_sites(sites: Iterable[Site], layouts: Mapping[Foot, Layout]) -> list[str]:
    """Return a sentence for each site that the insole on its foot gives no figures."""
    return [
        f"{site.name} ({site.foot}) has no figures. {why}"
        for site in sites
        if site.foot in layouts and (why := site.why_uncovered(layouts[site.foot]))
    ]


def notes_on_recording(sites: Sequence[Site], feet: Collection[Foot], layout: Layout) -> list[str]:
    """Return a sentence for each site that gets no figures from a recording of these feet."""
    absent = (site for site in sites if site.foot not in feet)
    return [
        *notes_on_sites(sites, dict.fromkeys(feet, layout)),
        *(f"{one.name} has no figures, as the {one.foot} foot is not there." for one in absent),
    ]


def parse_sites(texts: Sequence[str]) -> tuple[Site, ...]:
    """Return the sites that are written as NAME:FOOT:X,Y, or raise InputError."""
    if len(texts) > MOST_SITES:
        raise InputError(f"There are {len(texts)} sites, and the most is {MOST_SITES}.")
    sites = tuple(map(_parsed, texts))
    try:
        check_sites(sites)
    except ValueError as error:
        raise InputError(f"{error}.") from error
    return sites


def _parsed(text: str) -> Site:
    try:
        if not (found := _WRITTEN.fullmatch(text)):
            raise ValueError("It must be NAME:FOOT:X,Y")
        if (foot := found["foot"].strip().lower()) not in FEET:
            raise ValueError("Its foot must be left or right")
        if not all(map(_NUMBER.fullmatch, found.group("x", "y"))):
            raise ValueError("X and Y must be numbers, with a point for decimals")
        x, y = map(float, found.group("x", "y"))
        if not (abs(x) <= WIDEST and 0 <= y <= 1):
            raise ValueError(f"In foot lengths, X is from -{WIDEST} to {WIDEST} and Y from 0 to 1")
        return msgspec.convert({"name": found["name"].strip(), "foot": foot, "x": x, "y": y}, Site)
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(
            f"The site {text[:80]!r} cannot be read. {str(error)[:120]}. "
            "An example is ulcer:left:-0.1,0.72."
        ) from error
