"""The RTE at a given loading, or at a given tr H.

The RTE's equation (docs/reference/method.md, "Estimators and statistic") says that q_i ∝ 1 /
x_iᴴΣ⁻¹x_i. So it is the Σ whose leverages g_i = q_i x_iᴴΣ⁻¹x_i are all equal, and its ρ is then 1 −
Σg / N, where Σg = tr H. Holding λ still, in place of ρ, removes the mode that makes the plain
iteration crawl under strong interference.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import allocating_kernel, kernel
from anmf.detection.linalg.matrices import Reals, column_products, whiten
from anmf.detection.shrinkage.hat import Hat, hat_traces, make_hat
from anmf.detection.shrinkage.window_rank import WindowRank
from anmf.detection.shrinkage.workspace import Workspace, factorise, form_scatter, normalise_weights

# On every leverage, which bounds the equation's relative error in any direction. The margin to
# 1e-6 covers keeping the weights in single precision.
TOLERANCE = 8e-7
NO_TARGET = 0.0
_MAX_ITERATIONS = 300  # a fit takes under 40
_PATIENCE = 40  # iterations without a new best, after which only rounding error is left
_SMALLEST_LOADING = 1e-30  # one that falls this far is heading for zero: there is no solution
_LARGEST_MIXING = 0.5  # of any plain update, which keeps every weight positive
_COLLINEAR = 1e-10  # sin² of the angle under which two past steps count as one
_LONGEST_MOVE = 3.0  # of ln λ in one step, at first
_SHORT_MOVE = 0.3  # of ln λ; within it the last slope still serves, which saves forming H


class FixedPoint(NamedTuple):
    converged: bool
    loading: float
    trace: float


class Solver(NamedTuple):
    """A *state* is the weights of the snapshots in use, and then the loading."""

    leverages: Reals  # (n,): g at the last iteration
    state: Reals  # (n + 1,)
    updates: Reals  # (3, n + 1): the last three plain updates of the state, by step modulo 3
    residuals: Reals  # (3, n + 1): the relative change that each made
    hat: Hat
    iterations: NDArray[np.int64]  # (1,): a running count


@allocating_kernel
def make_solver(size: int, length: int, vectors: int) -> Solver:
    return Solver(
        np.zeros(length),
        np.zeros(length + 1),
        np.zeros((3, length + 1)),
        np.zeros((3, length + 1)),
        make_hat(size, vectors),
        np.zeros(1, np.int64),
    )


@kernel
def _find_leverages(space: Workspace, count: int, out: Reals) -> tuple[float, float, float]:
    """g_i = q_i ‖U⁻ᴴx_i‖² from the present factor U. Returns their sum, least and greatest."""
    whiten(space.factor, space.pivots, space.columns, space.size, count, space.whitened)
    column_products(space.whitened, space.whitened, space.size, count, space.products)
    total, least, greatest = 0.0, np.inf, 0.0
    for i in range(count):
        g = out[i] = space.products[0, 0, i] * space.weights[i]
        total += g
        least, greatest = min(least, g), max(greatest, g)
    return total, least, greatest


@kernel
def next_weights(space: Workspace, leverages: Reals, count: int, out: Reals) -> None:
    """One plain update: q_i ∝ 1 / x_iᴴΣ⁻¹x_i, with Σ taken without snapshot i.

    By the Sherman-Morrison formula that is q_i (1 − g_i)/g_i. It has the same fixed point as the
    update against the whole Σ, and nears it sooner.
    """
    for i in range(count):
        out[i] = space.weights[i] * max(1.0 - leverages[i], 1e-9) / leverages[i]
    normalise_weights(out, count, space.dimension)


@kernel
def _mix(solver: Solver, step: int, depth: int, length: int) -> None:
    """Set the state to the blend of the last `depth` + 1 updates that has the least residual.

    This is Anderson mixing, of depth 2 at most: α and β minimise ‖r − αa − βb‖, with r the newest
    residual, and a and b its differences from the two before.
    """
    now, last, first = step % 3, (step + 2) % 3, (step + 1) % 3
    updates, residuals, state = solver.updates, solver.residuals, solver.state
    aa = ab = bb = ar = br = 0.0
    for i in range(length):
        r = residuals[now, i]
        a, b = r - residuals[last, i], r - residuals[first, i]
        aa, ab, bb, ar, br = aa + a * a, ab + a * b, bb + b * b, ar + a * r, br + b * r
    determinant = aa * bb - ab * ab
    alpha = beta = 0.0
    if depth >= 2 and determinant > _COLLINEAR * aa * bb:
        alpha, beta = (ar * bb - br * ab) / determinant, (br * aa - ar * ab) / determinant
    elif depth >= 1 and aa > 0.0:
        alpha = ar / aa
    largest = _LARGEST_MIXING
    for i in range(length):  # until the next loop, `state` holds the blend less the plain update
        plain = updates[now, i]
        state[i] = alpha * (updates[last, i] - plain) + beta * (updates[first, i] - plain)
        largest = max(largest, abs(state[i]) / plain)
    damping = _LARGEST_MIXING / largest
    for i in range(length):
        state[i] = updates[now, i] + damping * state[i]


@kernel
def _log_odds(trace: float, rank: int) -> float:
    """ln(tr H / (rank − tr H)), which falls with ln λ at a slope between 0 and 1."""
    return math.log(trace / max(rank - trace, 1e-15))


@kernel
def find_fixed_point(
    space: Workspace,
    window: WindowRank,
    solver: Solver,
    loading: float,
    target: float,
    tolerance: float,
) -> FixedPoint:
    """Iterate from the workspace's weights, and leave it the fit's weights, scatter and factor.

    With a `target` for tr H the loading moves too, from the one given. It takes Newton steps on
    `_log_odds`, whose slope follows from d tr H / d ln λ = −(tr H − tr H²).
    """
    count, state = window.used, solver.state
    rank = min(window.live, window.distinct)
    best_error, best_step, last_change, depth = np.inf, 0, np.inf, 0
    slope, move, longest_move = 1.0, 1.0, _LONGEST_MOVE
    for i in range(count):
        state[i] = space.weights[i]
    state[count] = loading
    for step in range(_MAX_ITERATIONS):
        solver.iterations[0] += 1
        form_scatter(space, count)
        factorise(space, loading)
        trace, least, greatest = _find_leverages(space, count, solver.leverages)
        wanted = trace if target == NO_TARGET else target
        error = max(greatest * count / wanted - 1.0, 1.0 - least * count / wanted)
        if not math.isfinite(trace) or loading < _SMALLEST_LOADING or step - best_step > _PATIENCE:
            return FixedPoint(False, loading, trace)
        if error <= tolerance:
            return FixedPoint(True, loading, trace)
        if error < best_error:
            best_error, best_step = error, step

        update, residual = solver.updates[step % 3], solver.residuals[step % 3]
        next_weights(space, solver.leverages, count, update)
        update[count] = loading
        if target != NO_TARGET:
            miss = _log_odds(trace, rank) - _log_odds(target, rank)
            if abs(move) > _SHORT_MOVE or abs(miss) > _SHORT_MOVE * slope:
                trace, trace2 = hat_traces(space, solver.hat.matrix)
                slope = (trace - trace2) * rank / (trace * max(rank - trace, 1e-15))
                slope, depth = min(max(slope, 1e-9), 1.0), 0
            if miss * move < 0.0 and abs(move) >= longest_move:
                longest_move *= 0.5  # it overshot
            move = min(max(miss / slope, -longest_move), longest_move)
            update[count] *= math.exp(move)

        change = 0.0
        for i in range(count + 1):
            residual[i] = 2.0 * (update[i] - state[i]) / (update[i] + state[i])
            change += residual[i] * residual[i]
        if change > last_change:
            depth = 0  # the past steps mislead
        _mix(solver, step, depth, count + 1)
        for i in range(count):
            space.weights[i] = state[i]
        loading, last_change, depth = state[count], change, depth + 1
    return FixedPoint(False, loading, trace)
