"""Tones at any direction and Doppler, whether or not the bank covers them."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from anmf.detection.linalg.matrices import Complexes
from anmf.detection.shrinkage.search.points import POINTS_PER_CELL
from anmf.model.grid import Grid
from anmf.model.samples import Floats, Integers, Samples


@dataclass(frozen=True)
class Lattice:
    """G positions evenly round each axis that has several samples."""

    grid: Grid

    @staticmethod
    @lru_cache(maxsize=16)
    def of(grid: Grid) -> "Lattice":
        """One for each grid, so that its tables are not made again for every frame."""
        return Lattice(grid)

    @cached_property
    def samples(self) -> Integers:
        """The elements and the pulses."""
        return np.array([axis.samples for axis in self.grid.axes])

    @cached_property
    def axes(self) -> Integers:
        return np.flatnonzero(self.samples > 1)

    @cached_property
    def positions(self) -> Floats:
        """(G, 2)."""
        return np.asarray((np.indices(self._shape).reshape(2, -1).T / self._shape)[:, self._order])

    @cached_property
    def steering(self) -> Samples:
        """(G, N)."""
        return self.grid.steering(self.positions)

    def powers(self, vectors: Complexes) -> Floats:
        """|pᴴx|² (..., G) for each x of `vectors` (..., N), by FFT."""
        spectra = vectors.reshape(*vectors.shape[:-1], *self.samples[self._order])
        for axis, size in zip((-2, -1), self._shape, strict=True):
            if size > 1:
                spectra = np.fft.fft(spectra, size, axis)
        return (spectra.real**2 + spectra.imag**2).reshape(*vectors.shape[:-1], -1)

    def subspace(self, positions: Floats) -> Complexes:
        """Each tone's vector and then its derivatives, (..., 1 + axes, N) from (..., 2)."""
        return self.grid.steering(positions)[..., np.newaxis, :] * self._slopes

    def periodogram_peak(self, vectors: Complexes) -> Floats:
        """The position (..., 2) of the strongest tone of each of `vectors` (..., N), unwhitened.

        A strong target leaks into its own training, and a jammer is in it. Σ⁻¹ then has a notch at
        that very tone, and T peaks inside it, far more narrowly than any lattice can follow.
        """
        best = self.powers(vectors).argmax(axis=-1)
        position, tone = self.positions[best], self.steering[best]
        curvature, reach = np.mean(np.abs(self._slopes[1:]) ** 2, axis=1), self.reach
        for last in (False, True):  # Gauss-Newton steps, each of which cubes the error
            sums = (vectors * tone.conj()) @ self._slopes.T.conj()
            moves = (sums[..., 1:] / (sums[..., :1] + 1e-300)).real / curvature
            position[..., self.axes] += moves.clip(-reach, reach)
            tone = tone if last else self.grid.steering(position)
        return np.asarray(position)

    @cached_property
    def reach(self) -> Floats:
        """The lattice's step along each of `axes`."""
        return 1 / (POINTS_PER_CELL * self.samples[self.axes])

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        sizes = np.where(self.samples > 1, POINTS_PER_CELL * self.samples, 1)
        return tuple(sizes[self._order].tolist())

    @cached_property
    def _slopes(self) -> Complexes:
        """(1 + axes, N): ones, then each derivative's factor, for a phase fixed at the middle."""
        places = np.indices(self.samples[self._order].tolist()).reshape(2, -1)[self._order]
        centred = (places - (self.samples[:, np.newaxis] - 1) / 2)[self.axes]
        return np.vstack([np.ones(places.shape[1]), 2j * math.pi * centred])

    @property
    def _order(self) -> list[int]:
        """The axes as a snapshot holds them, the slower first."""
        return [0, 1] if self.grid.order == "element_major" else [1, 0]
