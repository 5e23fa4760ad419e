"""What the search asks of a shrinkage design: its fits at any steering vector, not just the bank's.

A fit is named by a *place* among the cells searched, and by a vector of the bank that has it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import EntryPoint
from anmf.detection.linalg.matrices import Complexes
from anmf.detection.shrinkage import decisions
from anmf.detection.shrinkage import fits as layout
from anmf.detection.shrinkage.fits import Fits
from anmf.detection.shrinkage.hat import LEAST_SHARE
from anmf.detection.shrinkage.search.sampling import pursue_tones, restore_whitenings, sample_bins
from anmf.detection.threads import map_runs
from anmf.detection.windows import Windows
from anmf.model.options import ThresholdRule
from anmf.model.samples import Floats, Integers, Mask, Samples

# A fit whose H has under this share of the least loaded fit's effective rank leaves clutter in.
_UNWHITENED = 0.5
_LOUD, _LOUDNESS_ROWS = 8.0, 7  # in amplitude, over the median of so many rows
_BATCH_VALUES = 2**18  # in one working array, which bounds the memory of a frame of any size
_NO_OFFSETS = np.empty(0, np.int64)
_EMPTY = 1e-12  # the power in a direction that no snapshot has, as a share of one snapshot's


class Whitening(NamedTuple):
    """Of P fits, each (P, N, N)."""

    whitener: Complexes  # W, with WᴴW = Σ⁻¹
    hat: Complexes  # H = W (Σ − λI) Wᴴ


@dataclass(frozen=True)
class FittedCells:
    windows: Windows
    fits: Fits
    cells: Integers
    """Sound ones."""
    rule: ThresholdRule
    spans: Complexes | None
    """(C, N, N): projectors that leave out dead channels and the like, if any cell has those."""

    @classmethod
    def of(cls, windows: Windows, fits: Fits, cells: Integers, rule: ThresholdRule) -> Self:
        lacking = fits.table[cells, :, layout.LARGEST_T2].min() < 1 - 1e-9
        return cls(windows, fits, cells, rule, _spans(windows, fits, cells) if lacking else None)

    def fit_of(self, places: Integers, vectors: Integers) -> Integers:
        return np.asarray(self.fits.fit_of[self.cells[places], vectors])

    @cached_property
    def snapshots(self) -> Floats:
        """The distinct ones of each cell."""
        fits = self.fits
        return np.asarray(fits.parameters[fits.fit_of[self.cells, 0], layout.DISTINCT])

    @cached_property
    def ranks(self) -> Floats:
        """The dimensions that each cell's snapshots may have."""
        if self.spans is None:
            return np.full(len(self.cells), float(self.windows.shape[2]))
        return np.asarray(np.linalg.trace(self.spans).real.round())

    def rows(self, places: Integers) -> Complexes:
        """The windows (P, n, N), with each snapshot at unit length."""
        return unit_rows(self._gather(self.cells[places]))

    def least_loaded(self) -> Integers:
        """For each cell, a vector whose fit nulls the clutter most deeply."""
        loadings = self.fits.parameters[:, layout.LOADING]
        return np.asarray(loadings[self.fits.fit_of[self.cells]].argmin(axis=1))

    def whitening_vectors(self) -> Integers:
        """(C, M): the vector whose fit each bin is to use.

        ρ is designed for a bin's centre. If that lies on the clutter, or in a null of its
        sidelobes, the design may leave the clutter in, where it swamps the rest of the bin. Such a
        bin takes the cell's least loaded fit.
        """
        used, own = np.unique(self.fits.fit_of[self.cells], return_inverse=True)
        h = self._eigenvalues(used)
        ranks = (h.sum(axis=1) ** 2 / np.vecdot(h, h))[own.reshape(len(self.cells), -1)]
        deepest = self.least_loaded()[:, np.newaxis]
        unwhitened = ranks < _UNWHITENED * np.take_along_axis(ranks, deepest, axis=1)
        return np.where(unwhitened, deepest, np.arange(ranks.shape[1]))

    def noise_excess(self, places: Integers, vectors: Integers) -> Floats:
        """About how far above its mean the whitened clutter's power may be along one tone.

        An estimated Σ raises it by 1/k. Clutter that is left in raises it by up to the largest h
        over the mean h, of which a steering vector is taken to meet half.
        """
        h = self._eigenvalues(self.fit_of(places, vectors))
        k = 1 - h.sum(axis=1) / self.snapshots[places]
        return np.asarray(np.maximum(h.max(axis=1) / (2 * h.mean(axis=1)), 1) / k)

    def residual_power(self, places: Integers, vectors: Integers) -> Floats:
        """s₁ = Σ w h, along vectors of the bank."""
        h = self._eigenvalues(self.fit_of(places, vectors))
        s1 = np.vecdot(self.fits.shares[self.cells[places], vectors], h)
        return np.asarray(np.maximum(s1, LEAST_SHARE * h.sum(axis=-1)))

    def loud(self, primaries: Samples) -> Mask:
        """Which primaries (C, K, N), as given, are far stronger than their newest training rows.

        This only decides where more is tried, so a missing row may stand for any other.
        """
        rows = self.windows.rows[self.windows.index[self.cells, -_LOUDNESS_ROWS:]]
        usual = np.median(np.abs(rows.real).max(axis=-1), axis=1, keepdims=True)
        return np.asarray(np.abs(primaries.real).max(axis=-1) / _LOUD > usual)

    def sample(
        self,
        vectors: Integers,
        points: Samples,
        primaries: Complexes,
        wanted: Mask | bool = True,
        offsets: Integers = _NO_OFFSETS,
    ) -> tuple[Floats, Floats]:
        """What `sample_bins` gives for the `wanted` bins, with the fits of `vectors` (C, M)."""
        (cells, tests, dimension), by_bin = primaries.shape, points.shape[:2]
        chosen = np.where(wanted, self.fit_of(np.arange(cells)[:, None], vectors), layout.NO_FIT)
        t2, couplings = (np.empty((cells, rows, *by_bin)) for rows in (tests, len(offsets)))

        def work(run: slice) -> None:
            given = self._kernel_input(run, points, primaries)
            sample_bins(self.fits, chosen[run], *given, offsets, t2[run], couplings[run])

        columns = np.count_nonzero(chosen != layout.NO_FIT) * by_bin[1]
        map_runs(work, cells, _seconds(columns, dimension, tests))
        return t2, couplings

    def pursue(
        self,
        vectors: Integers,
        lattice: Samples,
        primaries: Complexes,
        guesses: Samples,
        steps: int,
    ) -> Floats:
        """What `pursue_tones` gives, with the fits of `vectors` (C,)."""
        cells, tests, dimension = primaries.shape
        chosen, out = self.fit_of(np.arange(cells), vectors), np.empty((cells, tests, 1 + steps))
        guesses = guesses if self.spans is None else guesses @ self.spans.mT

        def work(run: slice) -> None:
            given = self._kernel_input(run, lattice, primaries)
            pursue_tones(self.fits, chosen[run], *given, guesses[run], out[run])

        map_runs(work, cells, _seconds(cells * len(lattice), dimension, steps * tests))
        return out

    def thresholds(self, vectors: Integers, pfa: Floats) -> Floats:
        """On T², along the part of each of `vectors` (C, M) that the snapshots span."""
        cells, flat = self.cells.repeat(vectors.shape[1]), vectors.ravel()
        found = decisions.apply_rule(
            decisions.thresholds, self.fits, pfa.ravel(), cells, flat, self.rule
        )
        largest = self.fits.table[cells, flat, layout.LARGEST_T2]
        return np.asarray(found**2 / largest).reshape(vectors.shape)

    def whitening(self, places: Integers, vectors: Integers) -> Whitening:
        chosen, first, back = np.unique(self.fit_of(places, vectors), True, True)
        windows = self._gather(self.cells[places[first]])
        both = np.empty((2, len(chosen), windows.shape[2], windows.shape[2]), complex)
        restore_whitenings(self.fits, chosen, windows, *both)
        whitener, hat = both[:, back]
        return Whitening(whitener if self.spans is None else whitener @ self.spans[places], hat)

    def rule_along(
        self, places: Integers, vectors: Integers, hat: Complexes, whitened: Complexes
    ) -> Callable[[EntryPoint, Floats], Floats]:
        """What applies `decisions.thresholds` or `p_values` along any whitened unit vectors (P, N).

        The null distribution depends only on the eigenvalues of H and on the vector's share of each
        eigenvector, so it also serves once tones have been projected out of both.
        """
        fits, count = self.fits, len(places)
        h, axes = np.linalg.eigh(hat)
        h = h.clip(1e-30, 1 - 1e-15)
        shares = np.abs(whitened.conj()[:, np.newaxis] @ axes) ** 2
        parameters, trace = fits.parameters[self.fit_of(places, vectors)], h.sum(axis=1)
        s1 = np.maximum(np.vecdot(shares[:, 0], h), LEAST_SHARE * trace)
        spare = 1 - trace / parameters[:, layout.DISTINCT]
        table = np.ones((count, 1, len(layout.TABLE_COLUMNS)))
        table[:, 0, layout.SIGMA] = np.sqrt(s1 * h.shape[1] / (2 * spare * trace))
        own = np.arange(count)
        local = fits._replace(
            table=table,
            shares=shares.astype(np.float32),
            fit_of=own[:, np.newaxis].astype(np.int32),
            parameters=parameters,
            ratios=(h / (1 - h)).astype(np.float32),
        )
        pairs = own, np.zeros_like(own)
        return lambda entry, given: decisions.apply_rule(entry, local, given, *pairs, self.rule)

    def _gather(self, cells: Integers) -> Complexes:
        return self.windows.gather(cells).astype(np.complex128, copy=False)

    def _eigenvalues(self, fit: NDArray[np.integer]) -> Floats:
        """Those of H, which are h."""
        ratios = self.fits.ratios[fit].astype(np.float64)
        return np.asarray(ratios / (1 + ratios))

    def _kernel_input(
        self, run: slice, steering: Samples, primaries: Complexes
    ) -> tuple[Complexes, Samples, Complexes]:
        """The windows of some cells, steering vectors for each or for all, and their primaries."""
        windows = self._gather(self.cells[run])
        if self.spans is None:
            return windows, steering[np.newaxis], np.ascontiguousarray(primaries[run])
        spanned = steering.reshape(-1, steering.shape[-1]) @ self.spans[run].mT
        return windows, spanned.reshape(-1, *steering.shape), primaries[run] @ self.spans[run].mT


def batches(items: int, values_each: int) -> Iterator[slice]:
    size = max(_BATCH_VALUES // values_each, 1)
    return (slice(start, start + size) for start in range(0, items, size))


def _seconds(columns: int, dimension: int, products: int) -> float:
    """About how long it takes to whiten columns, and to multiply each by some vectors."""
    return 1e-9 * float(columns) * dimension * (dimension + products)


def unit_rows(rows: Samples) -> Complexes:
    """At unit length, whatever their scale. A zero row stays zero."""
    parts = np.ascontiguousarray(rows, np.complex128).view(np.float64)
    peaks = np.abs(parts).max(axis=-1, keepdims=True)
    parts = parts / np.where(peaks > 0, peaks, 1)
    lengths = np.sqrt(np.vecdot(parts, parts))[..., np.newaxis]
    return np.asarray(parts / np.maximum(lengths, 1)).view(np.complex128)


def _spans(windows: Windows, fits: Fits, cells: Integers) -> Complexes:
    """As the design has them: directions that are empty just because rows are few do not count."""
    rows = unit_rows(windows.gather(cells))
    powers, axes = np.linalg.eigh(rows.mT @ rows.conj())
    spanned = powers > _EMPTY * rows.shape[1]
    distinct = fits.parameters[fits.fit_of[cells, 0], layout.DISTINCT]
    by_span = (axes * spanned[:, np.newaxis]) @ axes.mT.conj()
    by_channel = rows.any(axis=1, keepdims=True) * np.eye(rows.shape[2])
    return np.where((spanned.sum(axis=1) < distinct)[:, None, None], by_span, by_channel)
