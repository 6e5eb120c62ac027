"""A recording through the sensor and the gateway's control, as it would have gone live."""

from collections.abc import Callable
from dataclasses import dataclass

from pipelines.arrays import Floats
from pipelines.heart.duty_cycle import DutyCycle
from pipelines.heart.report import BeatReport
from pipelines.heart.sensor import EcgSensor
from pipelines.signal_quality import SignalLimits


@dataclass(frozen=True)
class HeartReplay:
    """What a replay gave. Times are from the first sample."""

    duration_s: float
    awake: list[tuple[float, float]]
    reports: list[BeatReport]
    commands: list[tuple[float, float]]
    """Each ω that the gateway commanded, after the time at which it took effect."""

    @property
    def awake_share(self) -> float:
        return sum(stop - start for start, stop in self.awake) / self.duration_s


def replay(
    values: Floats,
    limits: SignalLimits,
    omega: float | None = None,
    exchange_s: float = 1.0,
    progress: Callable[[float], None] = lambda share: None,
) -> HeartReplay:
    """Exchange reports and commands every `exchange_s`. A given ω is held fixed."""
    duty_cycle = DutyCycle()
    sensor = EcgSensor(limits, duty_cycle.omega if omega is None else omega)
    reports: list[BeatReport] = []
    commands: list[tuple[float, float]] = []
    awake: list[tuple[float, float]] = []
    piece = max(round(exchange_s * limits.rate_hz), 1)
    for start in range(0, len(values), piece):
        for report in sensor.feed(values[start : start + piece]):
            reports.append(report)
            if omega is None and (command := duty_cycle.take(report)) is not None:
                sensor.omega = command
                commands.append(((start + piece) / limits.rate_hz, command))
        awake += sensor.take_spans(final=start + piece >= len(values))
        progress(start / len(values))
    return HeartReplay(len(values) / limits.rate_hz, awake, reports, commands)
