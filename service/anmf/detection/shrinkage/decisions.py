"""Thresholds and p-values under either rule, and one whole test."""

import math

import numpy as np
from numba import boolean, float64, int64
from numpy.typing import NDArray

from anmf.detection.compiler import EntryPoint, as_variable, entry_point, kernel, reads, writes
from anmf.detection.linalg.matrices import Complexes, Reals, planar_zeros
from anmf.detection.shrinkage.fits import FITS, SIGMA, Fits, restore_fit, restore_window
from anmf.detection.shrinkage.null_distribution import (
    H,
    W,
    calibrated_p_value,
    calibrated_threshold,
    make_scratch,
    null_distribution,
    tilted_traces,
)
from anmf.detection.shrinkage.statistic import fit_statistics
from anmf.detection.shrinkage.workspace import make_workspace, put_unit_column
from anmf.detection.threads import map_runs
from anmf.model.options import ThresholdRule

Indices = NDArray[np.int64]
_PAIRS = (
    FITS,
    reads("int64", 1),
    reads("int64", 1),
    boolean,
    reads("float64", 1),
    writes("float64", 1),
)


@kernel
def asymptotic_threshold(fits: Fits, cell: int, vector: int, pfa: float) -> float:
    """The paper's rule: σ̂ √(−2 ln pfa / N)."""
    sigma = float(fits.table[cell, vector, SIGMA])
    return sigma * math.sqrt(-2.0 * math.log(pfa) / fits.shares.shape[2])


@kernel
def threshold(
    fits: Fits, cell: int, vector: int, calibrated: bool, pfa: float, scratch: Reals
) -> float:
    """The threshold on T under either rule; NaN in a failed cell."""
    if calibrated and not math.isnan(fits.table[cell, vector, SIGMA]):
        return calibrated_threshold(null_distribution(fits, cell, vector, scratch), scratch, pfa)
    return asymptotic_threshold(fits, cell, vector, pfa)


@kernel
def p_value(
    fits: Fits, cell: int, vector: int, calibrated: bool, statistic: float, scratch: Reals
) -> float:
    """The inverse of `threshold`. The paper's rule gives the Rayleigh tail, exp(−N T² / 2σ̂²)."""
    sigma = fits.table[cell, vector, SIGMA]
    if statistic == 0.0:
        return 1.0
    if calibrated and not math.isnan(sigma + statistic):
        return calibrated_p_value(
            null_distribution(fits, cell, vector, scratch), scratch, statistic
        )
    return math.exp(-0.5 * fits.shares.shape[2] * (statistic / sigma) ** 2)


@entry_point(*_PAIRS)
def thresholds(
    fits: Fits, cells: Indices, vectors: Indices, calibrated: bool, pfa: Reals, out: Reals
) -> None:
    """`threshold` for each element of the four arrays."""
    scratch = make_scratch(fits.shares.shape[2])
    for i in range(out.size):
        out[i] = threshold(fits, cells[i], vectors[i], calibrated, pfa[i], scratch)


@entry_point(*_PAIRS)
def p_values(
    fits: Fits, cells: Indices, vectors: Indices, calibrated: bool, statistic: Reals, out: Reals
) -> None:
    """`p_value` for each element of the four arrays."""
    scratch = make_scratch(fits.shares.shape[2])
    for i in range(out.size):
        out[i] = p_value(fits, cells[i], vectors[i], calibrated, statistic[i], scratch)


@entry_point(FITS, int64, int64)
def leverage_traces(fits: Fits, cell: int, vector: int) -> tuple[float, float, float]:
    """tr G, tr G² and s₁ of a sound cell, as the null distribution has them."""
    scratch = make_scratch(fits.shares.shape[2])
    null_distribution(fits, cell, vector, scratch)
    traces = tilted_traces(scratch[H], scratch[W], 0.0)
    return traces.first, traces.second, traces.residual_power


@entry_point(
    FITS,
    int64,
    int64,
    reads("complex128", 2),
    reads("complex128", 2),
    reads("complex128", 1),
    boolean,
    float64,
)
def single_test(
    fits: Fits,
    cell: int,
    vector: int,
    window: Complexes,
    steering: Complexes,
    primary: Complexes,
    calibrated: bool,
    pfa: float,
) -> tuple[float, float, float, float]:
    """T, its threshold, its p-value and the asymptotic threshold, in a sound cell.

    `window` is (n, N), `steering` is the one vector as (1, N), and `primary` is (N,). For a single
    test, separate calls from Python would cost more than the arithmetic.
    """
    length, dimension = window.shape
    space = make_workspace(dimension, length, as_variable(2))
    columns, out = planar_zeros(space.size, as_variable(2)), np.empty((1, 1))
    put_unit_column(primary, columns, as_variable(0))
    count = restore_window(space, fits, window)
    restore_fit(space, fits, as_variable(fits.fit_of[cell, vector]), count)
    fit_statistics(space, columns, steering, np.zeros(1, np.int64), out)
    scratch = make_scratch(dimension)
    return (
        out[0, 0],
        threshold(fits, cell, vector, calibrated, pfa, scratch),
        p_value(fits, cell, vector, calibrated, out[0, 0], scratch),
        asymptotic_threshold(fits, cell, vector, pfa),
    )


def apply_rule(
    entry: EntryPoint,
    fits: Fits,
    given: Reals,
    cells: Indices,
    vectors: Indices,
    rule: ThresholdRule,
) -> Reals:
    """Map `given` through `thresholds` or `p_values`, for each pair of a cell and a vector."""
    out, calibrated = np.empty(len(given)), rule == "calibrated"

    def work(run: slice) -> None:
        entry(fits, cells[run], vectors[run], calibrated, given[run], out[run])

    map_runs(work, len(out), len(out) * (6e-7 + 2e-8 * fits.shares.shape[2]))
    return out
