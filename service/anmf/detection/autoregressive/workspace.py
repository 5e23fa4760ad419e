"""The tables and buffers of the kernels, made in Python, which spares Numba from compiling that.

N is the dimension, n the window's length and P the highest order. Training rows are evaluated on a
*coarse* grid of G Dopplers, and primaries on a *fine* one of 4·G.
"""

import functools
import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anmf.detection.autoregressive.traits import highest_order
from anmf.detection.linalg.simd import WIDTH, aligned_zeros, padded
from anmf.detection.whitening import planar_rows
from anmf.detection.windows import NO_ROW
from anmf.model.samples import Floats, Integers

Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]

FINE = 4
_MOST_TONES = 16
# Enough for the rows that a cell shares with the next few, and small enough for the L2 cache.
_SHARED_ROWS = 224
_KEPT_BYTES = 2**22


class Tables(NamedTuple):
    twiddles: NDArray[np.complex64]  # (4G,): exp(−j2πk/4G)
    coarse_order: Integers  # (G,): the frequency at each place after an FFT
    fine_order: Integers  # (4G / WIDTH,): likewise
    offsets: Singles  # (N, 2, WIDTH): exp(−j2π·t·lane/4G)
    harmonics: Floats  # (P, 2, 2G): the cosine and sine of 2π(k + 1)f on half the fine grid


class PreparedRows(NamedTuple):
    """Prepared rows, each in a slot. Slot 0 is all zero, and pads a register."""

    samples: Singles  # (slots, 2N padded): scaled to a prediction error of 1
    products: Floats  # (slots, ·): lag products at that scale, real and imaginary parts in turn
    log_scale: Floats  # (slots,): ln of the power that the scaling took out
    log_predictability: Floats  # (slots,): ln of the row's power over its prediction error
    fingerprint: Floats  # (slots,): equal for equal rows
    row_in: Integers  # (slots,): the row of the pool that the slot holds
    slot_of: Integers  # (2ᵏ,): the last slot given to a row with these low bits
    seen: Integers  # (2ᵏ,): the last place in `window` of a fingerprint with these bits
    turn: Integers  # (slots,): how many rows had been prepared before that one
    prepared: Integers  # (1,)
    window: Integers  # (n padded,): the slots of the present window, oldest first
    weights: Floats  # (n,): of those rows in the fit
    traces: Floats  # (n,)


class Signal(NamedTuple):
    """One row x on its way through the filter L. Each is a planar row."""

    samples: Floats  # x
    whitened: Floats  # Lx
    solved: Floats  # LᴴLx
    part: Floats  # a part of one of those, with zeros about it
    scratch: Floats  # holds nothing from one kernel to the next


class Filter(NamedTuple):
    taps: Complexes  # (P + 1, P + 1): row t whitens sample t; row `order` slides on from there
    columns: Floats  # (P + 1, 2, WIDTH): the same, as `whitening` takes it
    matrix: Floats  # (P + 1, 2, WIDTH): Φ, and then its predictors; real parts first
    sums: Floats  # (·,): weighted lag products
    inverse: Floats  # (·,): Φ⁻¹, packed alike
    places: Integers  # (P + 1, P + 1): where each entry of the covariance is among the products
    errors: Floats  # (P + 1,): the prediction error at each order
    signal: Signal


class ByRow(NamedTuple):
    """One value for each training row. Each is (n padded + WIDTH,)."""

    inverse_energy: Singles  # 1 / xᴴĈ⁻¹x
    excess: Singles  # above zero if the row stands out at some Doppler
    kept: Singles  # 1, or 0 if the row is censored
    even_weight: Singles
    recent_weight: Singles
    band_ratio: Singles  # the row's power in the noise band over its whole power


class Coarse(NamedTuple):
    """One value for each Doppler of the coarse grid. Each is (G + WIDTH,)."""

    clutter_share: Singles  # from 0 in noise to 1 in clutter
    level: Singles  # the training rows' mean T²
    threshold: Singles  # as T²/(1 − T²)
    screen: Singles  # 1 over the least T² that is worth refining
    in_band: Singles  # the Doppler's part in the noise band, over the level


class Fine(NamedTuple):
    """One value for each Doppler of the fine grid. The singles have room to wrap around."""

    gain: Floats  # (4G,): pᴴĈ⁻¹p
    inverse_gain: Singles
    square: Singles  # a primary's T²
    inverse_screen: Singles  # `Coarse.screen`
    highest: Singles  # the highest T² in a bin that starts here


class Spectra(NamedTuple):
    single_taps: NDArray[np.complex64]  # (P + 1, P + 1)
    single_vector: NDArray[np.complex64]  # (N,)
    solved: Singles  # (groups · N padded, 2, WIDTH): Ĉ⁻¹x of each training row
    transform: Singles  # (G, 2, WIDTH)
    squares: Singles  # (G + 1, n padded + WIDTH): T² of each training row; last, along any vector
    by_row: ByRow
    coarse: Coarse
    fine: Fine


_TONE = np.dtype(
    [
        ("amplitude", "c16"),
        ("frequency", "f8"),
        ("gain", "f8"),  # pᴴĈ⁻¹p
        ("cross", "c16"),  # the inner product of its slope with it, whitened
        ("slope_gain", "f8"),  # and that of its slope with itself
        ("speed", "f8"),  # the whitened unit vector's arc length for one cycle a pulse
        ("bin", "i8"),
        ("extent", "f8"),  # that arc length for its bin
        ("output", "f8"),  # the energy that the tone alone explains
        ("odds", "f8"),  # t/(1 − t) of the level t
        ("level_variance", "f8"),  # s₂
        ("clutter_share", "f8"),
        ("margin", "f8"),  # ln(pfa / p), as it would be in steady clutter
    ]
)


class ToneSearch(NamedTuple):
    fitted: NDArray[np.void]  # (tones,) of `_TONE`
    rows: Floats  # planar: each tone's whitened vector and its slope by radians, then `residual`
    residual: Floats  # the whitened primary less its tones
    steering: Complexes  # (N,)
    linear: Complexes  # (3, 3): what `fit_tones` fills, like the next
    newton: Complexes  # (2, 2)


class Buffers(NamedTuple):
    tables: Tables
    rows: PreparedRows
    filter: Filter
    spectra: Spectra
    tones: ToneSearch


def coarse_size(dimension: int) -> int:
    """A power of two: a point for each resolution cell at least, and two where that is cheap."""
    return 1 << (max(dimension, min(2 * dimension, 64), WIDTH) - 1).bit_length()


def most_tones(dimension: int) -> int:
    return min(max(dimension // 4, 1), _MOST_TONES)


def _fft_order(size: int) -> Integers:
    if size <= 2:
        return np.arange(size)
    return (4 * _fft_order(size // 4) + np.arange(4)[:, np.newaxis]).ravel()


@functools.lru_cache(maxsize=16)
def _tables(dimension: int) -> Tables:
    size, order = coarse_size(dimension), highest_order(dimension)
    fine = np.arange(FINE * size) * 2 * np.pi / (FINE * size)
    offsets = aligned_zeros(dimension, 2, WIDTH)
    phases = np.outer(np.arange(dimension), -fine[:WIDTH])
    offsets[:] = np.stack([np.cos(phases), np.sin(phases)], axis=1)
    harmonics = aligned_zeros(order, 2, len(fine) // 2, dtype=np.float64)
    phases = np.outer(np.arange(1, order + 1), fine[: len(fine) // 2])
    harmonics[:] = np.stack([np.cos(phases), np.sin(phases)], axis=1)
    twiddles = np.exp(-1j * fine).astype(np.complex64)
    return Tables(twiddles, _fft_order(size), _fft_order(len(fine) // WIDTH), offsets, harmonics)


def _places(order: int) -> Integers:
    """Forward-backward averaging makes each diagonal symmetric, so half of it is kept."""
    places, start = np.zeros((order + 1, order + 1), np.int64), 0
    for lag in range(order + 1):
        column = np.arange(order + 1 - lag)
        places[column + lag, column] = start + 2 * np.minimum(column, column[::-1])
        start = int(places.max()) + 2
    return places


def signal_buffer(dimension: int) -> Signal:
    return Signal(*planar_rows(len(Signal._fields), dimension))


def _make(dimension: int, length: int) -> Buffers:
    size, taps = coarse_size(dimension), highest_order(dimension) + 1
    places, lanes, slots = _places(taps - 1), padded(length), length + _SHARED_ROWS
    products, samples = padded(int(places.max()) + 2), padded(2 * dimension)
    tones = most_tones(dimension)
    tone_rows = planar_rows(2 * tones + 1, dimension)
    return Buffers(
        _tables(dimension),
        PreparedRows(
            aligned_zeros(slots, samples),
            aligned_zeros(slots, products, dtype=np.float64),
            np.zeros(slots),
            np.zeros(slots),
            np.zeros(slots),
            np.zeros(slots, np.int64),
            np.zeros(1024, np.int64),
            np.zeros(1024, np.int64),
            np.zeros(slots, np.int64),
            np.zeros(1, np.int64),
            np.zeros(lanes, np.int64),
            np.zeros(length),
            np.zeros(length),
        ),
        Filter(
            np.zeros((taps, taps), np.complex128),
            aligned_zeros(taps, 2, WIDTH, dtype=np.float64),
            aligned_zeros(taps, 2, WIDTH, dtype=np.float64),
            aligned_zeros(products, dtype=np.float64),
            aligned_zeros(products, dtype=np.float64),
            places,
            np.zeros(taps),
            signal_buffer(dimension),
        ),
        Spectra(
            np.zeros((taps, taps), np.complex64),
            np.zeros(dimension, np.complex64),
            aligned_zeros(lanes // WIDTH * samples // 2, 2, WIDTH),
            aligned_zeros(size, 2, WIDTH),
            aligned_zeros(size + 1, lanes + WIDTH),
            ByRow(*aligned_zeros(len(ByRow._fields), lanes + WIDTH)),
            Coarse(*aligned_zeros(len(Coarse._fields), size + WIDTH)),
            Fine(
                aligned_zeros(FINE * size, dtype=np.float64),
                *aligned_zeros(4, 2 * FINE * size + WIDTH),
            ),
        ),
        ToneSearch(
            np.zeros(tones, _TONE),
            tone_rows,
            tone_rows[-1],
            np.zeros(dimension, np.complex128),
            np.zeros((3, 3), np.complex128),
            np.zeros((2, 2), np.complex128),
        ),
    )


_last = threading.local()


def workspace(dimension: int, length: int) -> Buffers:
    """This thread's buffers for windows of one shape. The last are kept, unless they are large."""
    shape, space = getattr(_last, "kept", (None, None))
    if space is None or shape != (dimension, length):
        space = _make(dimension, length)
        if 32 * length * coarse_size(dimension) <= _KEPT_BYTES:
            _last.kept = (dimension, length), space
    space.rows.row_in.fill(NO_ROW)
    space.rows.prepared[0] = 0
    return space
