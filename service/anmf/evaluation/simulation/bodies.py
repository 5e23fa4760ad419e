"""People and vehicles as sets of scatterers.

Places and velocities are x + jy, in metres and m/s. x runs along broadside, and y towards positive
angles.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from anmf.evaluation.simulation.clutter import Complexes, Reals
from anmf.evaluation.simulation.radar import Target
from anmf.model.geometry import Geometry

KINDS = "point", "walker", "car", "truck"

_STRIDE_M = 1.4  # two steps
# Trunk, thighs, shins, feet, arms and hands. A swing of 1 stops its part once in each stride.
_SWINGS = np.array([0, 0.4, -0.4, 0.8, -0.8, 1.4, -1.4, -0.5, 0.5, -1, 1])
_SIDES_M = np.array([0, 0.1, -0.1, 0.1, -0.1, 0.1, -0.1, 0.22, -0.22, 0.25, -0.25])
_LEVELS_DB = np.array([0, -7, -7, -9, -9, -13, -13, -10, -10, -15, -15])
_WHEEL_DB = -15
_FLUCTUATION_DB = 3


class Scatterer(NamedTuple):
    place: complex
    velocity: complex
    level_db: float
    """Against a trunk, or a vehicle's typical scatterer."""


@dataclass(frozen=True)
class Body:
    """It moves on a straight line. Its parts lie at `offsets`, with x ahead, and swing along x."""

    start: complex
    velocity: complex
    offsets: Complexes
    levels_db: Reals
    swings: Reals
    """Each part's greatest speed against the body, as a share of the body's speed."""
    phases: Reals
    strides: bool = False
    """Whether swinging also moves the parts, as it does limbs and does not the rims of wheels."""

    @classmethod
    def of(cls, kind: str, start: complex, velocity: complex, rng: np.random.Generator) -> Self:
        """A truck is 10 to 18 m long. A vehicle's scatterers lie at random, about one a metre."""
        if kind == "point":
            return cls(start, velocity, np.zeros(1, complex), *np.zeros((3, 1)))
        if kind == "walker":
            phases = np.full(len(_SWINGS), rng.uniform(0, 2 * np.pi))
            return cls(start, velocity, 1j * _SIDES_M, 1.0 * _LEVELS_DB, _SWINGS, phases, True)
        length, width = (4.5, 1.8) if kind == "car" else (rng.uniform(10, 18), 2.5)
        count = max(round(length), 7)
        along = np.r_[-0.5, 0.5, rng.uniform(-0.5, 0.5, count - 2), -0.3, 0.3]
        offsets = length * along + 1j * width * rng.uniform(-0.5, 0.5, count + 2)
        levels = np.r_[rng.normal(0, 4, count), _WHEEL_DB, _WHEEL_DB]
        swings = np.r_[np.zeros(count), 1, 1]
        return cls(start, velocity, offsets, levels, swings, rng.uniform(0, 2 * np.pi, count + 2))

    def centre(self, seconds: float = 0.0) -> Scatterer:
        return Scatterer(self.start + self.velocity * seconds, self.velocity, 0.0)

    def scatterers(self, seconds: float, rng: np.random.Generator) -> list[Scatterer]:
        """Their levels are drawn anew, unless the body is a point."""
        if len(self.offsets) == 1:
            return [self.centre(seconds)]
        phases = self.phases + 2 * np.pi * abs(self.velocity) * seconds / _STRIDE_M
        ahead = self.strides * self.swings * _STRIDE_M / (2 * np.pi) * np.sin(phases)
        heading = cmath.exp(1j * cmath.phase(self.velocity))
        places = self.centre(seconds).place + heading * (self.offsets + ahead)
        velocities = self.velocity * (1 + self.swings * np.cos(phases))
        levels = rng.normal(self.levels_db, _FLUCTUATION_DB)
        return list(map(Scatterer, places.tolist(), velocities.tolist(), levels.tolist()))


def polar(scatterer: Scatterer) -> tuple[float, float, float]:
    """Range, range rate and angle in degrees."""
    distance, bearing = cmath.polar(scatterer.place)
    return distance, (scatterer.velocity * cmath.exp(-1j * bearing)).real, math.degrees(bearing)


def as_target(scatterer: Scatterer, geometry: Geometry, snr_db: float) -> Target:
    """For `Radar.frame`. `snr_db` is that of a level of 0 dB."""
    assert geometry.range_step_m
    assert geometry.wavelength_m
    assert geometry.prf_hz
    distance, rate, angle = polar(scatterer)
    cell = (distance - (geometry.range_start_m or 0)) / geometry.range_step_m
    sign = 1 if geometry.positive_doppler == "receding" else -1
    doppler = sign * 2 * rate / (geometry.wavelength_m * geometry.prf_hz)
    return Target(cell, doppler, snr_db + scatterer.level_db, angle)
