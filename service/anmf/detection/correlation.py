"""Measure how alike nearby training rows are, and space them until they are independent.

A tapered or padded range FFT and an oversampled matched filter make each row a mixture of those
beside it. A window of such rows predicts itself too well, and its threshold comes out too low.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anmf.detection.threads import map_runs
from anmf.detection.traits import Traits
from anmf.detection.windows import NO_ROW, Windows
from anmf.model.neighbours import MAX_STRIDE
from anmf.model.samples import Floats, Samples

# Any run of a row's samples has the row's correlation, and short runs are quick to filter.
_RUN_SAMPLES = 16
_RUN_ROWS = 256
# This many samples measure a correlation to about 0.02.
_ENOUGH_SAMPLES = 4096
_ENOUGH_PAIRS = 240
# How often independent rows may be taken for correlated ones.
_SIGNIFICANCE = 1e-5
# The most that the squared correlations of a row with the later ones that are kept may sum to.
# The logarithm of the excess of false alarms at 1e-6 is about ten times that sum.
_RESIDUAL = 0.05
# Clutter that changes with range gives near rows about this much excess |g|², at any spacing.
_UNEVEN_CLUTTER = 0.04
# Below this many rows the threshold of a full covariance is too high, which leaves room for more
# correlation: in simulation, as the inverse square of the rows.
_SHORT_ROWS = 14
_EIGH_SECONDS = 3e-7  # for one entry of a small matrix


@dataclass(frozen=True)
class Likeness:
    """Sums over the pairs of rows that are 1, 2, … `MAX_STRIDE` apart.

    Each pair gives the complex cosine g between its rows, after clutter is filtered out.
    """

    sums: Floats
    """(6, MAX_STRIDE): the pairs, Σ Re g, Σ Im g, Σ ±Im g, Σ |g| and Σ |g|².

    The sign alternates from row to row. Rows taken from each side of a cell in turn are alike at
    even lags, with opposite phases on the two sides.
    """

    @classmethod
    def of(cls, windows: Samples) -> Self:
        """From runs of consecutive rows, (runs, n, N), or from an even sample of a large array."""
        halves = _filtered_halves(_short_runs(windows))
        length = halves.shape[1]
        lags = min(length - 1, MAX_STRIDE)
        sums = np.zeros((6, MAX_STRIDE))
        if lags > 0:
            padded = np.concatenate([halves, np.zeros_like(halves[:, :lags])], axis=1)
            products = (halves.conj() @ padded.mT).reshape(len(halves), -1)
            # Each step is one row down and one column right, which follows the diagonals.
            cosines = sliding_window_view(products[:, 1:], lags, axis=1)[:, :: length + lags + 1]
            cosines = cosines.reshape(-1, lags).astype(np.complex128)
            sizes = np.abs(cosines)
            # The fit counts repeated rows once, so they need no spacing.
            repeated = sizes > 1 - 1e-5
            cosines[repeated] = sizes[repeated] = 0
            total = cosines.sum(axis=0)
            sums[:, :lags] = (
                np.count_nonzero(sizes, axis=0),
                total.real,
                total.imag,
                cosines.imag[::2].sum(axis=0) - cosines.imag[1::2].sum(axis=0),
                sizes.sum(axis=0),
                (sizes * sizes).sum(axis=0),
            )
        return cls(sums)

    @property
    def precise(self) -> bool:
        return bool(self.sums[0, 0] >= _ENOUGH_PAIRS)

    def after(self, earlier: "Likeness") -> Self:
        """With as much of an earlier measurement as it takes to make this one precise."""
        wanted = _ENOUGH_PAIRS + 1 - self.sums[0, 0]
        kept = min(max(wanted, 0) / max(earlier.sums[0, 0], 1), 1)
        return replace(self, sums=self.sums + kept * earlier.sums)

    def correlation(self) -> Floats:
        """Its size at each lag. All zero unless the rows are surely correlated."""
        pairs, real, imaginary, mirrored, sizes, squares = np.maximum(np.abs(self.sums), 1e-30)
        resultant = np.hypot(real, np.maximum(imaginary, mirrored))
        # Independent rows give each g a uniform phase, whatever the clutter. This is Rayleigh's
        # test of that, in Zar's approximation, with the pairs weighted by |g|.
        count = sizes**2 / squares
        spread = np.maximum(1 - (resultant / sizes) ** 2, 0)
        log_p = np.sqrt(1 + 4 * count + 4 * count**2 * spread) - (1 + 2 * count)
        if log_p[:2].min() > math.log(_SIGNIFICANCE):
            return np.zeros(MAX_STRIDE)
        squared = np.maximum(resultant**2 - squares, 0) / np.maximum(pairs * (pairs - 1), 1)
        squared[log_p > math.log(2e-3)] = 0
        # A spike in the clutter makes the rows around it alike with a phase of its own, so it
        # shows only in |g|², as an excess over that of rows far apart.
        lags = max(int(np.count_nonzero(self.sums[0])), 1)
        far = squares[lags // 2 : lags].sum() / pairs[lags // 2 : lags].sum()
        excess = squares / pairs - far
        excess[excess < np.maximum(4 * far / np.sqrt(pairs), _UNEVEN_CLUTTER)] = 0
        return np.asarray(np.sqrt(np.maximum(squared, excess)))


def needed_stride(correlation: Floats, *, precise: bool = True, rows: float = math.inf) -> int:
    """The least spacing at which rows with this correlation are as good as independent.

    `rows` is the length of a window that is to have a full covariance fitted to it.
    """
    first, second = np.clip(correlation[:2], 1e-9, 1 - 1e-9)
    # The first two lags give the main lobe, with a shape from exponential to Gaussian.
    shape = np.clip(np.log2(np.log(second) / np.log(first)), 1, 2)
    lobe = first ** (2 * np.arange(1.0, len(correlation) + 1) ** shape)
    # Longer lags are measured poorly in one window. Those beyond twice the lobe show steady echoes
    # or uneven clutter, which no spacing removes.
    squared = correlation**2 if precise else lobe
    widest = min(2 * (int((lobe > _RESIDUAL).sum()) + 1), len(correlation))
    for stride in range(1, widest):
        allowed = _RESIDUAL * max(1, _SHORT_ROWS * stride / rows) ** 2
        if squared[stride - 1 :: stride][:2].sum() <= allowed:
            return stride
    return widest


class Spaced(NamedTuple):
    windows: Windows
    stride: int
    correlation: Floats


def spaced(windows: Windows, stride: int | None, estimator: Traits, rho: float | None) -> Spaced:
    """Keep every `stride`-th row of each window; None measures the spacing that they all need.

    The newest rows are the ones left out, since in time order they are like the next primary.
    """
    cells, length, dimension = windows.shape
    least_rows = estimator.fewest_to_fit(dimension, rho)
    step = math.ceil(cells * length * dimension / (4 * _ENOUGH_SAMPLES))
    sample = windows.gather(slice(None, None, step))
    used = np.flatnonzero(sample.any(axis=(0, 2)))
    sample = sample[:, used[0] : used[-1] + 1] if len(used) else sample
    likeness, overlap = Likeness.of(sample), _overlap(sample)
    correlation = likeness.correlation()
    # Rows taken from each side of a cell in turn are spaced on each side.
    sides = 2 if correlation[1] > 2 * correlation[0] and not stride else 1
    correlation = np.pad(correlation[sides - 1 :: sides], (0, MAX_STRIDE - MAX_STRIDE // sides))
    # Shared samples lie in other places of the two rows. That hardly moves the rate of a full
    # covariance up to a share of a half, but an autoregressive fit counts them twice.
    harmless, rows = (0.5, sample.shape[1]) if estimator.fits_full_covariance else (0.0, math.inf)
    stride = stride or max(
        needed_stride(correlation, precise=likeness.precise, rows=rows),
        int((overlap > harmless).sum()) + 1,
    )
    stride = max(min(stride, sample.shape[1] // least_rows), 1)
    if stride > 1:
        age = np.arange(length)[::-1] // sides
        index = np.ascontiguousarray(windows.index[:, age % stride == stride - 1])
        # A window too short to be spaced, among longer ones, still gets a fit.
        short = np.count_nonzero(index != NO_ROW, axis=1) < least_rows
        index[short] = windows.index[short, -index.shape[1] :]
        windows = Windows(windows.rows, index)
    return Spaced(windows, stride, np.maximum(correlation, overlap))


def _overlap(windows: Samples) -> Floats:
    """The share of their samples that rows have in common, if they are overlapping blocks."""
    dimension = windows.shape[2]
    earlier, later = windows[:, :-1], windows[:, 1:]
    shares = np.zeros(MAX_STRIDE)
    # A constant row matches itself at any shift, so the match must be to one place alone.
    starts = (earlier == later[..., :1]) & (earlier != later[..., 1:2])
    votes = starts.sum(axis=(0, 1))[1:]
    hop, enough = int(votes.argmax()) + 1, max(np.count_nonzero(later.any(axis=2)) / 2, 3)
    if votes[hop - 1] >= enough:
        same = (earlier[..., hop:] == later[..., :-hop]).all(axis=2) & later.any(axis=2)
        if same.sum() >= enough:
            shares = np.maximum(1 - np.arange(1, MAX_STRIDE + 1) * hop / dimension, 0)
    return shares


def _short_runs(windows: Samples) -> Samples:
    """Cut (runs, n, N) into pieces of a few samples and rows, and take enough from all over it."""
    runs, length, dimension = windows.shape
    rows, samples = min(length, _RUN_ROWS) // 2 * 2, min(dimension, _RUN_SAMPLES)
    if not rows:
        return np.zeros((1, 2, samples), np.complex128)
    shape = runs, length // rows, dimension // samples
    count = min(math.prod(shape), math.ceil(_ENOUGH_SAMPLES / (rows * samples)))
    chosen = np.unravel_index((2 * np.arange(count) + 1) * math.prod(shape) // (2 * count), shape)
    pieces = windows[:, : shape[1] * rows, : shape[2] * samples]
    pieces = pieces.reshape(runs, shape[1], rows, shape[2], samples)
    return pieces[chosen[0], chosen[1], :, chosen[2]].astype(np.complex128)


def _filtered_halves(runs: Samples) -> Samples:
    """Each half of each run as unit rows, with the strong clutter of the other half nulled.

    A filter fitted to the rows themselves would remove their correlation too.
    """
    count, length, samples = runs.shape
    halves = _unit_rows(runs).reshape(count, 2, length // 2, samples)
    others = halves[:, ::-1]
    scatter = others.mT @ others.conj()
    parts = map_runs(lambda run: np.linalg.eigh(scatter[run]), count, _EIGH_SECONDS * scatter.size)
    powers, directions = map(np.concatenate, zip(*parts, strict=True))
    noise = powers[..., -(min(length // 2, samples) // 2) - 1, None] + 1e-12
    gains = noise / (np.maximum(powers, 0) + noise)
    filtered = (halves @ directions.conj()) * gains[:, :, None]
    return _unit_rows(filtered.reshape(2 * count, length // 2, samples)).astype(np.complex64)


def _unit_rows(rows: Samples) -> Samples:
    """At any scale. A zero row stays zero."""
    parts = np.ascontiguousarray(rows).view(np.float64)
    parts = parts / np.maximum(np.abs(parts).max(axis=-1, keepdims=True), 1e-320)
    lengths = np.sqrt(np.einsum("...i,...i->...", parts, parts))[..., None]
    return np.asarray(parts / np.maximum(lengths, 1e-30)).view(np.complex128)
