"""The amplitude and the frequencies of one tone in each row, with clutter suppressed.

A row is y = α p(θ) + other tones + clutter of covariance σ² Ĉ, where θ holds the A frequencies that
can be measured: of direction, of Doppler, of both or of neither. Shapes have P rows of N samples.
"""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numba
import numpy as np

from anmf.detection.compiler import as_variable, entry_point, inlined_kernel, kernel, reads, writes
from anmf.detection.linalg.simd import LANES, store, zeros_like
from anmf.detection.tone_fit import Complexes, add_row, fill_gram, fit_tones, inner
from anmf.detection.whitening import Whitenings, finish_solve, planar_rows, whiten, whiten_tone
from anmf.model.samples import Floats, Integers, Mask

_LONGEST_STEP, _FARTHEST = 0.4, 0.25  # bins
_ROUNDING = 1e-13  # of a row's energy


class Tones(NamedTuple):
    """p = base × exp(j2π θ·ramps), with the base and the ramps of one of S kinds."""

    frequency: Floats
    """(P, A), in cycles."""
    kind: Integers
    ramps: Floats
    """(S, A, N): the element, or the pulse, that each sample belongs to."""
    base: Complexes
    """(S, N): ones, but for a vector that was given as numbers. Its length is √N."""
    aperture: Floats = np.empty(0)
    """(A,): the reciprocal of the resolution, if the ramps do not count samples from 0."""

    @classmethod
    def of_one_kind(cls, frequency: Floats, ramps: Floats) -> "Tones":
        base = np.ones((1, ramps.shape[1]), np.complex128)
        return cls(frequency.copy(), np.zeros(len(frequency), np.int64), ramps[None].copy(), base)

    def take(self, rows: Integers | Mask) -> "Tones":
        return self._replace(frequency=self.frequency[rows], kind=self.kind[rows])

    def steering(self) -> Complexes:
        """(P, N)."""
        turns = (self.frequency[..., np.newaxis] * self.ramps[self.kind]).sum(axis=1)
        return np.asarray(self.base[self.kind] * np.exp(2j * np.pi * turns))


class MeasuredTones(NamedTuple):
    tones: Tones
    amplitude: Complexes
    """α."""
    noise: Floats
    """The variance of α."""
    variance: Floats
    """(P, A), of the frequencies."""
    weights: Complexes
    """(P, N): α is the sum of these times a row's samples."""

    @classmethod
    def starting_at(cls, tones: Tones) -> "MeasuredTones":
        """With a copy of the frequencies, and the rest for `step_tones` to fill."""
        frequency, count = tones.frequency.copy(), len(tones.kind)
        return cls(
            tones._replace(frequency=frequency),
            np.empty(count, np.complex128),
            np.empty(count),
            np.empty_like(frequency),
            np.empty((count, tones.base.shape[1]), np.complex128),
        )

    @property
    def power(self) -> Floats:
        return np.asarray(np.abs(self.amplitude) ** 2)

    @property
    def snr(self) -> Floats:
        return self.power / self.noise

    def take(self, rows: Integers | Mask) -> "MeasuredTones":
        parts = self.amplitude[rows], self.noise[rows], self.variance[rows], self.weights[rows]
        return MeasuredTones(self.tones.take(rows), *parts)


class ToneRows(NamedTuple):
    samples: Floats
    """Planar rows."""
    others: Integers
    """(P, J): for each row, the rows whose tones are to be nulled in it, and then −1."""
    noise: Floats = np.empty(0)
    """σ². If this is empty, that is measured on what the tones leave of each row."""
    anchors: Floats = np.empty((0, 0))
    """(P, A), or empty: frequencies that the tones must stay near."""


class ToneSpace(NamedTuple):
    """What a thread works in."""

    basis: Floats
    spare: Floats  # three planar rows
    linear: Complexes
    newton: Complexes

    @staticmethod
    def of(given: ToneRows, tones: Tones) -> "ToneSpace":
        _, axes, size = tones.ramps.shape
        most = (1 + given.others.shape[1]) * (1 + axes) + 1
        return _space(threading.get_ident(), most, size)


@lru_cache(maxsize=32)
def _space(thread: int, most: int, size: int) -> ToneSpace:
    rows, (linear, newton) = planar_rows(most + 3, size), np.empty((2, most, most), complex)
    return ToneSpace(rows[:most], rows[most:], linear, newton)


@inlined_kernel
def _whiten_tone(
    tones: Tones,
    own: int,
    tone: int,
    columns: Floats,
    order: int,
    out: Floats,
    slopes: Floats,
    spare: Floats,
) -> None:
    """The tone of one row, and its `slopes` by radians along the ramps of the row `own`."""
    ramps, along = tones.ramps[tones.kind[tone]], tones.ramps[tones.kind[own]]
    axes, size = ramps.shape
    counted = axes == 1 and not len(tones.aperture)
    if counted and ramps[0, size - 1] == along[0, size - 1] == size - 1:
        whiten_tone(columns, order, tones.frequency[tone, 0], size, out, slopes[0])
        return
    vector, slope = spare[0], spare[1]
    for t in range(size):
        angle = 0.0
        for axis in range(axes):
            angle += 2 * math.pi * tones.frequency[tone, axis] * ramps[axis, t]
        value = tones.base[tones.kind[tone], t] * complex(math.cos(angle), math.sin(angle))
        vector[0, t], vector[1, t] = value.real, value.imag
    whiten(columns, order, vector, size, out)
    for axis in range(axes):
        for t in range(size):
            slope[0, t], slope[1, t] = -vector[1, t] * along[axis, t], vector[0, t] * along[axis, t]
        whiten(columns, order, slope, size, slopes[axis])


@kernel
def _fill_basis(
    given: ToneRows, tones: Tones, row: int, columns: Floats, order: int, space: ToneSpace
) -> int:
    """Of a row's own tone and its others. Return how many tones that makes."""
    (_, axes, size), basis, count = tones.ramps.shape, space.basis, as_variable(1)
    for other in given.others[row]:
        count += other >= 0
    for k in range(count):
        tone, slopes = given.others[row, k - 1] if k else row, basis[count + k * axes :]
        _whiten_tone(tones, row, tone, columns, order, basis[k], slopes, space.spare)
    whiten(columns, order, given.samples[row], size, basis[count * (1 + axes)])
    return count


@inlined_kernel
def _fill_weights(
    space: ToneSpace, count: int, columns: Floats, order: int, out: Complexes
) -> None:
    whitened, solved, size = space.spare[0], space.spare[1], len(out)
    for t in range(0, whitened.shape[1], LANES):
        store(whitened, t, zeros_like(whitened))
    for k in range(count):
        add_row(whitened, space.linear[0, k].conjugate(), space.basis[k], size)
    finish_solve(columns, order, whitened, size, space.spare[2], solved)
    for t in range(size):
        out[t] = complex(solved[0, t], -solved[1, t])


_TONES = Tones.of_one_kind(np.empty((2, 2)), np.empty((2, 2)))
_ROWS = ToneRows(planar_rows(2, 2), np.empty((2, 2), np.int64))
_WHITE = Whitenings.white(2)
_SHARED = (
    *map(numba.typeof, (_ROWS, _TONES, _WHITE, ToneSpace.of(_ROWS, _TONES))),
    reads("int64", 1),
)


@entry_point(
    *_SHARED, numba.typeof(MeasuredTones.starting_at(_TONES)), writes("boolean", 1), allocates=False
)
def step_tones(
    given: ToneRows,
    tones: Tones,
    filters: Whitenings,
    space: ToneSpace,
    rows: Integers,
    fit: MeasuredTones,
    moving: Mask,
) -> None:
    """One Gauss-Newton step from `tones` in some rows, which have the `filters` in turn.

    The frequencies of all a row's tones are fitted together, and its own alone is moved. It is
    `moving` if that step exceeded its deviation.
    """
    (_, axes, size), linear, newton = tones.ramps.shape, space.linear, space.newton
    for at in range(len(rows)):
        row, place = rows[at], filters.place[at]
        columns, order = filters.columns[place], filters.orders[place]
        count = _fill_basis(given, tones, row, columns, order, space)
        slopes = count * axes
        fill_gram(space.basis, count + slopes + 1, size, linear)
        least = max(_ROUNDING * linear[count + slopes, count + slopes].real, 1e-290)
        fit_tones(linear, count, axes, newton)
        noise = max(newton[slopes, slopes].real, least) / max(size - count - slopes / 2, 0.5)
        noise = given.noise[row] if len(given.noise) else noise
        fit.amplitude[row], fit.noise[row] = linear[0, count + slopes], noise * linear[0, 0].real
        _fill_weights(space, count, columns, order, fit.weights[row])
        for axis in range(axes):
            frequency, centre, reach = tones.frequency[row, axis], 0.0, _LONGEST_STEP
            if len(given.anchors):
                centre, reach = given.anchors[row, axis] - frequency, _FARTHEST
                centre -= np.floor(centre + 0.5)
            last = tones.ramps[tones.kind[row], axis, size - 1]
            reach /= tones.aperture[axis] if len(tones.aperture) else last + 1
            step = newton[axis, slopes].real / (2 * math.pi)
            step = min(max(step, centre - reach), centre + reach)
            variance = noise * newton[axis, axis].real / (8 * math.pi**2)
            fit.tones.frequency[row, axis], fit.variance[row, axis] = frequency + step, variance
            moving[row] |= step * step > variance


@entry_point(*_SHARED, reads("complex128", 1), writes("float64", 1), allocates=False)
def plain_residuals(
    given: ToneRows,
    tones: Tones,
    white: Whitenings,
    space: ToneSpace,
    rows: Integers,
    amplitude: Complexes,
    energy: Floats,
) -> None:
    """The `energy` of some rows without their tones, and without their parts along the others."""
    (_, axes, size), basis, parts = tones.ramps.shape, space.basis, space.linear[0]
    for at in range(len(rows)):
        count = _fill_basis(given, tones, rows[at], white.columns[0], white.orders[0], space)
        left = basis[count * (1 + axes)]
        add_row(left, -amplitude[rows[at]], basis[0], size)
        for k in range(1, count):
            parts[k] = inner(basis[k], left, size) * (-1 / size)
        for k in range(1, count):
            add_row(left, parts[k], basis[k], size)
        energy[at] = inner(left, left, size).real
