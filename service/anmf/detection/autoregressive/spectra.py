"""T² = |pᴴĈ⁻¹x|² / (pᴴĈ⁻¹p · xᴴĈ⁻¹x) across Doppler.

This is the bulk of the work, and single precision does for it: its rounding lies some 135 dB below
a row's power, where it acts as more noise.
"""

import numpy as np
from numpy.typing import NDArray

from anmf.detection.autoregressive.workspace import (
    FINE,
    PreparedRows,
    Signal,
    Singles,
    Spectra,
    Tables,
)
from anmf.detection.compiler import kernel
from anmf.detection.linalg.simd import (
    WIDTH,
    add_product,
    get,
    larger,
    load,
    power,
    put,
    store,
    times_minus_j,
    transpose,
    zeros_like,
)

_TINY = 1e-30


@kernel
def _fft(values: Singles, size: int, twiddles: NDArray[np.complex64]) -> None:
    """In place, by decimation in frequency, radix 4. `Tables` has the order of the results."""
    span = size
    while span >= 4:
        quarter, step = span // 4, len(twiddles) // span
        for k in range(quarter):
            turn = np.uint64(k * step)
            w1, w2, w3 = twiddles[turn], twiddles[turn + turn], twiddles[turn + turn + turn]
            i = k
            while i < size:
                a, b = get(values, i), get(values, i + quarter)
                c, d = get(values, i + 2 * quarter), get(values, i + 3 * quarter)
                even, odd, near, far = a + c, b + d, a - c, times_minus_j(b - d)
                put(values, i, even + odd)
                put(values, i + quarter, (near + far) * w1)
                put(values, i + 2 * quarter, (even - odd) * w2)
                put(values, i + 3 * quarter, (near - far) * w3)
                i += span
        span = quarter
    if span == 2:
        for i in range(0, size, 2):
            a, b = get(values, i), get(values, i + 1)
            put(values, i, a + b)
            put(values, i + 1, a - b)


@kernel
def _whiten_lanes(taps: NDArray[np.complex64], order: int, x: Singles, size: int) -> None:
    """x ← Lx. It runs from the end, so that a sample is replaced only after its last use."""
    t = size if order else 0
    while t - 4 >= order:  # four sums at a time keep the multipliers busy
        t -= 4
        a, b, c, d = get(x, t), get(x, t + 1), get(x, t + 2), get(x, t + 3)
        for k in range(order):
            tap, at = taps[np.uint64(order), k], t - order + k
            a, b = add_product(a, tap, get(x, at)), add_product(b, tap, get(x, at + 1))
            c, d = add_product(c, tap, get(x, at + 2)), add_product(d, tap, get(x, at + 3))
        put(x, t, a)
        put(x, t + 1, b)
        put(x, t + 2, c)
        put(x, t + 3, d)
    while t > 0:
        t -= 1
        row, a = min(t, order), zeros_like(x)
        for k in range(row + 1):
            a = add_product(a, taps[np.uint64(row), k], get(x, t - row + k))
        put(x, t, a)


@kernel
def _finish_solve_lanes(taps: NDArray[np.complex64], order: int, e: Singles, size: int) -> None:
    """e ← Lᴴe, from the start."""
    t = 0 if order else size
    while t < size:
        if order <= t and t + 4 + order <= size:
            a, b, c, d = get(e, t), get(e, t + 1), get(e, t + 2), get(e, t + 3)
            for k in range(order):
                tap, at = taps[np.uint64(order), k].conjugate(), t + order - k
                a, b = add_product(a, tap, get(e, at)), add_product(b, tap, get(e, at + 1))
                c, d = add_product(c, tap, get(e, at + 2)), add_product(d, tap, get(e, at + 3))
            put(e, t, a)
            put(e, t + 1, b)
            put(e, t + 2, c)
            put(e, t + 3, d)
            t += 4
        else:
            a = zeros_like(e)
            for later in range(t, min(t + order + 1, size)):
                row = min(later, order)
                tap = taps[np.uint64(row), np.uint64(t - later + row)].conjugate()
                a = add_product(a, tap, get(e, later))
            put(e, t, a)
            t += 1


@kernel
def take_filter(spectra: Spectra, taps: NDArray[np.complex128], order: int) -> None:
    """Round the taps and `spectra.fine.gain` to single precision."""
    for m in range(order + 1):
        for k in range(m + 1):
            spectra.single_taps[m, k] = taps[m, k]
    least = np.float32(taps[0, 0].real ** 2)  # the first sample's part, against rounding
    for f in range(len(spectra.fine.gain)):
        spectra.fine.inverse_gain[f] = np.float32(1) / max(np.float32(spectra.fine.gain[f]), least)


@kernel
def training_squares(
    spectra: Spectra, tables: Tables, rows: PreparedRows, count: int, order: int, size: int
) -> None:
    """Fill `solved`, `inverse_energy` and `squares` for the window's rows, of `size` samples."""
    points, stride = len(spectra.transform), rows.samples.shape[1] // 2
    for first in range(0, count, WIDTH):
        x = spectra.solved[first // WIDTH * stride :]
        for t in range(0, size, WIDTH // 2):
            transpose(rows.samples, rows.window[first:], 2 * t, x, t)
        _whiten_lanes(spectra.single_taps, order, x, size)
        energy = zeros_like(spectra.squares)
        for t in range(size):
            energy += power(get(x, t))
        inverse = 1.0 / larger(energy, _TINY)
        store(spectra.by_row.inverse_energy, first, inverse)
        _finish_solve_lanes(spectra.single_taps, order, x, size)
        for t in range(points):
            put(spectra.transform, t, get(x, t) if t < size else zeros_like(x))
        _fft(spectra.transform, points, tables.twiddles)
        for place in range(points):
            f = tables.coarse_order[place]
            output = power(get(spectra.transform, place)) * inverse
            output = output * spectra.fine.inverse_gain[np.uint64(FINE * f)]
            store(spectra.squares, f, first, output)


@kernel
def squares_along(
    spectra: Spectra, count: int, vector: NDArray[np.complex128], gain: float
) -> None:
    """Put the training rows' T² along any `vector`, whose pᴴĈ⁻¹p is `gain`, last in `squares`."""
    size = len(vector)
    stride = -(-size // (WIDTH // 2)) * (WIDTH // 2)
    single = spectra.single_vector
    for t in range(size):
        single[t] = vector[t].conjugate()
    for first in range(0, count, WIDTH):
        start = first // WIDTH * stride
        output = odd = zeros_like(spectra.solved)
        for pair in range(size // 2):  # two sums at a time keep the multipliers busy
            t = 2 * pair
            output = add_product(output, single[np.uint64(t)], get(spectra.solved, start + t))
            odd = add_product(odd, single[np.uint64(t + 1)], get(spectra.solved, start + t + 1))
        if size % 2:
            output = add_product(output, single[size - 1], get(spectra.solved, start + size - 1))
        output += odd
        squares = power(output) * load(spectra.by_row.inverse_energy, first) * (1 / gain)
        store(spectra.squares, len(spectra.squares) - 1, first, squares)


@kernel
def primary_squares(spectra: Spectra, tables: Tables, signal: Signal, energy: float) -> None:
    """Fill `fine.square`, from Ĉ⁻¹y in `signal.solved` and its `energy` yᴴĈ⁻¹y.

    Each lane shifts the signal by one more step of the grid, so a short FFT of them gives it all.
    """
    points, values, scale = len(tables.fine_order), spectra.transform, energy**-0.5
    for place in range(points):
        folded, t = zeros_like(values), place
        while t < len(tables.offsets):
            sample = complex(signal.solved[0, t] * scale, signal.solved[1, t] * scale)
            folded = add_product(folded, sample, get(tables.offsets, t))
            t += points
        put(values, place, folded)
    _fft(values, points, tables.twiddles)
    for place in range(points):
        f = WIDTH * tables.fine_order[place]
        square = power(get(values, place)) * load(spectra.fine.inverse_gain, f)
        store(spectra.fine.square, f, square)
