"""The directions of the targets in one cell and at one Doppler, from the elements' outputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from anmf.chain.beams import Beams, interference, powers, surely_white
from anmf.chain.plots.tones import ToneProblem
from anmf.detection.measurement.tones import MeasuredTones, ToneRows, Tones
from anmf.detection.threads import map_runs
from anmf.detection.whitening import Whitenings, as_planar
from anmf.model.grid import wrapped
from anmf.model.resolution import SAME_TARGET_COSINE
from anmf.model.samples import Floats, Integers, Mask, Samples

FURTHER_SNR = 20.0
"""What a second direction needs. Noise reaches it less than once in a million times."""

_MOST_DIRECTIONS = 3
_POINTS_A_BEAM = 8
_ROUNDING = 1e-13
_STEPS = 10  # two close directions start far from their places
_OUTLIER = 4.0  # times the median power
_ALIAS_EVIDENCE = 3.0  # the logarithm of the odds against a target beyond ±0.5
_VAGUEST = 0.2  # beams: the largest deviation of a direction that shares its cell and Doppler
_OWN_DIRECTION = 10.0  # times the power that the training has from there
_ARRAY_ERRORS = 0.05  # of a target's power: what errors of gain and phase may put elsewhere
_ADAPTING_SECONDS = 1e-7  # for one entry of a covariance


@dataclass(frozen=True)
class Snapshots:
    """The elements' outputs, with their gains and delays taken out. Shapes are (P, E)."""

    values: Samples
    root: Samples
    """(P, E, E): rootᴴ root is the inverse of their covariance, times `noise`."""
    noise: Floats
    correction: Samples
    """What the outputs were multiplied by."""

    @classmethod
    def of(
        cls, outputs: Samples, training: Samples, beams: Beams, beam: Integers, beam_noise: Floats
    ) -> Self:
        """`training` (P, n, E) has the same outputs for the cell's window, which show the clutter
        at this Doppler. The cell's own level is set by the noise that was measured in one beam."""
        root = np.tile(beams.whitener * beams.gains, (len(outputs), 1, 1))
        noise = beam_noise / powers(beams.whitened)[beam]

        def adapt(run: slice) -> None:
            covariance, count = _covariance(training[run], beams.whitener)
            some = np.flatnonzero(~surely_white(covariance, beams.live, count))
            covariance, at = covariance[some], run.start + some
            excess, directions = interference(covariance, beams.live, count[some])
            # A strong target reaches its training by its range sidelobes, and must not be nulled.
            own = np.abs((outputs[at] @ beams.whitener.T)[:, None] @ directions.conj())[:, 0] ** 2
            trained = np.vecdot(directions.mT, (covariance @ directions).mT).real
            excess[own > _OWN_DIRECTION * trained] = 1
            in_beam = np.abs(beams.whitened[beam[at], None].conj() @ directions)[:, 0] ** 2
            root[at] = (directions / np.sqrt(excess)[:, np.newaxis]).conj().mT @ root[at]
            noise[at] = beam_noise[at] / (in_beam * excess).sum(axis=1)

        map_runs(adapt, len(outputs), _ADAPTING_SECONDS * root.size)
        correction = np.tile(beams.equaliser.astype(np.complex128), (len(outputs), 1))
        return cls(outputs * correction, root, noise, correction)

    def take(self, rows: Integers | Mask) -> Self:
        return type(self)(
            self.values[rows], self.root[rows], self.noise[rows], self.correction[rows]
        )

    def aligned(self, doppler: Floats, delays: Floats) -> Self:
        """As if every element had been sampled at once."""
        turn = np.exp(-2j * np.pi * doppler[:, np.newaxis] * delays)
        root = self.root * turn.conj()[:, np.newaxis]
        return type(self)(self.values * turn, root, self.noise, self.correction * turn)

    def energy(self, values: Samples) -> Floats:
        """Whitened, on the scale of `noise`."""
        return powers((self.root @ values[..., np.newaxis])[..., 0])

    def strongest(self, values: Samples) -> tuple[Floats, Floats]:
        """The spatial frequency, on a grid, that best explains each of `values`, and its SNR."""
        precision, gain = self._search
        outputs = fft.fft((precision @ values[..., np.newaxis])[..., 0], gain.shape[1])
        power = (outputs.real**2 + outputs.imag**2) / gain
        return power.argmax(axis=1) / gain.shape[1], power.max(axis=1) / self.noise

    @cached_property
    def _search(self) -> tuple[Samples, Floats]:
        """Q = rootᴴ root, and aᴴQa on the grid: the transform of the sums along Q's diagonals."""
        precision, elements = self.root.conj().mT @ self.root, self.root.shape[1]
        sums = np.zeros((len(precision), elements), np.complex128)
        for column in range(elements):
            sums[:, : elements - column] += precision[:, column:, column]
        gain = fft.hfft(sums, _POINTS_A_BEAM * elements)
        return precision, np.maximum(gain, _ROUNDING * sums[:, :1].real)


def _covariance(training: Samples, whitener: Samples) -> tuple[Samples, Floats]:
    """Of the whitened outputs (P, n, E) that are neither blank nor outliers, and their number."""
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


def find_directions(snapshots: Snapshots, live: int) -> tuple[Integers, MeasuredTones]:
    """Add directions one at a time, refitting all, while what is left holds a target.

    Gives for each direction its snapshot and its fit.
    """
    source = np.arange(len(snapshots.noise))
    fit, left = _fit(snapshots, snapshots.strongest(snapshots.values)[0][:, np.newaxis])
    done: list[tuple[Integers, MeasuredTones]] = []
    for count in range(1, max(min(_MOST_DIRECTIONS, live // 2), 1) + 1):
        grown = np.zeros(len(source), bool)
        if count < min(_MOST_DIRECTIONS, live // 2):
            further, snr = snapshots.strongest(left)
            grown = snr > FURTHER_SNR / 4  # the fit so far has taken part of it
        if grown.any():
            start = np.column_stack((fit.tones.frequency.reshape(-1, count), further))[grown]
            snapshots = snapshots.take(grown)
            larger, left = _fit(snapshots, start)
            resolved = _resolved(snapshots, larger, left, live)
            grown[grown] = resolved
        done.append((source[~grown].repeat(count), fit.take(~grown.repeat(count))))
        if not grown.any():
            break
        source, snapshots, left = source[grown], snapshots.take(resolved), left[resolved]
        fit = larger.take(resolved.repeat(count + 1))
    sources, fits = zip(*done, strict=True)
    tones, *parts = zip(*fits, strict=True)
    joined = _directions(np.concatenate([each.frequency for each in tones]), left.shape[1])
    return np.concatenate(sources), MeasuredTones(joined, *map(np.concatenate, parts))


def _directions(frequency: Floats, elements: int) -> Tones:
    return Tones.of_one_kind(frequency.reshape(-1, 1), np.arange(elements, dtype=float)[np.newaxis])


def _fit(snapshots: Snapshots, start: Floats) -> tuple[MeasuredTones, Samples]:
    """K directions a snapshot, from `start` (P, K): their P × K fits, and what they leave."""
    count, directions = start.shape
    elements = snapshots.values.shape[1]
    source, places = np.arange(count).repeat(directions), np.arange(start.size)[:, np.newaxis]
    others = places - places % directions + (places - np.arange(1, directions)) % directions
    given = ToneRows(as_planar(snapshots.values[source]), others, snapshots.noise[source])
    whitener = Whitenings.of(snapshots.root, source).of_rows
    fit = ToneProblem(given, whitener, _STEPS).fit(_directions(start, elements))
    explained = (fit.amplitude[:, np.newaxis] * fit.tones.steering()).reshape(count, -1, elements)
    return fit, snapshots.values - explained.sum(axis=1)


def _resolved(snapshots: Snapshots, fit: MeasuredTones, left: Samples, live: int) -> Mask:
    """Whether a snapshot's directions are all targets: apart, above the noise, and more than the
    errors of a real array make of one target. Those errors would leave much else unexplained."""
    count, elements = left.shape
    snr, power = fit.snr.reshape(count, -1).min(axis=1), fit.power.reshape(count, -1)
    steering = fit.tones.steering().reshape(count, -1, elements)
    cosines = np.triu(np.abs(steering.conj() @ steering.mT), 1).max(axis=(1, 2)) / elements
    freedom = live - 1.5 * power.shape[1]
    comparable = power.min(axis=1) > _ARRAY_ERRORS * power.max(axis=1)
    # By the F law, errors pass this level as seldom as noise of known power passes FURTHER_SNR / 2.
    clean = snr * snapshots.noise > np.expm1(FURTHER_SNR / 2 / freedom) * snapshots.energy(left)
    deviation = np.sqrt(np.abs(fit.variance)).reshape(count, -1).max(axis=1)
    apart = (cosines < SAME_TARGET_COSINE) & (deviation * elements < _VAGUEST)
    return np.asarray((snr > FURTHER_SNR) & apart & (comparable | clean))
