"""The amplitude and the frequencies of one tone in each row, with clutter suppressed.

A row is y = α p(θ) + other tones + clutter of covariance σ² Ĉ, where θ holds the A frequencies that
can be measured: of direction, of Doppler, of both or of neither. Shapes have P rows of N samples.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from anmf.detection.tone_fit import ToneFit
from anmf.model.grid import wrapped
from anmf.model.samples import Floats, Integers, Mask, Samples

Solve = Callable[[Integers, Samples], Samples]
"""Ĉ⁻¹ times values (rows, K, N), for some of the rows, each with its own Ĉ."""

_LONGEST_STEP, _FARTHEST = 0.4, 0.25  # bins
_ROUNDING = 1e-13  # of a row's energy


@dataclass(frozen=True)
class Tones:
    steering: Samples
    """(P, N), of length √N."""
    frequency: Floats
    """(P, A), in cycles."""
    ramps: Floats
    """(P, A, N): the element, or the pulse, that each sample belongs to."""

    @classmethod
    def at(cls, frequency: Floats, ramps: Floats) -> Self:
        return cls(_turns(frequency, ramps), frequency, ramps)

    def take(self, rows: Integers | Mask) -> Self:
        return type(self)(self.steering[rows], self.frequency[rows], self.ramps[rows])

    def put(self, rows: Integers, tones: Self) -> None:
        self.steering[rows], self.frequency[rows] = tones.steering, tones.frequency

    def moved(self, step: Floats) -> Self:
        steering = self.steering * _turns(step, self.ramps)
        return type(self)(steering, self.frequency + step, self.ramps)

    def cosines(self) -> Floats:
        """(P, P): how alike each pair of tones is, from 0 to 1."""
        return np.asarray(np.abs(self.steering @ self.steering.conj().T) / self.steering.shape[1])


def _turns(frequency: Floats, ramps: Floats) -> Samples:
    return np.asarray(np.exp(2j * np.pi * (frequency[:, np.newaxis] @ ramps)[:, 0]))


@dataclass(frozen=True)
class MeasuredTones:
    tones: Tones
    amplitude: Samples
    """α."""
    noise: Floats
    """The variance of α."""
    variance: Floats
    """(P, A), of the frequencies."""
    weights: Samples
    """(P, N): α is the sum of these times a row's samples."""

    @classmethod
    def joined(cls, fits: Sequence[Self]) -> Self:
        if len(fits) == 1:
            return fits[0]
        tones = zip(*(vars(fit.tones).values() for fit in fits), strict=True)
        _, *parts = zip(*(vars(fit).values() for fit in fits), strict=True)
        return cls(Tones(*map(np.concatenate, tones)), *map(np.concatenate, parts))

    @property
    def power(self) -> Floats:
        return np.asarray(np.abs(self.amplitude) ** 2)

    @property
    def snr(self) -> Floats:
        return self.power / self.noise

    def take(self, rows: Integers | Mask) -> Self:
        tones, *parts = vars(self).values()
        return type(self)(tones.take(rows), *(part[rows] for part in parts))

    def put(self, rows: Integers, fit: Self) -> None:
        self.tones.put(rows, fit.tones)
        self.amplitude[rows], self.noise[rows] = fit.amplitude, fit.noise
        self.variance[rows], self.weights[rows] = fit.variance, fit.weights


@dataclass(frozen=True)
class ToneProblem:
    samples: Samples
    """(P, N)."""
    solve: Solve
    others: Integers | None = None
    """(P, J): for each row, the rows whose tones are to be nulled in it, or −1."""
    noise: Floats | None = None
    """σ². Without it, that is measured on what the tones leave of each row."""
    steps: int = 5
    anchors: Floats | None = None
    """(P, A): frequencies that the tones must stay near."""

    def fit(self, tones: Tones) -> MeasuredTones:
        """Maximum likelihood by Gauss-Newton steps from `tones`, until one is within the noise."""
        every = np.arange(len(self.samples))
        fit, moving = self._step(every, tones, tones)
        self.refit(fit, every[self._unsettled(every, moving)])
        return fit

    def refit(self, fit: MeasuredTones, rows: Integers) -> None:
        """Go on from `fit` in some rows, and change it in place."""
        for _ in range(self.steps):
            if not len(rows):
                return
            part, moving = self._step(rows, fit.tones.take(rows), fit.tones)
            fit.put(rows, part)
            rows = rows[self._unsettled(rows, moving)]

    def nulled(self, rows: Integers, tones: Tones) -> Samples | None:
        """(rows, J, N), with zeros for none."""
        if self.others is None:
            return None
        return tones.steering[self.others[rows]] * (self.others[rows] >= 0)[..., np.newaxis]

    def _unsettled(self, rows: Integers, moving: Mask) -> Mask:
        """The rows whose own tone moved, or one that they null."""
        if self.others is None:
            return moving
        return moving | np.isin(self.others[rows], rows[moving]).any(axis=1)

    def _step(self, rows: Integers, tones: Tones, every: Tones) -> tuple[MeasuredTones, Mask]:
        noise = None if self.noise is None else self.noise[rows]
        solve = partial(self.solve, rows)
        extent = tones.ramps[..., -1] + 1
        limits = -_LONGEST_STEP / extent, _LONGEST_STEP / extent
        if self.anchors is not None:
            back = wrapped(self.anchors[rows] - tones.frequency)
            limits = back - _FARTHEST / extent, back + _FARTHEST / extent
        others = self.nulled(rows, every)
        return _measured(self.samples[rows], tones, others, solve, noise, limits)


def _measured(
    rows: Samples,
    tones: Tones,
    others: Samples | None,
    solve: Callable[[Samples], Samples],
    noise: Floats | None,
    limits: tuple[Floats, Floats],
) -> tuple[MeasuredTones, Mask]:
    """A step within `limits` for the row's own tone, and whether it exceeded the deviation.

    The frequencies of all its tones are fitted together.
    """
    count, axes, dimension = tones.ramps.shape
    steering = tones.steering[:, np.newaxis]
    steering = steering if others is None else np.concatenate((steering, others), axis=1)
    fitted = steering.shape[1]
    slopes = 2j * np.pi * steering[:, :, np.newaxis] * tones.ramps[:, np.newaxis]
    parts = steering, slopes.reshape(count, -1, dimension), rows[:, np.newaxis]
    basis = np.concatenate(parts, axis=1)
    duals = solve(basis)
    fit = ToneFit.of(basis, duals, fitted)
    if noise is None:
        present = 1 if others is None else steering.any(axis=2).sum(axis=1)
        freedom = np.maximum(dimension - present * (1 + axes / 2), 0.5)
        least = _ROUNDING * np.vecdot(duals[:, -1], rows).real
        noise = np.maximum(fit.energy_left, least) / freedom
    step = np.minimum(np.maximum(fit.steps[:, 0], limits[0]), limits[1])
    measured = MeasuredTones(
        tones.moved(step),
        fit.amplitudes[:, 0],
        noise * fit.inverse_gram[:, 0, 0].real,
        fit.variances[:, 0] * noise[:, np.newaxis],
        (fit.inverse_gram[:, :1] @ duals[:, :fitted].conj())[:, 0],
    )
    return measured, np.asarray((step**2 > measured.variance).any(axis=1))
