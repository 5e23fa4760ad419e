"""Complex linear algebra on planar matrices, in tiles of four rows by one register.

`simd` describes the planar layout. Every `size` is a multiple of `TILE`, and a matrix is
`size` × `size` unless it has a count of `columns`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import allocating_kernel, kernel
from anmf.detection.linalg.simd import (
    LANES,
    add_inner,
    broadcast,
    load,
    store,
    subtract_inner,
    zeros_like,
)

Reals = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Planar = NDArray[np.float64]

TILE = 4


@kernel
def round_up(value: int, step: int) -> int:
    return (value + step - 1) // step * step


@allocating_kernel
def planar_zeros(rows: int, columns: int) -> Planar:
    """A planar matrix whose registers do not straddle cache lines."""
    width = round_up(columns, LANES)
    if width % 64 == 0:
        width += LANES  # rows a power of two apart compete for the same cache sets
    flat = np.zeros(rows * 2 * width + 8)  # 8 doubles to spare: a cache line has 64 bytes
    skip = (-np.int64(flat.ctypes.data) % 64) // 8
    return flat[skip : skip + rows * 2 * width].reshape((rows, 2, width))


@kernel
def weighted_product(
    left: Planar, weights: Reals, right: Planar, depth: int, i: int, j: int, out: Planar
) -> None:
    """The tile at (i, j) of leftᴴ · diag(weights) · right, summed over `depth` rows."""
    r0 = r1 = r2 = r3 = zeros_like(out)
    for k in range(depth):
        row = load(right, k, j) * weights[k]
        r0 = add_inner(r0, broadcast(left, k, i), row)
        r1 = add_inner(r1, broadcast(left, k, i + 1), row)
        r2 = add_inner(r2, broadcast(left, k, i + 2), row)
        r3 = add_inner(r3, broadcast(left, k, i + 3), row)
    store(out, i, j, r0)
    store(out, i + 1, j, r1)
    store(out, i + 2, j, r2)
    store(out, i + 3, j, r3)


@kernel
def upper_gram(rows: Planar, weights: Reals, count: int, size: int, out: Planar) -> None:
    """The upper triangle of rowsᴴ · diag(weights) · rows."""
    for i in range(0, size, TILE):
        for j in range(i // LANES * LANES, size, LANES):
            weighted_product(rows, weights, rows, count, i, j, out)


@kernel
def mirror_upper(matrix: Planar, size: int) -> None:
    """Complete a Hermitian matrix from its upper triangle."""
    for i in range(size):
        for j in range(i):
            matrix[i, 0, j] = matrix[j, 0, i]
            matrix[i, 1, j] = -matrix[j, 1, i]


@kernel
def adjoint(matrix: Planar, size: int, out: Planar) -> None:
    """out = matrixᴴ"""
    for i in range(size):
        for j in range(size):
            out[i, 0, j] = matrix[j, 0, i]
            out[i, 1, j] = -matrix[j, 1, i]


@kernel
def column_products(left: Planar, right: Planar, size: int, columns: int, out: Planar) -> None:
    """out[0, j] = left[:, j]ᴴ right[:, j]"""
    for j in range(0, columns, LANES):
        total = zeros_like(out)
        for k in range(size):
            total = add_inner(total, load(left, k, j), load(right, k, j))
        store(out, 0, j, total)


@kernel
def _substitute(
    factor: Planar, pivots: Reals, source: Planar, i: int, j: int, loading: float, out: Planar
) -> None:
    """The tile at (i, j) of forward substitution, which is also a step of Cholesky's method.

        out_k = (source_k − Σ_{l<k} conj(U_lk) out_l) / U_kk

    A `loading` of zero or more marks a diagonal tile of the factorisation itself, which finds its
    pivots as it goes.
    """
    r0, r1 = load(source, i, j), load(source, i + 1, j)
    r2, r3 = load(source, i + 2, j), load(source, i + 3, j)
    for k in range(i):
        row = load(out, k, j)
        r0 = subtract_inner(r0, broadcast(factor, k, i), row)
        r1 = subtract_inner(r1, broadcast(factor, k, i + 1), row)
        r2 = subtract_inner(r2, broadcast(factor, k, i + 2), row)
        r3 = subtract_inner(r3, broadcast(factor, k, i + 3), row)
    for k in range(i, i + TILE):
        if loading >= 0.0:
            store(out, k, j, r0)
            pivots[k] = 1.0 / math.sqrt(out[k, 0, k] + loading)
        row = r0 * pivots[k]
        store(out, k, j, row)
        # The rows still to be finished move up, so that the next one is always r0.
        if k + 1 < i + TILE:
            r0 = subtract_inner(r1, broadcast(factor, k, k + 1), row)
        if k + 2 < i + TILE:
            r1 = subtract_inner(r2, broadcast(factor, k, k + 2), row)
        if k + 3 < i + TILE:
            r2 = subtract_inner(r3, broadcast(factor, k, k + 3), row)


@kernel
def cholesky(matrix: Planar, loading: float, size: int, factor: Planar, pivots: Reals) -> None:
    """Factor matrix + loading·I as UᴴU: U above the diagonal, 1 / diag U in `pivots`.

    Reads the upper triangle. A matrix that is not positive definite gives NaN.
    """
    for i in range(0, size, TILE):
        diagonal = i // LANES * LANES
        for j in range(diagonal, size, LANES):
            _substitute(factor, pivots, matrix, i, j, loading if j == diagonal else -1.0, factor)


@kernel
def whiten(
    factor: Planar, pivots: Reals, source: Planar, size: int, columns: int, out: Planar
) -> None:
    """out = U⁻ᴴ source. `out` may be `source`."""
    for j in range(0, columns, LANES):
        for i in range(0, size, TILE):
            _substitute(factor, pivots, source, i, j, -1.0, out)


@kernel
def back_substitute(factor: Planar, pivots: Reals, vector: Complexes) -> None:
    """Replace `vector` (N,) by U⁻¹ times it. After `whiten`, that completes a solve with UᴴU."""
    for i in range(vector.size - 1, -1, -1):
        total = vector[i]
        for k in range(i + 1, vector.size):
            total -= complex(factor[i, 0, k], factor[i, 1, k]) * vector[k]
        vector[i] = total * pivots[i]


@kernel
def remove_direction(direction: Planar, size: int, matrix: Planar, columns: int) -> None:
    """matrix ← (I − uuᴴ) matrix. The two rows of `direction` are the unit vector u and conj(u)."""
    for j in range(0, columns, LANES):
        along = zeros_like(matrix)
        for k in range(size):
            along = add_inner(along, broadcast(direction, 0, k), load(matrix, k, j))
        for k in range(size):
            rest = subtract_inner(load(matrix, k, j), broadcast(direction, 1, k), along)
            store(matrix, k, j, rest)
