"""What each kind of limit tells `limit_checks`, so that all show in one way if they are checked."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from gateway.control.insole.device import Device
from gateway.views.devices import InsoleView
from pipelines.gait.layout import Foot
from pipelines.walks.coverage import Obstacle
from pipelines.walks.limits import Limit

WatchKind = Literal["stride", "day", "band", "sustained"]


class Insole(NamedTuple):
    """A shoe that a patient has had from the time `since`, or one foot of an upload."""

    device: Device
    view: InsoleView
    since: float
    sent_frames: bool = False
    """Whether a frame of standing or sitting has lately come from it."""
    until: float = math.inf
    """When the patient gave it back."""

    @property
    def live(self) -> bool:
        return self.view.retired is None


class Watch(NamedTuple):
    """One thing that a clinician has asked to have checked. A null `foot` means each foot."""

    kind: WatchKind
    title: str
    metric: str
    foot: Foot | None
    obstacle: Callable[[Insole], Obstacle | None]
    """Why it cannot be checked on an insole, or None if it can."""
    live_only: bool = False
    """Whether it needs a shoe, and an upload cannot serve."""
    limit: int | None = None
    """Its place in the patient's `limits`, if it is one of those."""
    sustained_limit: int | None = None
    """The same for `sustained_limits`."""
    judged_as: Limit | None = None
    """The limit under which walks and days keep what came of it, if they do."""
