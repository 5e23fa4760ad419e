"""The regularised Tyler estimator: Ĉ = (1 − ρ)(N/n) Σ x xᴴ / (xᴴĈ⁻¹x) + ρI.

Coarse fits let each steering vector choose a point of the loading grid, and each point that was
chosen is then fitted in full. The design is that of the paper's section IV.
"""

from typing import NamedTuple

from anmf.detection.compiler import allocating_kernel, as_variable, entry_point, kernel
from anmf.detection.designs import Design
from anmf.detection.linalg.eigen import Spectrum, decompose, make_spectrum
from anmf.detection.linalg.matrices import Complexes, Planar, planar_zeros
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
from anmf.detection.shrinkage.coarse_fits import (
    CoarseFits,
    choose_points,
    fit_down_the_grid,
    follow_rising_gains,
    interpolate_weights,
    largest_trace,
    make_coarse_fits,
    search_below_floor,
)
from anmf.detection.shrinkage.design import SHARED_ENTRY_POINTS, fit_cells
from anmf.detection.shrinkage.fits import FIT_COUNT, ITERATIONS, Fits
from anmf.detection.shrinkage.fixed_point import NO_TARGET, TOLERANCE, find_fixed_point
from anmf.detection.shrinkage.loading_grid import (
    FLOOR,
    NO_POINT,
    Choices,
    gather_choosers,
    loading_at,
    make_choices,
    next_chosen,
    searched,
)
from anmf.detection.shrinkage.traits import RTE
from anmf.detection.shrinkage.window_rank import (
    SplitSteering,
    WindowRank,
    is_degenerate,
    make_split_steering,
    measure_rank,
)
from anmf.detection.shrinkage.workspace import (
    Workspace,
    form_scatter,
    load_window,
    make_workspace,
    normalise_weights,
    scatter_norm,
)
from anmf.detection.windows import Windows
from anmf.model.options import ThresholdRule

# A fit at a fixed ρ that drives the loading below this is chasing a solution that does not exist.
_VANISHING_LOADING = 1e-7
# The grid points by which a fit that fails backs off, which about doubles its loading.
_BACK_OFF = 2.0


class _Buffers(NamedTuple):
    steering: SplitSteering
    choices: Choices
    coarse: CoarseFits
    spectrum: Spectrum
    columns: Planar  # N × M: the vectors that share a fit


@allocating_kernel
def _make_buffers(space: Workspace, length: int, vectors: int) -> _Buffers:
    return _Buffers(
        make_split_steering(space.size, vectors),
        make_choices(vectors),
        make_coarse_fits(space.size, length, vectors),
        make_spectrum(space.dimension, vectors),
        planar_zeros(space.size, vectors),
    )


@kernel
def _record_point(
    space: Workspace,
    window: WindowRank,
    buffers: _Buffers,
    point: int,
    loading: float,
    out: CellOutput,
) -> bool:
    """Write down the workspace's fit for the vectors that chose `point`; its ρ is 1 − tr H / N.

    This uses up the scatter. Says whether the eigendecomposition converged.
    """
    steering, choices, spectrum = buffers.steering, buffers.choices, buffers.spectrum
    choosers = gather_choosers(choices, point, steering.spanned, buffers.columns)
    if not decompose(space.scatter, buffers.columns, choosers, spectrum):
        return False
    rho = 1.0 - trace_at(spectrum.eigenvalues, loading) / space.dimension
    column = 0
    for m in range(choices.points.size):
        if choices.points[m] == point:
            powers, rest = spectrum.powers[column], steering.rest_power[m]
            record_vector(out, m, window, spectrum.eigenvalues, powers, rest, loading, rho)
            column += 1
    for i in range(window.used):
        out.weights[out.report[FIT_COUNT], i] = space.weights[i]
    record_fit(out, window, spectrum.eigenvalues, loading, searched(point))
    return True


@kernel
def _design(space: Workspace, window: WindowRank, buffers: _Buffers, out: CellOutput) -> int:
    """Find ρ̂* for each vector of the loaded cell, and fit it. Returns the status."""
    steering, choices, coarse = buffers.steering.spanned, buffers.choices, buffers.coarse
    norm, limit = scatter_norm(space), largest_trace(window)
    count = fit_down_the_grid(space, window, steering, coarse, norm)
    if count == 0:
        return NOT_CONVERGED
    last = choose_points(window, choices, coarse, count)
    if coarse.trace[count - 1] > limit:
        count = search_below_floor(space, window, steering, choices, coarse, count, last, norm)
    else:
        count = follow_rising_gains(space, window, steering, choices, coarse, count, norm)

    point = next_chosen(choices, as_variable(-1))
    while point != NO_POINT:
        place = last if point == FLOOR else float(point)
        target = limit * (1.0 - TOLERANCE) if point == FLOOR else NO_TARGET
        while True:
            interpolate_weights(space, window, coarse, count, place)
            loading = loading_at(place, norm)
            full = find_fixed_point(space, window, coarse.solver, loading, target, TOLERANCE)
            if full.converged:
                break
            if place == 0.0:
                return NOT_CONVERGED
            # Rounding error, or snapshots crowded into a subspace: more loading mends both.
            place, target = max(place - _BACK_OFF, 0.0), NO_TARGET
        if full.trace > limit and point <= last:  # the coarse fits put the floor a little too low
            for m in range(choices.points.size):
                if choices.points[m] == point:
                    choices.points[m] = FLOOR
        elif not _record_point(space, window, buffers, point, full.loading, out):
            return NOT_CONVERGED
        point = next_chosen(choices, point)
    return OK


@kernel
def _fit_fixed(
    space: Workspace, window: WindowRank, buffers: _Buffers, rho: float, out: CellOutput
) -> int:
    """Fit the loaded cell at a given ρ, which is at tr H = N (1 − ρ). Returns the status."""
    odds = rho_odds(rho)  # the RSCM's loading at this ρ, and a fair start
    target = space.dimension / (1.0 + odds)
    if target >= min(window.live, window.distinct):
        return RHO_TOO_SMALL
    full = find_fixed_point(space, window, buffers.coarse.solver, odds, target, TOLERANCE)
    if not full.converged:
        return RHO_TOO_SMALL if full.loading < _VANISHING_LOADING else NOT_CONVERGED
    buffers.choices.points.fill(0)
    if not _record_point(space, window, buffers, as_variable(0), full.loading, out):
        return NOT_CONVERGED
    sound = is_sound(buffers.spectrum.eigenvalues, full.loading, window.distinct)
    return OK if sound else RHO_TOO_SMALL


@entry_point(*SIGNATURE)
def design_cells(
    windows: Complexes, steering: Complexes, rho: float, calibrated: bool, fits: Fits
) -> int:
    """See `SIGNATURE`. The RTE has the same ρ̂* under either threshold rule."""
    cells, length, dimension = windows.shape
    space = make_workspace(dimension, length, steering.shape[0])
    buffers = _make_buffers(space, length, steering.shape[0])
    solver, made = buffers.coarse.solver, as_variable(0)
    for cell in range(cells):
        out = cell_output(fits, cell, made)
        count = load_window(space, windows[cell])
        space.weights.fill(1.0)  # equal weights are the RTE at ρ = 1
        normalise_weights(space.weights, count, dimension)
        form_scatter(space, count)
        window = measure_rank(space, count, steering, solver.hat.matrix, buffers.steering)
        solver.iterations[0] = 0
        if is_degenerate(window):
            status = DEGENERATE
        elif rho == DESIGNED:
            status = _design(space, window, buffers, out)
        else:
            status = _fit_fixed(space, window, buffers, rho, out)
        out.report[ITERATIONS] = solver.iterations[0]
        made += close_cell(out, window, status, rho)
    return made


ENTRY_POINTS = (design_cells, *SHARED_ENTRY_POINTS)


def make_design(
    windows: Windows, bank: Complexes, *, rho: float | None, threshold_rule: ThresholdRule
) -> Design:
    return fit_cells(RTE, design_cells, windows, bank, rho, threshold_rule, normalised=True)
