"""What a window lacks: snapshots that repeat, and directions that no snapshot has.

A dead channel, twin channels or a removed mean leave directions empty. f̂ would take them for free
of clutter, and grow without bound as ρ falls. So the design and the threshold use only the part of
each steering vector that the snapshots span; the rest scales T down and changes no decision.
See "Hard windows" in docs/reference/method.md.
"""

import math
from typing import NamedTuple

import numpy as np

from anmf.detection.compiler import allocating_kernel, kernel
from anmf.detection.linalg.matrices import (
    Complexes,
    Planar,
    Reals,
    column_products,
    planar_zeros,
    remove_direction,
)
from anmf.detection.linalg.simd import LANES, load, store
from anmf.detection.shrinkage.hat import hat_traces
from anmf.detection.shrinkage.workspace import Workspace, factorise, put_column

# Two unit snapshots whose projections on the probe differ by less than this, which is rounding
# error in double precision, are taken for multiples. Unrelated ones do so about once in 1e14 pairs.
_SAME_PROJECTION = 1e-14
# The probe's elements follow z ← z·_TURN + _STEP/(k + _OFFSET). Any values would do that give the
# elements unlike sizes and phases, so that no tone or symmetry of the data ties two projections.
_TURN, _STEP, _OFFSET = 0.6 + 0.8j, 0.37, 1.3
# A direction with less than this share of any snapshot's power is empty. Rounding the samples to
# single precision leaves about 1e-14 there.
_EMPTY = 1e-12
# At this loading an empty direction adds next to nothing to tr H, and any that the design could
# null adds almost 1. So tr H is the rank, for the price of one factorisation.
_RANK_LOADING = 1e-11


class WindowRank(NamedTuple):
    used: int  # snapshots that are not all zero
    distinct: int  # of those, the ones that are not a multiple of another
    most_repeats: int  # the size of the largest group of multiples
    live: int  # the dimensions that are not known to be empty
    rank: float  # the limit of tr H as the loading falls
    residue: float  # a bound on the power left in the empty directions


class SplitSteering(NamedTuple):
    """Each unit steering vector as the sum of two orthogonal columns."""

    spanned: Planar  # N × M: the part that the snapshots span
    rest: Planar  # N × M
    rest_power: Reals  # (M,)
    direction: Planar  # 2 × N: scratch for `remove_direction`


@allocating_kernel
def make_split_steering(size: int, vectors: int) -> SplitSteering:
    return SplitSteering(
        planar_zeros(size, vectors),
        planar_zeros(size, vectors),
        np.zeros(vectors),
        planar_zeros(2, size),
    )


@kernel
def _count_repeats(space: Workspace, count: int) -> tuple[int, int]:
    """The distinct snapshots, and the size of the largest group of multiples.

    Multiples have the same |zᵀx| at unit length, for any fixed probe z. That takes O(nN + n²),
    where comparing the vectors themselves takes O(n²N).
    """
    columns, projections, moduli = space.columns, space.products, space.per_snapshot
    for i in range(count):
        projections[0, 0, i] = projections[0, 1, i] = 0.0
    z = 1.0 + 0.0j
    for k in range(space.dimension):
        z = z * _TURN + _STEP / (k + _OFFSET)
        for i in range(count):
            re, im = columns[k, 0, i], columns[k, 1, i]
            projections[0, 0, i] += z.real * re - z.imag * im
            projections[0, 1, i] += z.real * im + z.imag * re
    distinct = most_repeats = 0
    for i in range(count):
        modulus = moduli[i] = math.sqrt(projections[0, 0, i] ** 2 + projections[0, 1, i] ** 2)
        twins = 0
        for j in range(i):
            twins += abs(moduli[j] - modulus) < _SAME_PROJECTION
        distinct += twins == 0
        most_repeats = max(most_repeats, twins + 1)
    return distinct, most_repeats


@kernel
def _split_by_channel(
    space: Workspace, count: int, steering: Complexes, split: SplitSteering
) -> int:
    """Put the channels that are zero in every snapshot in each vector's rest; count the others."""
    live = 0
    for k in range(space.dimension):
        power = 0.0
        for i in range(count):
            power += space.columns[k, 0, i] ** 2 + space.columns[k, 1, i] ** 2
        kept = 1.0 if power > 0.0 else 0.0
        live += power > 0.0
        for m in range(steering.shape[0]):
            re, im = steering[m, k].real, steering[m, k].imag
            split.spanned[k, 0, m], split.spanned[k, 1, m] = kept * re, kept * im
            split.rest[k, 0, m], split.rest[k, 1, m] = re - kept * re, im - kept * im
    return live


@kernel
def _split_by_span(space: Workspace, count: int, steering: Complexes, split: SplitSteering) -> int:
    """Take the snapshots' span out of each vector's rest, and return the span's dimension.

    This is modified Gram-Schmidt with column pivoting: the snapshot with the most power left gives
    the next direction, until none has more than _EMPTY.
    """
    size, direction = space.size, split.direction
    remainders, powers = space.whitened, space.products  # the workspace's scratch
    for k in range(size):
        for j in range(0, count, LANES):
            store(remainders, k, j, load(space.columns, k, j))
    for m in range(steering.shape[0]):
        put_column(steering[m], split.rest, m)
    rank = 0
    while rank < space.dimension:
        column_products(remainders, remainders, size, count, powers)
        largest = 0
        for i in range(count):
            if powers[0, 0, i] > powers[0, 0, largest]:
                largest = i
        if powers[0, 0, largest] < _EMPTY:
            break
        scale = 1.0 / math.sqrt(powers[0, 0, largest])
        for k in range(size):
            direction[0, 0, k] = direction[1, 0, k] = scale * remainders[k, 0, largest]
            direction[0, 1, k] = scale * remainders[k, 1, largest]
            direction[1, 1, k] = -direction[0, 1, k]
        remove_direction(direction, size, remainders, count)
        remove_direction(direction, size, split.rest, steering.shape[0])
        rank += 1
    for k in range(space.dimension):
        for m in range(steering.shape[0]):
            split.spanned[k, 0, m] = steering[m, k].real - split.rest[k, 0, m]
            split.spanned[k, 1, m] = steering[m, k].imag - split.rest[k, 1, m]
    return rank


@kernel
def measure_rank(
    space: Workspace, count: int, steering: Complexes, hat: Planar, split: SplitSteering
) -> WindowRank:
    """Describe the loaded window, whose scatter is formed, and split `steering` (M, N).

    The workspace's factor is overwritten, and `hat` (N × N) is scratch.
    """
    distinct, most_repeats = _count_repeats(space, count)
    live, residue = _split_by_channel(space, count, steering, split), 0.0
    factorise(space, _RANK_LOADING)
    rank, _ = hat_traces(space, hat)
    # Too few snapshots also leave directions empty, but the next snapshot may have those. So look
    # further only if the rank, to the nearest whole number, is less than they could give.
    if rank < min(live, distinct) - 0.5:
        span = _split_by_span(space, count, steering, split)
        if span < min(live, distinct):
            live, residue = span, _EMPTY
        else:
            _split_by_channel(space, count, steering, split)
    column_products(split.rest, split.rest, space.size, steering.shape[0], space.products)
    for m in range(steering.shape[0]):
        split.rest_power[m] = space.products[0, 0, m]
    return WindowRank(count, distinct, most_repeats, live, rank, residue)


@kernel
def is_degenerate(window: WindowRank) -> bool:
    """With one direction in all, there is no covariance to estimate."""
    return window.distinct < 2 or window.live < 2
