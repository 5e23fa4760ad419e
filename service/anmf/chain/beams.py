"""An array's beams, formed against jammers or against clutter in angle and Doppler together."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from anmf.chain.interference import (
    USUAL_ROWS,
    doppler_spectra,
    gains_by_noise,
    interference,
    powers,
    quiet_covariance,
)
from anmf.chain.space_time import (
    innovation_filters,
    spike_factors,
    stacked,
    unseen_factor,
    window_snapshots,
)
from anmf.config.channel import ChannelConfig
from anmf.detection.threads import map_runs
from anmf.detection.windows import Windows
from anmf.model.array_layout import ArrayLayout
from anmf.model.geometry import NO_GEOMETRY
from anmf.model.samples import Floats, Integers, Samples, largest_parts

_FEWEST_ROWS = 12
_CLUTTER_BEAMS = 2
# Phase errors of ±φ move at most tan² φ of a target's power.
_GHOST, _CALIBRATED_GHOST = (math.tan(math.radians(error)) ** 2 for error in (22, 4))
_MOST_BINS, _MOST_PAIRS = 16, 2**22  # in which the beams' correlation is measured
_FORMING_SECONDS = 1e-9  # for one product, with its share of the memory traffic


@dataclass(frozen=True, eq=False)
class Beams:
    """W sets of B beams, each over the E elements and K = `order` + 1 pulses.

    There is one set for all cells, or with space-time adaptation one for each window. A target at
    Doppler f gives an element its gain × its steering × exp(j2πf × its delay).
    """

    layout: ArrayLayout
    gains: Samples
    """(E,), with 0 for a dead element."""
    ghost_shares: tuple[float, float]
    """Of a target's power, what the array's errors may put into another direction: always, and at
    most."""
    delays: Floats
    """(E,), in pulse intervals."""
    whitener: Samples
    """(W, E, K × E): takes `stacked` rows to where interference and noise are white."""
    whitened: Samples
    """(W, B, E): the beams there, as unit vectors."""
    correlation: Floats
    """(bins, B − 1): in some Doppler bins, of each later beam with the earlier one most like it."""
    levels: Floats | None = None
    """(W, n): the RMS sample of each training row, if the windows have sets of their own."""

    @classmethod
    def of(cls, sample: Samples, config: ChannelConfig) -> Self:
        """One set, which nulls the jammers in a `training_sample`."""
        geometry, spectra = config.geometry or NO_GEOMETRY, doppler_spectra(sample)
        covariance, count = quiet_covariance(spectra)
        by_noise = gains_by_noise(np.asarray(covariance.diagonal().real, np.float64), count)
        given = geometry.relative_gains()
        gains = by_noise.astype(np.complex128) if given is None else given * (by_noise > 0)
        gains = gains if gains.any() else by_noise.astype(np.complex128)
        equaliser, live = reciprocal(by_noise * (gains != 0)), int(np.count_nonzero(gains))
        covariance = equaliser[:, np.newaxis] * covariance * equaliser
        excess, directions = interference(covariance, live, count)
        whitener = (directions * excess**-0.5) @ directions.conj().T * equaliser

        layout = geometry.layout(config.elements)
        steered = _unit((layout.beams(config.dimension) * gains) @ whitener.T)
        # The other beams null the interference. These keep a target that shares its direction.
        beams = np.concatenate((steered, directions.T[excess > 1]))
        correlation = _correlation(_in_some_bins(spectra, whitener, beams))
        delays = np.array(geometry.element_delays(config.elements))
        shares = _GHOST if given is None else _CALIBRATED_GHOST, _GHOST
        return cls(layout, gains, shares, delays, whitener[None], beams[None], correlation)

    def adapted(self, windows: Windows, order: int) -> tuple[Self, Samples]:
        """A set for each window, and each window's rows in its own beams, (B × W × n, N − p)."""
        (count, length, size), elements = windows.shape, len(self.gains)
        pulses, live = size // elements, self.gains != 0
        steering, taps = self.layout.beams(pulses) * self.gains, (order + 1) * elements
        whitener = np.empty((count, elements, taps), np.complex128)
        weakest = self.live - 1 - np.arange(min(_CLUTTER_BEAMS, self.live // 2))
        beams = len(steering) + len(weakest)
        whitened = np.empty((count, beams, elements), np.complex128)
        levels = np.empty((count, length))
        formed = np.empty((beams, count, length * (pulses - order)), windows.rows.dtype)

        def adapt(run: slice) -> None:
            rows = windows.gather(run).reshape(-1, length, elements, pulses)
            sizes = largest_parts(rows)
            # The two strongest rows may be a target's, and weigh no more than the third.
            limit = np.sort(sizes)[:, -3, np.newaxis] + 1e-300
            scaled = rows * (live[:, np.newaxis] / np.maximum(sizes, limit)[..., None, None])
            snapshots = window_snapshots(scaled, order)
            filters = innovation_filters(snapshots, elements, pulses - order)
            filters *= np.tile(live, order + 1)
            newest = filters[..., -elements:]
            # As for a jammer, the directions that are nulled deepest have beams of their own.
            nulled = np.linalg.svd(newest * np.abs(self.gains))[0].mT[:, weakest]
            whitened[run] = np.concatenate((_unit(steering @ newest.mT), nulled), axis=1)
            weights = whitened[run].conj() @ filters
            bound = np.abs(weights).sum(axis=2).max(axis=1)[:, np.newaxis, np.newaxis]
            whitener[run] = filters / bound
            seen = np.count_nonzero(sizes, axis=1) * (pulses - order)
            energy = powers(scaled.reshape(len(rows), length, -1))
            levels[run] = limit * np.sqrt(energy / (pulses * self.live))
            factor = unseen_factor(self.live * (order + 1), seen)[:, np.newaxis, np.newaxis]
            restored = np.maximum(sizes, limit).repeat(pulses - order, axis=1)[:, np.newaxis]
            outputs = (weights * (factor / (2 * bound))) @ snapshots
            outputs *= restored
            formed[:, run] = outputs.transpose(1, 0, 2)

        map_runs(adapt, count, _FORMING_SECONDS * formed.size * taps)
        some = whitened[:: math.ceil(count / _bins(beams))]
        correlation = _correlation(some.conj().mT)
        adapted = replace(
            self, whitener=whitener / 2, whitened=whitened, correlation=correlation, levels=levels
        )
        return adapted, formed.reshape(-1, pulses - order)

    def __len__(self) -> int:
        return int(self.whitened.shape[1])

    @property
    def order(self) -> int:
        return int(self.whitener.shape[2]) // len(self.gains) - 1

    @property
    def live(self) -> int:
        return int(np.count_nonzero(self.gains))

    @cached_property
    def weights(self) -> Samples:
        """(W, B, K × E): a beam is the sum of these times a `stacked` row."""
        return np.asarray(self.whitened.conj() @ self.whitener)

    def form(self, rows: Samples, sets: Integers) -> Samples:
        """From (R, E, N) to (B × R, N − p), beam by beam. Each row has one of the `sets`."""
        weights, order = self.weights, self.order
        if not order:  # weights that sum to at most 1 cannot overflow; adapted ones do already
            weights = weights / np.abs(weights).sum(axis=2).max()
        weights = weights.astype(rows.dtype)
        formed = np.empty((len(self), len(rows), rows.shape[2] - order), rows.dtype)
        by_row = formed.transpose(1, 0, 2)

        def work(run: slice) -> None:
            own = weights[sets[run]] if order else weights[0]
            np.matmul(own, stacked(rows[run], order), out=by_row[run])

        map_runs(work, len(rows), _FORMING_SECONDS * formed.size * weights.shape[2])
        return formed.reshape(-1, formed.shape[2])

    def spike_factors(
        self, rows: Samples, sets: Integers, beam: Integers, doppler: Floats
    ) -> Floats:
        """For peaks in adapted beams, each with its row (E, N): see `spike_factors`."""
        assert self.levels is not None
        weights = self.weights[sets, beam].reshape(len(rows), self.order + 1, len(self.gains))
        rows, levels = rows[:, self.gains != 0], self.levels[sets]
        return spike_factors(rows, levels, weights * np.abs(self.gains), doppler)

    def outputs(self, whitened: Samples, sets: Integers) -> Samples:
        """(P, B): of some `whitened` vectors (P, E), each in all beams of one of the `sets`."""
        if not self.order:
            return np.asarray(whitened @ self.whitened[0].conj().T)
        return np.asarray(np.vecdot(self.whitened[sets], whitened[:, np.newaxis]))

    def at_doppler(self, filters: Samples, doppler: Floats) -> Samples:
        """What `filters` (P, rows, K × E) do to the elements of a tone: (P, rows, E)."""
        if not self.order:
            return filters
        turns = np.exp(2j * np.pi * np.outer(doppler, np.arange(self.order + 1)))
        taps = filters.reshape(*filters.shape[:2], self.order + 1, len(self.gains))
        return np.asarray(np.einsum("prke,pk->pre", taps, turns))

    def independent(self, pfa: float, pulses: int) -> float:
        """The chance that any beam crosses over that a given one does, averaged over Doppler.

        Each beam counts for the share of its crossings that the most similar earlier beam lacks
        (Hunter's bound). For Gaussian outputs of correlation r, and a threshold of t times their
        power, that share nears erf √(t (1 − r) / (1 + r)).
        """
        threshold = (pulses - 1) * (1 - (pfa / len(self)) ** (1 / (pulses - 1)))
        apart = np.maximum(1 - self.correlation, 0) / (1 + self.correlation)
        # Beams that share a bin's clutter still differ in T's denominator, by about √(2 / N).
        least = min(2 / math.sqrt(pulses), 0.6)
        shares = np.maximum(special.erf(np.sqrt(threshold * apart)), least)
        return 1 + float(shares.sum()) / len(shares)


def reciprocal(gains: Samples | Floats) -> Samples:
    """With 0 for a dead element."""
    return np.asarray(np.divide(1, gains, out=np.zeros_like(gains), where=gains != 0))


def _unit(vectors: Samples) -> Samples:
    return np.asarray(vectors / np.sqrt(powers(vectors) + 1e-300)[..., np.newaxis])


def _bins(beams: int) -> int:
    return max(min(_MOST_BINS, _MOST_PAIRS // beams**2), 1)


def _in_some_bins(spectra: Samples, whitener: Samples, beams: Samples) -> Samples:
    """(bins, rows, B). Strong clutter in a bin fills the sidelobes of all beams alike."""
    count, pulses, _ = spectra.shape
    if count < _FEWEST_ROWS:
        return beams.conj().T[np.newaxis]  # as for white noise
    step = math.ceil(pulses / _bins(len(beams)))
    whitened = spectra[: 2 * USUAL_ROWS, step // 2 :: step] @ whitener.T
    return np.asarray(_unit(whitened).transpose(1, 0, 2) @ beams.conj().T)


def _correlation(outputs: Samples) -> Floats:
    products = np.abs(outputs.mT @ outputs.conj())
    lengths = np.sqrt(products.diagonal(axis1=1, axis2=2) + 1e-150)
    cosines = products / (lengths[:, np.newaxis] * lengths[..., np.newaxis])
    return np.asarray(np.tril(cosines, -1).max(axis=2)[:, 1:], np.float64)
