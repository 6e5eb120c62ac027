"""What a reader finds in a file, and what the user says where the file does not."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from pipelines.arrays import Floats, Indices
from pipelines.errors import InputError
from pipelines.gait.curves import Curve
from pipelines.gait.insoles import BUILT_IN
from pipelines.gait.layout import MAX_SENSORS, Foot, Layout
from pipelines.recordings.formats.selection import Selection

OWN_FORMAT = "Solebase CSV"


@dataclass(frozen=True)
class Contents:
    """Readings on one clock, as the file has them. None stands for whatever it leaves open."""

    format: str
    feet: dict[Foot | None, Floats]
    """Each of shape (rows, sensors). A row is NaN where that foot has no sample."""
    time_s: Floats | None
    row_error: Callable[[int, str], InputError]
    """Returns the error for a problem in a row, with its line number."""
    layout: Layout | None = None
    units: Sequence[str | None] = (None,)
    """As the file spells them: one for all, or one for each sensor of each foot."""
    started: datetime | None = None
    notes: Sequence[str] = ()
    zero_s: float = 0.0
    count: Floats | None = None
    """Each row's number, if the recorder sends one. It may wrap, repeat or start again."""
    guessed: Mapping[Foot | None, Sequence[int]] = field(default_factory=dict)
    """Each foot's columns, if neither the format nor the user has said that they are sensors."""
    has_total: bool = False
    """Whether the format has a column for the sensors' total, which is left out."""
    rows: Indices | None = None
    """Which of the rows that were asked for these are, if not all."""


@dataclass(frozen=True)
class Parsed:
    """A table's rows or a movie's frames as numbers, which may be on disk. Each has `width`."""

    rows: int
    width: int
    contents: Callable[[slice], list[Contents]]
    """Returns some rows: all on one clock, or each foot's where they have their own rows."""


@dataclass(frozen=True)
class Hints:
    """What the user says of a recording."""

    layout: Layout | None = None
    rate_hz: float | None = None
    foot: Foot | None = None
    unit: str | None = None
    columns: Selection | None = None
    invert: bool | None = None
    """Whether the readings fall under load. With None, a table whose readings do is refused."""
    curve: Curve | None = None
    """The load that each raw count stands for, in `unit` or else in the layout's."""
    unplaced: bool = False
    """Whether it is enough to know how many sensors there are, and not where."""
    file_foot: Foot | None = None
    """The foot that the file's name gives, for readings that name none. It outranks `foot`."""

    @property
    def assumed_foot(self) -> Foot:
        return self.file_foot or self.foot or "left"

    def without_layout_of(self, size: int) -> "Hints":
        """Drop a layout of that size, which takes a format's column of totals for a sensor."""
        return replace(self, layout=None) if self.layout and self.layout.size == size else self

    def check(
        self,
        name: str,
        feet: Collection[Foot | None],
        sensors: int,
        layout: Layout | None,
        timed: bool,
        columns: str | None = None,
    ) -> None:
        """Raise InputError if a fact is missing from both file and hints, or they conflict.

        `columns` is what --columns could be, for a table with more columns than the layout needs.
        """
        layout = self.layout or layout
        if sensors > MAX_SENSORS:
            raise InputError(
                f"{name}: {sensors:,} sensors, over the limit of {MAX_SENSORS:,}. "
                "A table needs a row for each frame, and a column for each sensor."
            )
        if layout and layout.size != sensors:
            fewer = f" If some columns are no sensors, give --columns {columns}." * bool(columns)
            raise InputError(
                f"{name} has {sensors} sensors a foot, but the layout {layout.name} has "
                f"{layout.size}. Give another --layout{', or none' * self.unplaced}.{fewer}"
            )
        wanted = {}
        if not timed and not self.rate_hz:
            wanted["when its rows were read"] = "--rate-hz"
        if None in feet and not (self.foot or self.file_foot):
            wanted["which foot it holds"] = "--foot"
        if not layout and not self.unplaced:
            wanted[f"where its {sensors} sensors are"] = f"--layout: {layouts_for(sensors)}"
        if wanted:
            facts, flags = ", nor ".join(wanted), " and ".join(wanted.values())
            raise InputError(f"{name} does not say {facts}. Give {flags}.")


def layouts_for(sensors: int) -> str:
    """Return what --layout could be for that many sensors."""
    fitting = [known.name for known in BUILT_IN.values() if known.size == sensors]
    return " or ".join([*fitting, "the path of a layout file"])
