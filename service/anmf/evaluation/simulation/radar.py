"""The scene simulator: frames of targets, clutter and noise, as a range FFT delivers them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from anmf.evaluation.simulation.clutter import (
    Complexes,
    Reals,
    complex_normal,
    draw_clutter,
    draw_gaussian_spectrum,
)
from anmf.evaluation.simulation.range_response import RangeResponse
from anmf.model.steering import doppler_steering

Clutter = Callable[["Radar"], Complexes]
"""Draws a scatterer for each cell, (cells, elements, pulses), in units of the noise."""


class Target(NamedTuple):
    """A point. A long or a spread target is several."""

    cell: float
    doppler: float
    snr_db: float
    """At the peak of its response, after all pulses and elements are added."""
    angle_deg: float = 0.0
    elevation_deg: float = 0.0


@dataclass
class Radar:
    """An array with noise of power 1. Each frame takes new draws from `rng`."""

    cells: int = 64
    pulses: int = 16
    elements: int = 1
    taper: str = "hann"
    padding: float = 1
    spacing: float = 0.5
    """In wavelengths."""
    delays: tuple[float, ...] = (0,)
    """Of transmitters that take turns, in pulse intervals."""
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(5))
    positions: Reals | None = None
    """(elements, 2): y and z in wavelengths, in place of a line with that `spacing`."""
    gains: Complexes | None = None
    """What each element multiplies an echo by."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.cells, self.elements, self.pulses

    @cached_property
    def response(self) -> RangeResponse:
        return RangeResponse.of_fft(self.taper, self.padding)

    def frame(self, targets: Iterable[Target] = (), clutter: Clutter | None = None) -> Complexes:
        """cells × pulses, or cells × elements × pulses."""
        scatterers = clutter(self) if clutter else 0
        frame = self.response.spread(scatterers + complex_normal(self.rng, self.shape))
        for target in targets:
            size = 10 ** (target.snr_db / 20) / np.sqrt(self.elements * self.pulses)
            size *= np.exp(2j * np.pi * self.rng.random())
            profile = size * self.response.of_target_among(self.cells, target.cell)
            echo = self.echo(target.angle_deg, target.doppler, target.elevation_deg)
            frame += np.multiply.outer(profile, echo)
        return frame if self.elements > 1 else frame[:, 0]

    def echo(
        self, angle_deg: ArrayLike, doppler: ArrayLike, elevation_deg: ArrayLike = 0
    ) -> Complexes:
        """(..., elements, pulses), of power 1."""
        late = np.repeat(self.delays, self.elements // len(self.delays))
        line = np.outer(np.arange(self.elements), (self.spacing, 0))
        y, z = (line if self.positions is None else self.positions).T
        azimuth, elevation = np.radians(angle_deg)[..., None], np.radians(elevation_deg)[..., None]
        path = y * np.sin(azimuth) * np.cos(elevation) + z * np.sin(elevation)
        across = np.exp(2j * np.pi * (np.multiply.outer(doppler, late) - path))
        across = across if self.gains is None else across * self.gains
        return np.asarray(across[..., None] * doppler_steering(doppler, self.pulses)[..., None, :])

    def random_target(
        self,
        snr_db: float,
        dopplers: tuple[float, float] = (-0.5, 0.5),
        angles: tuple[float, float] = (-60, 60),
    ) -> Target:
        """Away from the ends of the range axis."""
        cell = self.rng.uniform(0.2, 0.8) * self.cells
        return Target(cell, self.rng.uniform(*dopplers), snr_db, self.rng.uniform(*angles))


def diffuse(cnr_db: float = 30, width: float = 0.03, doppler: float = 0.0) -> Clutter:
    """From all around, and so independent at each element, with a Gaussian spectrum."""
    return lambda radar: draw_gaussian_spectrum(radar.rng, radar.shape, cnr_db, width, doppler)


def diffuse_with(covariance: Complexes, cnr_db: float) -> Clutter:
    """Likewise, with any covariance of mean power 1 from pulse to pulse."""
    return lambda radar: 10 ** (cnr_db / 20) * draw_clutter(radar.rng, covariance, radar.shape[:2])


def spread_clutter(angle_deg: float | None, cnr_db: float, width: float = 0.03) -> Clutter:
    """Patches in one direction, or in 17 if None, with a Gaussian spectrum at zero Doppler."""

    def draw(radar: Radar) -> Complexes:
        deviations = np.linspace(-5, 5, 20 + round(20 * width * radar.pulses))
        around = np.degrees(np.arcsin(np.linspace(-1, 1, 17))) if angle_deg is None else [angle_deg]
        angles, deviations = (each.ravel() for each in np.meshgrid(around, deviations))
        return _patches(radar, angles, width * deviations, np.exp(-(deviations**2) / 2), cnr_db)

    return draw


def ridge(cnr_db: float, slope: float = 0.5, width: float = 0, lit: float = np.inf) -> Clutter:
    """The ground as a moving radar sees it: each direction has its own Doppler.

    Internal motion spreads that by `width`. The transmitter lights a Gaussian spot at broadside,
    whose deviation is `lit` in sines.
    """

    def draw(radar: Radar) -> Complexes:
        sines = np.linspace(-1, 1, 4 * (radar.pulses + radar.elements))
        offsets, shares = np.polynomial.hermite_e.hermegauss(7 if width else 1)
        dopplers = np.add.outer(slope * sines / 2, width * offsets).ravel()
        powers = np.outer(np.exp(-((sines / lit) ** 2) / 2), shares).ravel()
        angles = np.degrees(np.arcsin(sines)).repeat(len(offsets))
        return _patches(radar, angles, dopplers, powers, cnr_db)

    return draw


def jammer(angle_deg: float, jnr_db: float) -> Clutter:
    """Noise from one direction, which is new in each transmitter's turn."""

    def draw(radar: Radar) -> Complexes:
        turns = complex_normal(radar.rng, (radar.cells, len(radar.delays), radar.pulses))
        samples = turns.repeat(radar.elements // len(radar.delays), axis=1)
        return np.asarray(10 ** (jnr_db / 20) * samples * radar.echo(angle_deg, 0))

    return draw


def scaled(clutter: Clutter, factors: Callable[[Radar], ArrayLike]) -> Clutter:
    """With each cell's samples multiplied by `factors`, which broadcast to (cells, pulses)."""
    return lambda radar: clutter(radar) * np.atleast_2d(factors(radar))[:, np.newaxis]


def spiky(clutter: Clutter, shape: float = 0.5) -> Clutter:
    """K-distributed: each cell has a power of its own in each frame."""
    return scaled(
        clutter, lambda radar: np.sqrt(radar.rng.gamma(shape, 1 / shape, (radar.cells, 1)))
    )


def _patches(
    radar: Radar, angles: Reals, dopplers: Reals, powers: Reals, cnr_db: float
) -> Complexes:
    sizes = complex_normal(radar.rng, (radar.cells, len(angles))) * np.sqrt(powers / powers.sum())
    return np.asarray(10 ** (cnr_db / 20) * np.tensordot(sizes, radar.echo(angles, dopplers), 1))
