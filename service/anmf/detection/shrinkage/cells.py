"""How an estimator writes down the design of one cell."""

import math
from typing import NamedTuple

import numpy as np
from numba import boolean, float64
from numpy.typing import NDArray

from anmf.detection.compiler import allocating_kernel, kernel, reads
from anmf.detection.linalg.matrices import Reals, Singles
from anmf.detection.shrinkage.fits import (
    COUNT,
    DISTINCT,
    FIT_COUNT,
    FITS,
    GAIN,
    LARGEST_T2,
    LOADING,
    NO_FIT,
    RHO,
    SEARCHED,
    SIGMA,
    STATUS,
    Fits,
)
from anmf.detection.shrinkage.hat import LEAST_NORM, LEAST_SHARE, gain
from anmf.detection.shrinkage.window_rank import WindowRank
from anmf.model.options import FitStatus

OK = int(FitStatus.OK)
DEGENERATE = int(FitStatus.DEGENERATE)
NOT_CONVERGED = int(FitStatus.NOT_CONVERGED)
RHO_TOO_SMALL = int(FitStatus.RHO_TOO_SMALL)

DESIGNED = 0.0  # in place of a fixed ρ

# Each estimator's entry point takes windows (C, n, N), unit steering vectors (M, N), ρ or DESIGNED,
# whether the threshold rule is the calibrated one, and `Fits` to fill. It returns the fits made.
SIGNATURE = (reads("complex128", 3), reads("complex128", 2), float64, boolean, FITS)


class CellOutput(NamedTuple):
    """One cell's part of `Fits`. Its fits are numbered from zero, in `fit_of` too."""

    table: Reals
    shares: Singles
    fit_of: NDArray[np.int32]
    report: NDArray[np.int64]
    parameters: Reals
    ratios: Singles
    weights: Singles


@allocating_kernel
def cell_output(fits: Fits, cell: int, first_fit: int) -> CellOutput:
    return CellOutput(
        fits.table[cell],
        fits.shares[cell],
        fits.fit_of[cell],
        fits.report[cell],
        fits.parameters[first_fit:],
        fits.ratios[first_fit:],
        fits.weights[first_fit:],
    )


@kernel
def rho_odds(rho: float) -> float:
    """ρ/(1 − ρ), kept finite and above zero; zero for DESIGNED."""
    return 0.0 if rho == DESIGNED else max(rho, 1e-25) / max(1.0 - rho, 1e-15)


@kernel
def trace_at(eigenvalues: Reals, loading: float) -> float:
    """tr H = Σ e/(e + λ), from the eigenvalues e (N,) of the scatter."""
    trace = 0.0
    for j in range(eigenvalues.size):
        trace += eigenvalues[j] / (eigenvalues[j] + loading)
    return trace


@kernel
def is_sound(eigenvalues: Reals, loading: float, distinct: int) -> bool:
    """Whether k is clear of rounding error. A tiny fixed ρ takes it to zero in a short window.

    An eigenvalue is off by about 1e-16, and so its h by that over e + λ. With 1e-9 for the errors
    of the fit itself, the sum must be under a thousandth of k.
    """
    error = 1e-9
    for eigenvalue in eigenvalues:
        error += 1e-16 / (eigenvalue + loading)
    return error < 1e-3 * (1.0 - trace_at(eigenvalues, loading) / distinct)


@kernel
def record_vector(
    out: CellOutput,
    vector: int,
    window: WindowRank,
    eigenvalues: Reals,
    powers: Reals,
    rest_power: float,
    loading: float,
    rho: float,
) -> None:
    """Give a vector the fit that `record_fit` writes next, with its w, f̂ and σ̂.

    `powers` (N,) is the spanned part's power on each eigenvector of the scatter, and `rest_power`
    that of the rest, on which Σ⁻¹ is 1/λ. The largest T² is the spanned part's share of pᴴΣ⁻¹p, and
    it scales σ̂² = N s₁ / (2k tr H). See "Choosing ρ" in docs/reference/method.md.
    """
    row, shares, distinct = out.table[vector], out.shares[vector], window.distinct
    norm = explained = trace = 0.0
    for j in range(eigenvalues.size):
        inverse = 1.0 / (eigenvalues[j] + loading)
        norm += powers[j] * inverse
        explained += powers[j] * inverse * eigenvalues[j] * inverse
        trace += eigenvalues[j] * inverse
    norm = max(norm, LEAST_NORM)
    for j in range(eigenvalues.size):
        shares[j] = powers[j] / (eigenvalues[j] + loading) / norm
    row[RHO], row[GAIN] = rho, gain(norm, explained, trace, distinct)
    # The floor keeps the threshold 30 dB above what rounding leaves in the empty directions.
    floor = min(1e3 * window.residue / loading, 1.0)
    row[LARGEST_T2] = max(norm / (norm + rest_power / loading), floor)
    s1 = max(explained / norm, LEAST_SHARE * trace) * row[LARGEST_T2]
    row[SIGMA] = math.sqrt(s1 * eigenvalues.size / (2.0 * (1.0 - trace / distinct) * trace))
    out.fit_of[vector] = out.report[FIT_COUNT]


@kernel
def record_fit(
    out: CellOutput, window: WindowRank, eigenvalues: Reals, loading: float, searched: float
) -> None:
    """Write the cell's next fit, from the eigenvalues (N,) of its scatter."""
    fit = out.report[FIT_COUNT]
    row = out.parameters[fit]
    row[LOADING], row[DISTINCT], row[SEARCHED] = loading, window.distinct, searched
    for j in range(eigenvalues.size):
        out.ratios[fit, j] = eigenvalues[j] / loading
    out.report[FIT_COUNT] += 1


@kernel
def close_cell(out: CellOutput, window: WindowRank, status: int, rho: float) -> int:
    """Write the cell's status, and return how many fits it keeps."""
    if rho != DESIGNED:
        out.parameters[0, SEARCHED] = 0.0
        for m in range(out.fit_of.size):
            out.table[m, RHO] = rho
    if status != OK:
        out.table.fill(math.nan)
        out.fit_of.fill(NO_FIT)
        out.report[FIT_COUNT] = 0
    out.report[STATUS], out.report[COUNT] = status, window.used
    return int(out.report[FIT_COUNT])
