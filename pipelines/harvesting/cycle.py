"""Press, charge, relax at constant charge, discharge (Goudar 2013, sections 5.3.2 and 5.4.3).

Forces have the shape (frames, generators). In the swing, a generator bears its least force of the
stance, so every cycle ends as it began.
"""

from dataclasses import dataclass

import numpy as np

from pipelines.arrays import Floats, Indices
from pipelines.harvesting.parameters import Harvester

NEVER = 2**16 - 1
"""A frame that no stance reaches: a charge then is none, and a discharge comes in the swing."""


@dataclass(frozen=True)
class Bank:
    """Some generators, each with its thickness and charging voltage."""

    harvester: Harvester
    rate_hz: float
    layers: Floats
    voltage_v: Floats

    @property
    def stop_n(self) -> Floats:
        """The force that presses each to its stop."""
        stop: Floats = self.layers * self.harvester.cone.curves.elastic_n[-1]
        return stop

    def cycle_mj(self, pressed_n: Floats, released_n: Floats, held_s: Floats) -> Floats:
        """Return what the battery gains if it charges under one force and discharges under another.

        Unlike equation 5.6, the converter takes its share of both transfers.
        """
        harvester, cone = self.harvester, self.harvester.cone
        charged, capacitance = self._charge(pressed_n)
        left = charged * np.exp(-held_s / harvester.leak_s)
        relaxed = cone.capacitance_f(cone.depth_m(released_n / self.layers, left))
        ohms = self.layers * harvester.circuit_ohm + harvester.electrode_ohm
        heating = ohms / (harvester.transfer_ms / 1000)
        spent = charged**2 * (0.5 / capacitance + heating) / harvester.efficiency
        won = left**2 * np.maximum(0.5 / relaxed - heating, 0) * harvester.efficiency
        return 1000 * self.layers * (won - spent) - harvester.switching_uj / 1000

    def yield_mj(self, forces: Floats, charge: Indices, discharge: Indices | int = NEVER) -> Floats:
        """Return each generator's gain from one stance, for frames of shape (..., generators)."""
        frames, each = len(forces), np.arange(forces.shape[1])
        start, stop = np.minimum(charge, frames), np.minimum(discharge, frames)
        stop = np.where(stop > start, stop, frames)
        swung = np.vstack([forces, forces.min(axis=0)])
        gain = self.cycle_mj(swung[start, each], swung[stop, each], (stop - start) / self.rate_hz)
        return np.where(start < frames, gain, 0.0)

    def perfect(self, forces: Floats) -> tuple[Indices, Indices]:
        """Return the frames of charge and discharge that hindsight would choose."""
        frames, count = forces.shape
        best, charge, discharge = np.zeros(count), np.full(count, NEVER), np.full(count, NEVER)
        for frame in range(frames):
            stops = np.arange(frame + 1, frames + 1)
            gains = self.yield_mj(forces, np.full(count, frame), stops[:, None])
            better = gains.max(axis=0) > best
            best[better], charge[better] = gains.max(axis=0)[better], frame
            discharge[better] = stops[gains.argmax(axis=0)][better]
        return charge, discharge

    def work_mj(self, forces: Floats, charge: Indices, discharge: Indices) -> Floats:
        """Return the work that the foot does in pressing each generator down. Most springs back."""
        cone, frames, rest = self.harvester.cone, len(forces), forces.min(axis=0)
        path = np.vstack([rest, forces, rest]) / self.layers
        epochs = np.arange(-1, frames)[:, None]  # At which each step of the path begins.
        charged, _ = self._charge(forces[np.minimum(charge, frames - 1), np.arange(len(rest))])
        holding = (epochs >= charge) & ((epochs < discharge) | (discharge <= charge))
        held_s = np.maximum(epochs - charge, 0) / self.rate_hz
        held = holding * charged * np.exp(-held_s / self.harvester.leak_s)
        before, after = cone.depth_m(path[:-1], held), cone.depth_m(path[1:], held)
        moving = cone.stored_j(after, held) - cone.stored_j(before, held)
        sinking = path[1:-1] * (before[1:] - after[:-1])  # A charge softens the film.
        work: Floats = 1000 * self.layers * np.vstack([moving, sinking]).clip(0).sum(axis=0)
        return work

    def _charge(self, pressed_n: Floats) -> tuple[Floats, Floats]:
        """Return one layer's charge and capacitance.

        The charger stops at the charge that would bring a flat film to the voltage limit.
        """
        cone = self.harvester.cone
        capacitance = cone.capacitance_f(cone.depth_m(pressed_n / self.layers))
        most = cone.flat_f * self.harvester.limit_v
        return np.minimum(capacitance * self.voltage_v, most), capacitance
