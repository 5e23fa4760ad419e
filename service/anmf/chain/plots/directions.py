"""The directions of the targets in one cell and at one Doppler, from the elements' outputs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from anmf.chain.beams import Beams, reciprocal
from anmf.chain.interference import interference, powers, surely_white
from anmf.chain.plots.tones import ToneProblem
from anmf.detection.measurement.tones import MeasuredTones, ToneRows, Tones
from anmf.detection.threads import map_runs
from anmf.detection.whitening import Whitenings, as_planar
from anmf.model.array_layout import ArrayLayout
from anmf.model.grid import wrapped
from anmf.model.resolution import SAME_TARGET_COSINE
from anmf.model.samples import Floats, Integers, Mask, Samples

FURTHER_SNR = 20.0
"""What a second direction needs. Noise reaches it less than once in a million times."""

_MOST_DIRECTIONS = 3
_ROUNDING, _LARGEST_OUTPUT = 1e-13, 1e140
_STEPS = 10  # two close directions start far from their places
_OUTLIER = 4.0  # times the median power
_ALIAS_EVIDENCE = 3.0  # the logarithm of the odds against a target beyond ±0.5
_VAGUEST = 0.2  # beams: the largest deviation of a direction that shares its cell and Doppler
_OWN_DIRECTION = 10.0  # times the power that the training has from there
# Errors of phase move an angle as noise of twice their power does, and those of gain not at all.
_ERROR_WEIGHT = 1.5
_OVER_ERRORS = 3.0  # random errors seldom put more into one direction than thrice the rest
_ADAPTING_SECONDS = 1e-7  # for one entry of a covariance


@dataclass(frozen=True)
class Snapshots:
    """The elements' outputs, with their gains and delays taken out. Shapes are (P, E)."""

    layout: ArrayLayout
    values: Samples
    root: Samples
    """(P, E, E): rootᴴ root is the inverse of their covariance, times `noise`."""
    noise: Floats
    correction: Samples
    """What the outputs were multiplied by."""

    @classmethod
    def of(cls, outputs: Samples, whitener: Samples, beams: Beams, noise: Floats) -> Self:
        """`whitener` (P, E, E) leaves the `outputs` with white `noise`."""
        correction = np.tile(reciprocal(beams.gains), (len(outputs), 1))
        return cls(beams.layout, outputs * correction, whitener * beams.gains, noise, correction)

    def against(self, training: Samples, beams: Beams, beam: Integers) -> Self:
        """With the clutter at each one's Doppler nulled too. `training` (P, n, E) has the same
        outputs for the cell's window, and `noise` was measured in one `beam` of the only set."""
        root, noise, whitener = self.root.copy(), self.noise.copy(), beams.whitener[0]

        def adapt(run: slice) -> None:
            covariance, count = _covariance(training[run], whitener)
            some = np.flatnonzero(~surely_white(covariance, beams.live, count))
            covariance, at = covariance[some], run.start + some
            excess, directions = interference(covariance, beams.live, count[some])
            # A strong target reaches its training by its range sidelobes, and must not be nulled.
            whitened = (root[at] @ self.values[at, :, np.newaxis]).mT
            own = np.abs(whitened @ directions.conj())[:, 0] ** 2
            trained = np.vecdot(directions.mT, (covariance @ directions).mT).real
            excess[own > _OWN_DIRECTION * trained] = 1
            in_beam = np.abs(beams.whitened[0, beam[at], None].conj() @ directions)[:, 0] ** 2
            root[at] = (directions / np.sqrt(excess)[:, np.newaxis]).conj().mT @ root[at]
            noise[at] /= (in_beam * excess).sum(axis=1)

        map_runs(adapt, len(root), _ADAPTING_SECONDS * root.size)
        return replace(self, root=root, noise=noise)

    def take(self, rows: Integers | Mask) -> Self:
        parts = self.values[rows], self.root[rows], self.noise[rows], self.correction[rows]
        return type(self)(self.layout, *parts)

    def aligned(self, doppler: Floats, delays: Floats) -> Self:
        """As if every element had been sampled at once."""
        turn = np.exp(-2j * np.pi * doppler[:, np.newaxis] * delays)
        root = self.root * turn.conj()[:, np.newaxis]
        return type(self)(self.layout, self.values * turn, root, self.noise, self.correction * turn)

    def energy(self, values: Samples) -> Floats:
        """Whitened, on the scale of `noise`."""
        return powers((self.root @ values[..., np.newaxis])[..., 0])

    def strongest(self, values: Samples) -> tuple[Floats, Floats]:
        """The sines (P, A), on a grid, that best explain each of `values`, and their SNR."""
        (precision, gain), grid = self._search, self.layout.search
        outputs = grid.sums((precision @ values[..., np.newaxis])[..., 0], self.layout.positions)
        power = (outputs.real**2 + outputs.imag**2) / gain
        return grid.sines[power.argmax(axis=1)], power.max(axis=1) / self.noise

    @cached_property
    def _search(self) -> tuple[Samples, Floats]:
        """Q = rootᴴ root, and aᴴQa on the grid: the transform of Q's sums over each baseline."""
        precision, grid = self.root.conj().mT @ self.root, self.layout.search
        offsets, pairs, starts = self.layout.baselines
        sums = np.add.reduceat(precision.reshape(len(precision), -1)[:, pairs], starts, axis=1)
        gain = grid.sums(np.asarray(sums * (1 + offsets.any(axis=0)), complex), offsets).real
        least = _ROUNDING * precision.trace(axis1=1, axis2=2).real[:, np.newaxis]
        return precision, np.where(grid.visible, np.maximum(gain, least), np.inf)


def _covariance(training: Samples, whitener: Samples) -> tuple[Samples, Floats]:
    """Of the whitened outputs (P, n, E) that are neither blank nor outliers, and their number."""
    # Rows of own history may be so much stronger than the frame that their squares overflow.
    training = np.where(np.abs(training) < _LARGEST_OUTPUT, training, 0)
    whitened = (training.reshape(-1, len(whitener)) @ whitener.T).reshape(training.shape)
    power = powers(whitened)
    present = np.count_nonzero(power, axis=1)
    median = np.sort(power)[np.arange(len(power)), -1 - present // 2]
    usual = (power > 0) & (power <= _OUTLIER * median[:, np.newaxis])
    whitened[~usual] = 0
    count = np.maximum(usual.sum(axis=1), 1.0)
    return whitened.mT @ whitened.conj() * (1 / count)[:, np.newaxis, np.newaxis], count


def align_transmitters(
    snapshots: Snapshots, doppler: Floats, deviation: Floats, together: Mask, delays: Floats
) -> Snapshots:
    """The delays turn a target's phase by its true Doppler, which may be the measured one ± 1.

    Within its error of ±0.5 the better fit decides. Elsewhere the faster Doppler must fit clearly
    better and leave next to nothing, since two targets could pass for it. Snapshots that are
    `together` (P, P) are probably one target's, and pool their evidence.
    """
    doppler = np.nan_to_num(wrapped(doppler))
    either = doppler, doppler - np.sign(doppler)
    slow, fast = (snapshots.aligned(each, delays) for each in either)
    slow_snr, fast_snr = slow.strongest(slow.values)[1], fast.strongest(fast.values)[1]
    left = fast.energy(fast.values) / fast.noise - fast_snr
    across_edge = np.abs(doppler - doppler[:, np.newaxis]) > 0.5
    evidence = np.where(across_edge, -1, 1) * together @ (fast_snr - slow_snr)
    clear = (evidence > _ALIAS_EVIDENCE) & (left < 0.15 * fast_snr + 3 * len(delays))
    at_edge = (np.abs(doppler) + 4 * deviation > 0.5) & (evidence > 0)
    aliased = clear | at_edge
    return snapshots.aligned(np.where(aliased, *either[::-1]), delays) if aliased.any() else slow


def find_directions(snapshots: Snapshots, beams: Beams) -> tuple[Integers, MeasuredTones, Floats]:
    """Add directions one at a time, refitting all, while what is left holds a target.

    Gives for each direction its snapshot; its fit, whose frequencies are its sines; and the share
    of its power that its ghosts may have.
    """
    source, axes = np.arange(len(snapshots.noise)), len(beams.layout.aperture)
    most = max(min(_MOST_DIRECTIONS, beams.live // (1 + axes)), 1)
    start = snapshots.strongest(snapshots.values)[0][:, np.newaxis]
    fit, left, share, _ = _fit(snapshots, start, beams)
    done: list[tuple[Integers, MeasuredTones, Floats]] = []
    for count in range(1, most + 1):
        grown, last_share = np.zeros(len(source), bool), share
        if count < most:
            further, snr = snapshots.strongest(left)
            grown = snr > FURTHER_SNR / 4  # the fit so far has taken part of it
        if grown.any():
            found = fit.tones.frequency.reshape(-1, count, axes), further[:, np.newaxis]
            snapshots = snapshots.take(grown)
            start = np.concatenate(found, axis=1)[grown]
            larger, left, share, allowance = _fit(snapshots, start, beams)
            # Until the last round, what is left may be one more target, and not the array's errors.
            resolved = _resolved(larger, share, _VAGUEST * allowance ** (0.5 * (count + 1 < most)))
            grown[grown] = resolved
        ended = np.flatnonzero(~grown).repeat(count)
        done.append((source[ended], fit.take(~grown.repeat(count)), last_share[ended]))
        if not grown.any():
            break
        source, snapshots, left = source[grown], snapshots.take(resolved), left[resolved]
        fit, share = larger.take(resolved.repeat(count + 1)), share[resolved]
    sources, fits, shares = zip(*done, strict=True)
    tones, *parts = zip(*fits, strict=True)
    joined = _directions(np.concatenate([each.frequency for each in tones]), beams.layout)
    fit = MeasuredTones(joined, *map(np.concatenate, parts))
    return np.concatenate(sources), fit, np.concatenate(shares)


def _directions(sines: Floats, layout: ArrayLayout) -> Tones:
    tones = Tones.of_one_kind(sines.reshape(-1, len(layout.aperture)), -layout.positions)
    return tones._replace(aperture=layout.aperture)


def _fit(
    snapshots: Snapshots, start: Floats, beams: Beams
) -> tuple[MeasuredTones, Samples, Floats, Floats]:
    """K directions a snapshot, from `start` (P, K, A): their P × K fits, and what they leave.

    If that is more than noise, it raises the share of their power that ghosts may have, and the
    factor on their variances. Those are given too.
    """
    (count, directions, axes), elements = start.shape, snapshots.values.shape[1]
    source = np.arange(count).repeat(directions)
    places = np.arange(len(source))[:, np.newaxis]
    others = places - places % directions + (places - np.arange(1, directions)) % directions
    given = ToneRows(as_planar(snapshots.values[source]), others, snapshots.noise[source])
    whitener = Whitenings.of(snapshots.root, source).of_rows
    fit = ToneProblem(given, whitener, _STEPS).fit(_directions(start, snapshots.layout))
    explained = (fit.amplitude[:, np.newaxis] * fit.tones.steering()).reshape(count, -1, elements)
    left = snapshots.values - explained.sum(axis=1)
    over_noise = snapshots.energy(left) / snapshots.noise
    allowance = _error_allowance(over_noise, beams.live - directions * (1 + axes / 2))
    fit.variance[:] *= allowance[source, np.newaxis]
    errors = powers(left) * (1 - 2 * elements / np.maximum(over_noise, 1))
    share = _OVER_ERRORS * errors / (powers(snapshots.values) + 1e-300)
    return fit, left, np.clip(share, *beams.ghost_shares), allowance


def _resolved(fit: MeasuredTones, ghost_share: Floats, vaguest: Floats) -> Mask:
    """Whether each snapshot's directions are all targets: apart, above the noise, and more than
    the errors of a real array make of the others."""
    directions = len(fit.snr) // len(ghost_share)
    snr, power = (each.reshape(-1, directions) for each in (fit.snr, fit.power))
    amplitude = fit.amplitude.reshape(snr.shape)
    steering = fit.tones.steering().reshape(*snr.shape, -1)
    gram = steering.conj() @ steering.mT / steering.shape[2]
    in_beams = (np.sqrt(np.abs(fit.variance)) * fit.tones.aperture).reshape(len(snr), -1)
    apart = np.triu(np.abs(gram), 1).max(axis=(1, 2)) < SAME_TARGET_COSINE
    apart &= in_beams.max(axis=1) < vaguest
    # The power of each that the others' steering vectors cannot take over.
    own = power / np.linalg.inv(gram + _ROUNDING * np.eye(directions)).diagonal(0, 1, 2).real
    weakest, total = own.min(axis=1), np.vecdot(amplitude, (gram @ amplitude[..., None])[..., 0])
    real = weakest > ghost_share * (total.real - weakest)
    return np.asarray((snr.min(axis=1) > FURTHER_SNR) & apart & real)


def _error_allowance(left: Floats, freedom: float) -> Floats:
    """The factor on a direction's variance. What plane waves have `left`, over the noise, is taken
    for the array's errors if noise would seldom leave as much."""
    if freedom <= 0:
        return np.ones(len(left))
    ratio = left / freedom
    return np.where(ratio > 1.5 + 2 / math.sqrt(freedom), 1 + _ERROR_WEIGHT * (ratio - 1), 1.0)
