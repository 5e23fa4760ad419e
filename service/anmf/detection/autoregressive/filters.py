"""The autoregressive fit, and its whitening filter.

Φ is the covariance of every run of P + 1 pulses in the window, forwards and backwards. Row m of its
inverse Cholesky factor is the least-squares predictor of order m, over the root of its error. The
filter L of order p whitens the first p samples with rows 0 … p − 1 and the others with row p, so
Ĉ⁻¹ = LᴴL is banded, and positive definite even if the predictor is unstable.
"""

import math

import numpy as np

from anmf.detection.autoregressive.workspace import Complexes, Filter
from anmf.detection.compiler import kernel
from anmf.detection.linalg.simd import (
    LANES,
    WIDTH,
    broadcast,
    load,
    store,
    subtract_inner,
    zeros_like,
)
from anmf.model.samples import Floats

# The noise that is always assumed, as a share of the power, so that Φ can be inverted.
LEAST_NOISE = 1e-13
# Each order must cut the error by this many times what it would on white noise (Akaike: 2).
_ORDER_PENALTY = 2.5
# ... and by this share however long the rows are, since less gains no detection and costs time.
_LEAST_ORDER_GAIN = 0.005


@kernel
def predictors(matrix: Floats, size: int, errors: Floats) -> None:
    """Replace the lower triangle of the planar Φ by the predictors, and fill their `errors`.

    This is Gaussian elimination on [Φ | I]. Each column of I takes the place that Φ's has left.
    """
    least = 0.0
    for j in range(size):
        least += LEAST_NOISE * matrix[j, 0, j] / size
    for j in range(size):
        errors[j] = max(matrix[j, 0, j] + least, least)
        matrix[j, 0, j], matrix[j, 1, j] = 1 + errors[j], 0
        for column in range(0, size, LANES):
            pivot = load(matrix, j, column) * (1 / errors[j])
            for m in range(j + 1, size):
                row, factor = load(matrix, m, column), broadcast(matrix, j, m)
                store(matrix, m, column, subtract_inner(row, factor, pivot))
        matrix[j, 0, j] = 1


@kernel
def unpack_covariance(model: Filter, rho: float) -> None:
    """Make Φ from `model.sums`, with a mean power of 1, and shrink it towards I by `rho`."""
    size, sums, matrix = len(model.taps), model.sums, model.matrix
    mean = 0.0
    for m in range(size):
        mean += sums[model.places[m, m]] / size
    scale = (1 - rho) / mean
    for m in range(size):
        for k in range(m + 1):
            place = np.uint64(model.places[m, k])
            matrix[m, 0, k] = matrix[k, 0, m] = scale * sums[place]
            matrix[m, 1, k], matrix[k, 1, m] = (
                scale * sums[place + np.uint64(1)],
                -scale * sums[place + np.uint64(1)],
            )
        matrix[m, 0, m] += rho


@kernel
def choose_order(model: Filter, runs: float) -> int:
    """Of predictors fitted to so many runs of pulses. The taps are scaled so that the last is 1."""
    size, taps = len(model.taps), model.taps
    step = math.exp(max(_ORDER_PENALTY / runs, _LEAST_ORDER_GAIN))
    order, best, penalty = 0, model.errors[0], 1.0
    for m in range(1, size):
        penalty *= step
        if m <= runs / 2 and model.errors[m] * penalty < best:
            order, best = m, model.errors[m] * penalty
    for k in range(order + 1):
        for m in range(0, WIDTH, LANES):
            store(model.columns, k, m, zeros_like(model.columns))
    for m in range(order + 1):
        scale = math.sqrt(model.errors[order] / model.errors[m])
        for k in range(m + 1):
            taps[m, k] = complex(scale * model.matrix[m, 0, k], scale * model.matrix[m, 1, k])
            model.columns[k, 0, m], model.columns[k, 1, m] = taps[m, k].real, taps[m, k].imag
    return order


@kernel
def gain_spectrum(taps: Complexes, order: int, size: int, harmonics: Floats, out: Floats) -> float:
    """pᴴĈ⁻¹p for the Doppler vectors p of the fine grid, and its value in the noise.

    That is taken as its mean square over its mean, which notches hardly lower. It is a
    trigonometric polynomial, whose coefficients are the sums of the diagonals of Ĉ⁻¹.
    """
    mean = square = 0.0
    half = len(out) // 2
    # Half a cycle on, the odd lags change sign and the even ones do not.
    even, odd = out[:half], out[half:]
    for lag in range(order + 1):
        diagonal = 0j
        for t in range(lag, order + 1):
            part = 0j
            for k in range(t + 1 - lag):
                part += taps[t, np.uint64(k + lag)] * taps[t, k].conjugate()
            diagonal += part * (size - order if t == order else 1)
        a, b = 2 * diagonal.real, -2 * diagonal.imag
        if lag == 0:
            mean = diagonal.real
            for f in range(half):
                even[f], odd[f] = mean, 0
        else:
            square += (a * a + b * b) / 2
            summed = odd if lag % 2 else even
            for f in range(half):
                summed[f] += a * harmonics[lag - 1, 0, f] + b * harmonics[lag - 1, 1, f]
    for f in range(half):
        even[f], odd[f] = even[f] + odd[f], even[f] - odd[f]
    return mean + square / mean
