"""The loadings that the search for ρ̂* tries, shared by all of a cell's steering vectors.

Grid point j has λ = λ₀ / (exp(0.3 j) − 1), with λ₀ the Frobenius norm of the scatter. So the points
are even in 1/λ near ρ = 1, and a factor of 1.35 apart below. f̂ is flat at its top, and the nearest
point loses a few parts in a thousand. A vector's choice depends on the window and that vector
alone. See "Choosing ρ" in docs/reference/method.md.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import allocating_kernel, kernel
from anmf.detection.linalg.matrices import Planar, Reals
from anmf.detection.shrinkage.traits import MOST_LOADINGS
from anmf.detection.shrinkage.window_rank import WindowRank

_SPACING = 0.3
GRID_POINTS = MOST_LOADINGS - 1  # enough to reach LEAST_LOADING from any λ₀, which is at most N
FLOOR = GRID_POINTS  # stands for the loading between two points at which k is LEAST_K
NO_POINT = FLOOR + 1

# f̂ turns to noise as k = 1 − tr H / n nears zero, and the search would pick out the noise.
LEAST_K = 0.45
# Clutter of high rank cannot be nulled above that floor. A gain this many times the best there is
# no noise, and may take k down to _DEEPEST_K, so long as n·k is at least _LEAST_FREEDOM.
GAIN_TO_PASS_FLOOR = 30.0
_DEEPEST_K, _LEAST_FREEDOM = 0.2, 4.0
# Rounding error in Σ is about 1e-16, and the RTE's equation has to hold to 1e-6.
LEAST_LOADING = 1e-10
# Once the eigenvalues of H are this close to their limits in all, f̂ can gain under 0.6%.
_SATURATED = 0.15
_SATURATED_EACH = 0.005  # in few dimensions, where the RTE's weights move for longer


class Choices(NamedTuple):
    """The state of a search. Each array is (M,)."""

    points: NDArray[np.int64]  # each vector's choice so far
    best: Reals  # the best score that each has had
    scores: Reals  # the caller's: each vector's score at the point that it puts to `consider`


@allocating_kernel
def make_choices(vectors: int) -> Choices:
    return Choices(np.zeros(vectors, np.int64), np.zeros(vectors), np.zeros(vectors))


@kernel
def loading_at(point: float, scatter_norm: float) -> float:
    """λ at a place on the grid. Point 0 is ρ = 1, from just below, where formulas stay finite."""
    return scatter_norm / math.expm1(max(point * _SPACING, 1e-4))


@kernel
def floor_trace(window: WindowRank) -> float:
    """tr H = (1 − k) n at the floor of k."""
    return (1.0 - LEAST_K) * window.distinct


@kernel
def deepest_trace(window: WindowRank) -> float:
    """The largest tr H for a vector that passes the floor."""
    return window.distinct - max(_DEEPEST_K * window.distinct, _LEAST_FREEDOM)


@kernel
def saturated(trace: float, rank: float) -> bool:
    """Whether tr H is so near its limit, the scatter's rank, that less loading gains nothing."""
    return trace > rank - min(_SATURATED, _SATURATED_EACH * rank)


@kernel
def consider(choices: Choices, point: int, slack: float) -> None:
    """Give `point` to each vector whose score there beats its best, less a share `slack` of that.

    Point 0 starts a new search.
    """
    for m in range(choices.points.size):
        if point == 0 or choices.scores[m] > choices.best[m] * (1.0 - slack):
            choices.points[m] = point
        if point == 0 or choices.scores[m] > choices.best[m]:
            choices.best[m] = choices.scores[m]


@kernel
def searched(point: int) -> float:
    """How freely the search chose: from ρ = 1 it can go one way only, and the floor is forced."""
    return 0.5 if point == 0 else 0.0 if point == FLOOR else 1.0


@kernel
def next_chosen(choices: Choices, after: int) -> int:
    """The first point after this one that any vector chose, or NO_POINT."""
    following = NO_POINT
    for m in range(choices.points.size):
        if after < choices.points[m] < following:
            following = choices.points[m]
    return following


@kernel
def gather_choosers(choices: Choices, point: int, steering: Planar, out: Planar) -> int:
    """Copy the columns of `steering` that chose `point` to the front of `out`, and count them."""
    count = 0
    for m in range(choices.points.size):
        if choices.points[m] == point:
            for k in range(out.shape[0]):
                out[k, 0, count], out[k, 1, count] = steering[k, 0, m], steering[k, 1, m]
            count += 1
    return count
