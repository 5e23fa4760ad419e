"""The regularised sample covariance matrix: Ĉ = (1 − ρ) S / (tr S / N) + ρI, so λ = ρ/(1 − ρ).

Its eigenvectors do not depend on ρ, so one eigendecomposition serves the whole loading grid. The
choice by f̂ is that of the paper's section III. For the calibrated rule, see "The RSCM's ρ" in
docs/reference/method.md.
"""

import math
from typing import NamedTuple

import numpy as np

from anmf.detection.compiler import allocating_kernel, as_variable, entry_point, kernel
from anmf.detection.designs import Design
from anmf.detection.linalg.eigen import Spectrum, decompose, make_spectrum
from anmf.detection.linalg.matrices import Complexes, Reals, planar_zeros
from anmf.detection.shrinkage.cells import (
    DEGENERATE,
    DESIGNED,
    NOT_CONVERGED,
    OK,
    RHO_TOO_SMALL,
    SIGNATURE,
    CellOutput,
    cell_output,
    close_cell,
    is_sound,
    record_fit,
    record_vector,
    rho_odds,
    trace_at,
)
from anmf.detection.shrinkage.design import SHARED_ENTRY_POINTS, fit_cells
from anmf.detection.shrinkage.fits import Fits
from anmf.detection.shrinkage.hat import LEAST_NORM, gain
from anmf.detection.shrinkage.loading_grid import (
    FLOOR,
    GAIN_TO_PASS_FLOOR,
    GRID_POINTS,
    LEAST_LOADING,
    NO_POINT,
    Choices,
    consider,
    deepest_trace,
    floor_trace,
    loading_at,
    make_choices,
    next_chosen,
    saturated,
    searched,
)
from anmf.detection.shrinkage.null_distribution import threshold_factor
from anmf.detection.shrinkage.traits import RSCM
from anmf.detection.shrinkage.window_rank import (
    SplitSteering,
    WindowRank,
    is_degenerate,
    make_split_steering,
    measure_rank,
)
from anmf.detection.shrinkage.workspace import form_scatter, load_window, make_workspace
from anmf.detection.windows import Windows
from anmf.model.options import ThresholdRule

# A later even point this close to the best score is taken, so that more vectors share a fit. Where
# f̂ is flat that also means less loading, which leaves less clutter in the statistic's denominator.
_SLACK = 0.004
# A vector leaves ρ̂* only for a predicted gain of half a decibel, which is clear of f̂'s noise.
_CLEAR_GAIN = 10**0.05
# A design serves every pfa, so detection is predicted at the default one. The best ρ hardly moves.
_LOG_PFA = math.log(1e-4)


class _Buffers(NamedTuple):
    steering: SplitSteering
    spectrum: Spectrum
    loadings: Reals  # (GRID_POINTS + 1,): λ at each point tried, and at FLOOR
    by_gain: Choices  # the search by f̂; at its end, the final choices
    by_detection: Choices  # the search by f̂ over the threshold factor
    h: Reals  # (N,), as `_set_loading` left it, like the next two
    inverse: Reals  # (N,): the eigenvalues of Σ⁻¹
    h_inverse: Reals  # (N,): the product of those two
    w: Reals  # (N,): scratch for one vector's shares


@allocating_kernel
def _make_buffers(size: int, dimension: int, vectors: int) -> _Buffers:
    return _Buffers(
        make_split_steering(size, vectors),
        make_spectrum(dimension, vectors),
        np.zeros(GRID_POINTS + 1),
        make_choices(vectors),
        make_choices(vectors),
        np.zeros(dimension),
        np.zeros(dimension),
        np.zeros(dimension),
        np.zeros(dimension),
    )


@kernel
def _floor_loading(eigenvalues: Reals, trace: float, too_small: float) -> float:
    """The λ at which tr H = Σ e/(e + λ) is `trace`, rounded up so that k is never under its floor.

    tr H is convex, so Newton's steps rise to it from a loading that is `too_small`.
    """
    loading = too_small
    for _ in range(50):
        excess, slope = -trace, 0.0
        for j in range(eigenvalues.size):
            excess += eigenvalues[j] / (eigenvalues[j] + loading)
            slope += eigenvalues[j] / (eigenvalues[j] + loading) ** 2
        if excess < 1e-10:
            break
        loading += excess / slope
    return loading * (1.0 + 1e-8)


@kernel
def _set_loading(buffers: _Buffers, loading: float) -> float:
    """Fill in what all vectors share at this loading, and return tr H."""
    eigenvalues, trace = buffers.spectrum.eigenvalues, 0.0
    for j in range(eigenvalues.size):
        inverse = buffers.inverse[j] = 1.0 / (eigenvalues[j] + loading)
        h = buffers.h[j] = eigenvalues[j] * inverse
        buffers.h_inverse[j] = h * inverse
        trace += h
    return trace


@kernel
def _gain(buffers: _Buffers, vector: int, trace: float, distinct: int) -> float:
    """f̂ at the loading that is set."""
    powers, inverse, h_inverse = buffers.spectrum.powers, buffers.inverse, buffers.h_inverse
    norm = explained = 0.0
    for j in range(inverse.size):
        norm += powers[vector, j] * inverse[j]
        explained += powers[vector, j] * h_inverse[j]
    return gain(norm, explained, trace, distinct)


@kernel
def _try_point(
    window: WindowRank,
    buffers: _Buffers,
    point: int,
    loading: float,
    weight: float,
    calibrated: bool,
) -> None:
    """Put one point to both searches, with its scores times `weight`.

    The threshold factor depends little on the vector. So the search takes that of a vector with the
    same power on every eigenvector, and `_prefer_detection` checks the outcome with each one's own.
    """
    by_gain, by_detection = buffers.by_gain, buffers.by_detection
    buffers.loadings[point] = loading
    trace, slack = _set_loading(buffers, loading), _SLACK if point % 2 == 0 else 0.0
    for m in range(by_gain.scores.size):
        by_gain.scores[m] = weight * _gain(buffers, m, trace, window.distinct)
    consider(by_gain, point, slack)
    if calibrated and point % 2 == 0:  # this score is flat enough for every second point
        factor = threshold_factor(buffers.h, buffers.inverse, _LOG_PFA)
        for m in range(by_gain.scores.size):
            by_detection.scores[m] = by_gain.scores[m] / factor
        consider(by_detection, point, slack)


@kernel
def _search(window: WindowRank, buffers: _Buffers, calibrated: bool) -> None:
    """Try the grid from ρ = 1 down, until H is saturated or k is as low as it may go."""
    eigenvalues, limit = buffers.spectrum.eigenvalues, floor_trace(window)
    squares, past_floor = 0.0, False
    for j in range(eigenvalues.size):
        squares += eigenvalues[j] ** 2
    for point in range(GRID_POINTS):
        loading = loading_at(float(point), math.sqrt(squares))
        trace = trace_at(eigenvalues, loading)
        if trace > limit and not past_floor:
            past_floor, at_floor = True, _floor_loading(eigenvalues, limit, loading)
            _try_point(window, buffers, as_variable(FLOOR), at_floor, 1.0, calibrated)
        if trace > max(limit, deepest_trace(window)):
            break
        weight = 1.0 / GAIN_TO_PASS_FLOOR if past_floor else 1.0
        _try_point(window, buffers, point, loading, weight, calibrated)
        if saturated(trace, window.rank) or loading < LEAST_LOADING:
            break


@kernel
def _sensitivity(window: WindowRank, buffers: _Buffers, vector: int, point: int) -> float:
    """f̂ over the threshold factor: up to a constant, 1 over the power that a target needs."""
    f = _gain(buffers, vector, _set_loading(buffers, buffers.loadings[point]), window.distinct)
    for j in range(buffers.w.size):
        buffers.w[j] = buffers.spectrum.powers[vector, j] * buffers.inverse[j] + LEAST_NORM
    return f / threshold_factor(buffers.h, buffers.w, _LOG_PFA)


@kernel
def _prefer_detection(window: WindowRank, buffers: _Buffers) -> None:
    """Move each vector from its choice by f̂ to its choice by detection, if that is a clear gain."""
    points, rivals = buffers.by_gain.points, buffers.by_detection.points
    for m in range(points.size):
        if abs(rivals[m] - points[m]) > 1:  # neighbours cannot differ by so much
            kept = _sensitivity(window, buffers, m, points[m])
            if _sensitivity(window, buffers, m, rivals[m]) > _CLEAR_GAIN * kept:
                points[m] = rivals[m]


@kernel
def _record_choices(window: WindowRank, buffers: _Buffers, out: CellOutput) -> None:
    """Write down one fit for each point that was chosen."""
    choices, spectrum = buffers.by_gain, buffers.spectrum
    point = next_chosen(choices, as_variable(-1))
    while point != NO_POINT:
        loading = buffers.loadings[point]
        rho = loading / (1.0 + loading)
        for m in range(choices.points.size):
            if choices.points[m] == point:
                powers, rest = spectrum.powers[m], buffers.steering.rest_power[m]
                record_vector(out, m, window, spectrum.eigenvalues, powers, rest, loading, rho)
        record_fit(out, window, spectrum.eigenvalues, loading, searched(point))
        point = next_chosen(choices, point)


@entry_point(*SIGNATURE)
def design_cells(
    windows: Complexes, steering: Complexes, rho: float, calibrated: bool, fits: Fits
) -> int:
    """See `SIGNATURE`."""
    (cells, length, dimension), vectors = windows.shape, steering.shape[0]
    space = make_workspace(dimension, length, vectors)
    buffers = _make_buffers(space.size, dimension, vectors)
    hat, spectrum, made = planar_zeros(space.size, space.size), buffers.spectrum, as_variable(0)
    for cell in range(cells):
        out = cell_output(fits, cell, made)
        count = load_window(space, windows[cell])
        form_scatter(space, count)
        window = measure_rank(space, count, steering, hat, buffers.steering)
        status = OK
        if is_degenerate(window):
            status = DEGENERATE
        # This uses up the scatter and the spanned vectors, of which `spectrum` has what matters.
        elif not decompose(space.scatter, buffers.steering.spanned, vectors, spectrum):
            status = NOT_CONVERGED
        elif rho == DESIGNED:
            _search(window, buffers, calibrated)
            if calibrated:
                _prefer_detection(window, buffers)
        else:
            buffers.by_gain.points.fill(0)
            buffers.loadings[0] = rho_odds(rho)
            if not is_sound(spectrum.eigenvalues, buffers.loadings[0], window.distinct):
                status = RHO_TOO_SMALL
        if status == OK:
            _record_choices(window, buffers, out)
        made += close_cell(out, window, status, rho)
    return made


ENTRY_POINTS = (design_cells, *SHARED_ENTRY_POINTS)


def make_design(
    windows: Windows, bank: Complexes, *, rho: float | None, threshold_rule: ThresholdRule
) -> Design:
    return fit_cells(RSCM, design_cells, windows, bank, rho, threshold_rule, normalised=False)
