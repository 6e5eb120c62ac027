"""One layer of film that a driver pushes into a cone (Goudar 2013, section 5.4). SI units.

Both forces are slopes of an energy, so that every cycle conserves energy. The thesis's Ogden terms
(table 5.2) give a force that falls with depth, and are refused. The cone's side is straight, where
the thesis searches for the least surface.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats

VACUUM_F_PER_M = 8.8541878e-12
_HALVINGS = 9


class Curves(NamedTuple):
    """At each depth, the film holds up `elastic_n - charge² × relief`."""

    depth_m: Floats
    elastic_n: Floats
    relief: Floats


@dataclass(frozen=True)
class Cone:
    """A round film, clamped at its rim, that slides over a flat driver at its centre."""

    radius_m: float
    driver_m: float
    stroke_m: float
    thickness_m: float
    """When flat, so after the pre-stretch."""
    prestretch: float
    ogden: tuple[tuple[float, float], ...]
    """Each term's mu in Pa, and its alpha."""
    permittivity: float

    @property
    def flat_f(self) -> float:
        """The capacitance at no depth."""
        return VACUUM_F_PER_M * self.permittivity * np.pi * self.radius_m**2 / self.thickness_m

    def stretches(self, depth_m: Floats) -> tuple[Floats, Floats]:
        """Return the stretch from centre to rim, and that of the area (equations 5.2a and b)."""
        rim, driver = self.radius_m, self.driver_m
        slant = np.sqrt((rim - driver) ** 2 + depth_m**2)
        return (slant + driver) / rim, ((rim + driver) * slant + driver**2) / rim**2

    def capacitance_f(self, depth_m: Floats) -> Floats:
        """The film keeps its volume, so it thins as much as it spreads (equation 5.1)."""
        return self.flat_f * self.stretches(depth_m)[1] ** 2

    def elastic_j(self, depth_m: Floats) -> Floats:
        """Return Ogden's strain energy, which includes that of the pre-stretch."""
        along, area = self.stretches(depth_m)
        pre = self.prestretch
        principal = np.array([pre * along, pre * area / along, 1 / (pre**2 * area)])
        densities = [mu / alpha * ((principal**alpha).sum(axis=0) - 3) for mu, alpha in self.ogden]
        energy: Floats = np.pi * self.radius_m**2 * self.thickness_m * np.sum(densities, axis=0)
        return energy

    def stored_j(self, depth_m: Floats, charge_c: Floats) -> Floats:
        """Return the elastic and the electrical energy together."""
        return self.elastic_j(depth_m) + charge_c**2 / (2 * self.capacitance_f(depth_m))

    @cached_property
    def curves(self) -> Curves:
        """The forces from flat to the stop."""
        depth = np.linspace(0, self.stroke_m, 2**_HALVINGS + 1)
        step = depth[1] / 16
        deeper, shallower = depth + step, depth - step
        elastic = (self.elastic_j(deeper) - self.elastic_j(shallower)) / (2 * step)
        relief = (1 / self.capacitance_f(shallower) - 1 / self.capacitance_f(deeper)) / (4 * step)
        return Curves(depth, elastic, relief)

    def unstable_m(self) -> float | None:
        """Return the first depth at which the film would snap through, charged or not, if any.

        Where the elastic force rises, and outgrows the relief, each load has one depth.
        """
        depth, elastic, relief = self.curves
        rising = np.diff(elastic) > 0
        rising[1:] &= np.diff(elastic[1:] / relief[1:]) > 0
        return None if rising.all() else float(depth[rising.argmin()])

    def depth_m(self, force_n: Floats, charge_c: Floats | None = None) -> Floats:
        """Return where the film balances a force, or the stop if it cannot (equation 5.5).

        The film's mass is left out: it settles in far less than a frame.
        """
        depth, elastic, relief = self.curves
        if charge_c is None:
            return np.interp(force_n, elastic, depth)
        force, squared = np.broadcast_arrays(np.maximum(force_n, 0), charge_c**2)
        below = np.zeros(force.shape, dtype=np.intp)
        for halving in reversed(range(_HALVINGS)):
            tried = below + 2**halving
            below = np.where(elastic[tried] - squared * relief[tried] <= force, tried, below)
        low, high = (elastic[at] - squared * relief[at] for at in (below, below + 1))
        between = np.divide(force - low, high - low, out=np.ones(force.shape), where=high > force)
        balanced: Floats = depth[1] * (below + between)
        return balanced
