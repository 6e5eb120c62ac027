"""From samples per frame to power and battery hours, and back."""

from dataclasses import dataclass

from msgspec import Struct

from pipelines.energy.platform import Platform
from pipelines.gait.layout import Layout


class Power(Struct, frozen=True):
    """Mean power, by part."""

    sensing_mw: float
    processing_mw: float
    radio_mw: float

    @property
    def total_mw(self) -> float:
        return self.sensing_mw + self.processing_mw + self.radio_mw


class Energy(Struct, frozen=True, kw_only=True):
    """What a plan costs, beside reading every sensor at every epoch (`full`)."""

    modelled: bool = True
    """Always true: it tells whoever reads the JSON that nothing here was measured."""
    power_mw: float
    parts: Power
    saving: float
    """The share of `full_power_mw` that the plan saves."""
    battery_hours: float
    """From a full battery."""
    radio_kbps: float
    full_power_mw: float
    full_battery_hours: float
    full_radio_kbps: float


@dataclass(frozen=True)
class EnergyModel:
    """One insole on one platform. Every part's power is affine in the samples read an epoch."""

    platform: Platform
    sensors: int
    rate_hz: float
    mean_cost: float = 1.0
    """The mean of the layout's sensor costs, each a multiple of the platform's `reading_uj`."""

    @classmethod
    def of(cls, platform: Platform, layout: Layout, rate_hz: float) -> "EnergyModel":
        return cls(platform, layout.size, rate_hz, float(layout.costs.mean()))

    def power(self, samples_per_epoch: float, cost: float | None = None) -> Power:
        """Return the power by part. `cost` is that of a mean sample, if it is not `mean_cost`."""
        platform = self.platform
        samples_per_ms = self._samples_per_ms(samples_per_epoch)  # µJ per ms are mW.
        loads_per_ms = platform.load_channels * self.rate_hz / 1000
        weighted_per_ms = samples_per_ms * (self.mean_cost if cost is None else cost)
        return Power(
            sensing_mw=platform.reading_uj * (weighted_per_ms + loads_per_ms),
            processing_mw=platform.processing_mw
            + platform.processing_uj * (samples_per_ms + loads_per_ms),
            radio_mw=platform.radio_idle_mw
            + platform.radio_uj_per_bit * self.radio_kbps(samples_per_epoch),
        )

    def radio_kbps(self, samples_per_epoch: float) -> float:
        """Return what the radio must send. Past its limit, its power is an extrapolation."""
        return self._samples_per_ms(samples_per_epoch) * self.platform.bits_per_sample

    def energy(self, samples_per_epoch: float, cost: float | None = None) -> Energy:
        """Return power, saving and battery hours. The arguments are those of `power`."""
        parts = self.power(samples_per_epoch, cost)
        full_mw = self.power(self.sensors).total_mw
        return Energy(
            power_mw=parts.total_mw,
            parts=parts,
            saving=1 - parts.total_mw / full_mw,
            battery_hours=self.platform.hours_at(parts.total_mw),
            radio_kbps=self.radio_kbps(samples_per_epoch),
            full_power_mw=full_mw,
            full_battery_hours=self.platform.hours_at(full_mw),
            full_radio_kbps=self.radio_kbps(self.sensors),
        )

    def most_samples(self, limit_mw: float, cost: float | None = None) -> float | None:
        """Return the most samples an epoch within a power limit: a mean, so maybe a fraction.

        None means that the shoe draws more than that even when it reads nothing.
        """
        idle_mw = self.power(0).total_mw
        full_mw = self.power(self.sensors, cost).total_mw
        if limit_mw < idle_mw:
            return None
        if limit_mw >= full_mw:
            return float(self.sensors)
        return self.sensors * (limit_mw - idle_mw) / (full_mw - idle_mw)

    def _samples_per_ms(self, samples_per_epoch: float) -> float:
        return samples_per_epoch * self.platform.stance_share * self.rate_hz / 1000
