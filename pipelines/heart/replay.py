"""A recording through both halves, as it would have gone live."""

from collections.abc import Callable
from dataclasses import dataclass

from pipelines.arrays import Floats
from pipelines.heart.duty_cycle import DutyCycle
from pipelines.heart.report import Report
from pipelines.heart.sensor import Sensor
from pipelines.signal_quality import Limits


@dataclass(frozen=True)
class Replay:
    """Times are from the first sample."""

    duration_s: float
    awake: list[tuple[float, float]]
    reports: list[Report]
    commands: list[tuple[float, float]]
    """Each ω that the gateway commanded, after the time at which it took effect."""

    @property
    def awake_share(self) -> float:
        """Of the whole recording."""
        return sum(stop - start for start, stop in self.awake) / self.duration_s


def replay(
    values: Floats,
    limits: Limits,
    omega: float | None = None,
    exchange_s: float = 1.0,
    progress: Callable[[float], None] = lambda share: None,
) -> Replay:
    """Exchange reports and commands every `exchange_s`. Given an ω, the gateway does not steer."""
    rhythm = DutyCycle()
    sensor = Sensor(limits, rhythm.omega if omega is None else omega)
    reports: list[Report] = []
    commands: list[tuple[float, float]] = []
    awake: list[tuple[float, float]] = []
    piece = max(round(exchange_s * limits.rate_hz), 1)
    for start in range(0, len(values), piece):
        for report in sensor.feed(values[start : start + piece]):
            reports.append(report)
            if omega is None and (command := rhythm.take(report)) is not None:
                sensor.omega = command
                commands.append(((start + piece) / limits.rate_hz, command))
        awake += sensor.take_spans(final=start + piece >= len(values))
        progress(start / len(values))
    return Replay(len(values) / limits.rate_hz, awake, reports, commands)
