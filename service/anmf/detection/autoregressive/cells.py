"""The entry points. Each fits its cells as it comes to them, so a design need hold no fit."""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray

from anmf.detection.autoregressive import filters, weights
from anmf.detection.autoregressive.decisions import Power, judge_tones, measure_tones
from anmf.detection.autoregressive.forecast import blend_power, for_scale, forecast_power
from anmf.detection.autoregressive.levels import Calibration, calibrate, level_along
from anmf.detection.autoregressive.maps import fill_maps, fill_thresholds
from anmf.detection.autoregressive.noise_band import measure_band
from anmf.detection.autoregressive.null_distribution import NO_SEARCH, critical_ratio, p_value
from anmf.detection.autoregressive.rows import gather_window, read_row
from anmf.detection.autoregressive.search import find_tones
from anmf.detection.autoregressive.spectra import squares_along, take_filter, training_squares
from anmf.detection.autoregressive.workspace import (
    Buffers,
    Complexes,
    Signal,
    signal_buffer,
    workspace,
)
from anmf.detection.compiler import as_variable, entry_point, kernel, reads, writes
from anmf.detection.linalg.simd import LANES, WIDTH, load, store
from anmf.detection.pools import POOL, Pool, as_pool
from anmf.detection.tone_fit import inner
from anmf.detection.whitening import finish_solve, whiten
from anmf.model.samples import Floats, Integers

# Rows that are multiples of one another to this precision are one row.
_SAME_ROW = 2e-7

_SPACE = numba.typeof(workspace(2, 1))


ALONG = np.dtype(
    [
        ("gain", "f8"),  # pᴴĈ⁻¹p
        ("odds", "f8"),  # the mean T²/(1 − T²) of clutter
        ("power_variance", "f8"),  # s₁
        ("level_variance", "f8"),  # s₂
    ]
)
BIN = np.dtype(
    [
        ("low", "f8"),  # in cycles, like the next
        ("width", "f8"),
        ("first_fine", "i8"),  # its first point on the fine grid
        ("points", "i8"),
        ("nearest_coarse", "i8"),  # to its centre
    ]
)
PEAK = np.dtype([("vector", "i8"), ("p_value", "f8"), ("frequency", "f8")])


class Description(NamedTuple):
    """Each cell's filter, and what it gives along each vector of the bank."""

    bank: Complexes  # (M, N), of unit length
    columns: Floats  # (cells, P + 1, 2, WIDTH)
    orders: Integers  # (cells,)
    along: NDArray[np.void]  # (cells, M) of `ALONG`


class Search(NamedTuple):
    """A primary for each of the cells that are listed, the bins to search, and the results."""

    primaries: Pool
    bins: NDArray[np.void]  # (M,) of `BIN`
    pfa: Floats  # broadcasts to (cells of the index, M)
    statistic: Floats  # (primaries, M)
    threshold: Floats
    peaks: NDArray[np.void]  # (primaries, tones) of `PEAK`
    peak_counts: Integers  # (primaries,): zero on entry
    columns: Floats  # (cells of the index, P + 1, 2, WIDTH): gets the filter of a cell with a peak
    orders: Integers  # (cells of the index,): likewise


def _empty(axes: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    return np.empty((0,) * axes, dtype)


NO_DESCRIPTION = Description(
    _empty(2, np.complex128), _empty(4), _empty(1, np.int64), _empty(2, ALONG)
)
NOTHING_TO_SEARCH = Search(
    as_pool(_empty(2, np.complex128)),
    _empty(1, BIN),
    _empty(2),
    _empty(2),
    _empty(2),
    _empty(2, PEAK),
    _empty(1, np.int64),
    _empty(4),
    _empty(1, np.int64),
)


@kernel
def _sample(pool: Pool, row: int, t: int) -> complex:
    if len(pool[0]):
        return complex(np.float64(pool[0][row, 2 * t]), np.float64(pool[0][row, 2 * t + 1]))
    return complex(pool[1][row, 2 * t], pool[1][row, 2 * t + 1])


@entry_point(POOL, numba.int64, reads("int32", 2), writes("int64", 1), writes("boolean", 1))
def count_rows(
    pool: Pool, size: int, index: NDArray[np.int32], counts: Integers, varied: NDArray[np.bool_]
) -> None:
    """Count each window's rows that are not blank, and see if any is no multiple of the first."""
    for cell in range(len(index)):
        count, first, pivot, differs = 0, as_variable(-1), as_variable(0), False
        for row in index[cell]:
            t = as_variable(0 if row >= 0 else size)
            while t < size and _sample(pool, as_variable(row), t) == 0:
                t += 1
            if t == size:
                continue
            count += 1
            if first < 0:
                first, pivot = as_variable(row), t
            elif not differs:
                differs = t != pivot
                a, b = _sample(pool, first, pivot), _sample(pool, as_variable(row), pivot)
                while t < size and not differs:
                    x, y = _sample(pool, first, t) / a, _sample(pool, as_variable(row), t) / b
                    differs = abs(x - y) > _SAME_ROW * abs(x + y)
                    t += 1
        counts[cell], varied[cell] = count, differs


@kernel
def _fit(space: Buffers, pool: Pool, index: NDArray[np.int32], rho: float) -> Calibration:
    """Fit one window, which has a row at least."""
    model, spectra, rows, size = space.filter, space.spectra, space.rows, len(space.tones.steering)
    count = gather_window(rows, pool, index, size, model)
    weights.first_weights(rows, count)
    for refit in range(2):
        weights.sum_products(rows, count, model.sums)
        filters.unpack_covariance(model, rho)
        filters.predictors(model.matrix, len(model.taps), model.errors)
        if refit or not weights.drop_hidden_targets(rows, count, size, model):
            break
    # Backward runs are new data only where the forward ones have not covered the row.
    runs = count * min(2.0 * (size + 1 - len(model.taps)), size)
    order = filters.choose_order(model, runs)
    in_noise = filters.gain_spectrum(
        model.taps, order, size, space.tables.harmonics, spectra.fine.gain
    )
    take_filter(spectra, model.taps, order)
    training_squares(spectra, space.tables, rows, count, order, size)
    return calibrate(spectra, size, count, order, runs, in_noise)


@kernel
def _whiten_signal(columns: Floats, order: int, signal: Signal, size: int) -> float:
    """Fill `signal.whitened` from the `samples`, and return its energy xᴴĈ⁻¹x."""
    whiten(columns, order, signal.samples, size, signal.whitened)
    return inner(signal.whitened, signal.whitened, size).real


@kernel
def _copy_filter(columns: Floats, order: int, out: Floats) -> None:
    for k in range(order + 1):
        for m in range(0, WIDTH, LANES):
            store(out, k, m, load(columns, k, m))


@kernel
def _describe(space: Buffers, calibration: Calibration, out: Description, c: int) -> None:
    model, vector, order = space.filter, space.tones.steering, calibration.order
    signal, size = model.signal, len(vector)
    _copy_filter(model.columns, order, out.columns[c])
    out.orders[c] = order
    for m in range(len(out.bank)):
        for t in range(size):
            vector[t] = out.bank[m, t]
            signal.samples[0, t], signal.samples[1, t] = vector[t].real, vector[t].imag
        gain = _whiten_signal(model.columns, order, signal, size)
        squares_along(space.spectra, calibration.rows, vector, gain)
        odds, s2 = level_along(space.spectra, calibration, size, gain * size)
        along = out.along[c, m]
        along.gain, along.odds = gain, odds
        along.power_variance, along.level_variance = 1 / (size - 1), s2


@entry_point(
    reads("float64", 4),
    reads("int64", 1),
    numba.typeof(signal_buffer(2)),
    writes("complex128", 3),
    writes("float64", 2),
    allocates=False,
)
def solve_cells(
    columns: Floats, orders: Integers, signal: Signal, values: Complexes, energies: Floats
) -> None:
    """Replace `values` (cells, K, N) by Ĉ⁻¹ times them, and write their xᴴĈ⁻¹x."""
    size = values.shape[2]
    for c in range(len(values)):
        for k in range(values.shape[1]):
            for t in range(size):
                signal.samples[0, t] = values[c, k, t].real
                signal.samples[1, t] = values[c, k, t].imag
            energies[c, k] = _whiten_signal(columns[c], orders[c], signal, size)
            finish_solve(columns[c], orders[c], signal.whitened, size, signal.part, signal.solved)
            for t in range(size):
                solved = signal.solved
                values[c, k, t] = complex(solved[0, t], solved[1, t])


@entry_point(
    numba.typeof(_empty(1, ALONG)), reads("float64", 1), numba.boolean, writes("float64", 1)
)
def apply_null_distribution(
    along: NDArray[np.void], given: Floats, inverse: bool, out: Floats
) -> None:
    """The p-values of ratios, or the `inverse`, for each of `along`."""
    for k in range(len(given)):
        s1, s2 = along[k].power_variance, along[k].level_variance
        if math.isnan(s1 + given[k]):
            out[k] = math.nan
        elif not inverse:
            out[k] = p_value(given[k], s1, s2, NO_SEARCH)
        elif k and (
            given[k] == given[k - 1]
            and s1 == along[k - 1].power_variance
            and s2 == along[k - 1].level_variance
        ):
            out[k] = out[k - 1]
        else:
            out[k] = critical_ratio(given[k], s1, s2, NO_SEARCH)


@kernel
def _search(
    space: Buffers, calibration: Calibration, search: Search, pfa: Floats, rows: range
) -> None:
    model, spectra, tones = space.filter, space.spectra, space.tones
    size, bins = len(tones.steering), search.bins
    forecast = forecast_power(spectra.by_row, space.rows, calibration, size)
    s1, highest = blend_power(forecast, forecast.log_power, 1 / (size - 1))[1], 0.0
    for value in pfa:
        highest = max(highest, value)
    # As in white noise. A peak pays for the search at its own Doppler.
    extent = math.pi * math.sqrt((size**2 - 1) / 3) * bins[0].width
    ratio = fill_thresholds(spectra, calibration, highest, s1, extent)
    for row in rows:
        maps = search.statistic[row], search.threshold[row]
        scale = read_row(search.primaries, row, model.signal.samples)
        if scale == 0:
            fill_maps(spectra, bins, 1.0, maps[0], maps[1])
            for m in range(len(bins)):
                maps[0][m] = 0
            continue
        energy = _whiten_signal(model.columns, calibration.order, model.signal, size)
        found, rest = find_tones(tones, spectra, space.tables, model, calibration, energy, ratio)
        # From here on, powers are on the scale of the row as it was read.
        scaled = for_scale(forecast, scale)
        blend = blend_power(scaled, math.log(rest / (size - found)), 0.0)[0]
        fill_maps(spectra, bins, blend, maps[0], maps[1])
        if found:
            measure_tones(tones, found, spectra, calibration)
            power = Power(rest, scaled, measure_band(spectra, calibration, size, rest))
            search.peak_counts[row] = judge_tones(
                tones, found, power, calibration, bins, pfa, maps, search.peaks[row]
            )


@entry_point(
    _SPACE,
    POOL,
    reads("int32", 2),
    reads("int64", 1),
    numba.float64,
    numba.typeof(NO_DESCRIPTION),
    numba.typeof(NOTHING_TO_SEARCH),
    allocates=False,
)
def run_cells(
    space: Buffers,
    pool: Pool,
    index: NDArray[np.int32],
    cells: Integers,
    rho: float,
    description: Description,
    search: Search,
) -> None:
    """Fit some cells of `index`, skipping any of −1, and then describe them or search them.

    One entry point does both, since Numba would compile the fit again for a second. A cell that is
    listed several times running is fitted once.
    """
    first = as_variable(0)
    for end in range(1, len(cells) + 1):
        cell = cells[first]
        if end < len(cells) and cells[end] == cell:
            continue
        if cell >= 0:
            calibration = _fit(space, pool, index[cell], rho)
            if len(search.statistic):
                pfa = search.pfa[cell if len(search.pfa) > 1 else 0]
                _search(space, calibration, search, pfa, range(first, end))
                for row in range(first, end):
                    if search.peak_counts[row] and search.orders[cell] < 0:
                        _copy_filter(space.filter.columns, calibration.order, search.columns[cell])
                        search.orders[cell] = calibration.order
            else:
                for c in range(first, end):
                    _describe(space, calibration, description, c)
        first = end
