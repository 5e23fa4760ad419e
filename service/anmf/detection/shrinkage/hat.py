"""f̂, and its terms from a Cholesky factor, which is cheaper than a spectrum.

With Σ = UᴴU, the *hat matrix* H = U⁻ᴴ (Σ − λI) U⁻¹ has the eigenvalues h_j = 1 − ρ/e_j. It is
formed from the scatter, since I − λΣ⁻¹ cancels near ρ = 1. See "Choosing ρ" in
docs/reference/method.md.
"""

import math
from typing import NamedTuple

import numpy as np

from anmf.detection.compiler import allocating_kernel, kernel
from anmf.detection.linalg.matrices import (
    TILE,
    Planar,
    Reals,
    adjoint,
    column_products,
    mirror_upper,
    planar_zeros,
    weighted_product,
    whiten,
)
from anmf.detection.linalg.simd import LANES
from anmf.detection.shrinkage.workspace import Workspace

# s₁ is zero for a steering vector orthogonal to every snapshot. Below this share of tr H it is
# rounding error.
LEAST_SHARE = 1e-14
LEAST_NORM = 1e-100  # stands in for pᴴΣ⁻¹p when no part of p is spanned


class Hat(NamedTuple):
    matrix: Planar  # N × N: H
    mapped: Planar  # N × M: H times the whitened steering vectors
    ones: Reals  # (N,): the weights of a plain product


@allocating_kernel
def make_hat(size: int, vectors: int) -> Hat:
    return Hat(planar_zeros(size, size), planar_zeros(size, vectors), np.ones(size))


@kernel
def hat_traces(space: Workspace, hat: Planar) -> tuple[float, float]:
    """Form H (N × N) from the present factor, and return tr H and tr H²."""
    size = space.size
    mirror_upper(space.scatter, size)
    whiten(space.factor, space.pivots, space.scatter, size, size, space.whitened)
    adjoint(space.whitened, size, hat)
    whiten(space.factor, space.pivots, hat, size, size, hat)
    column_products(hat, hat, size, size, space.products)
    trace = trace2 = 0.0
    for k in range(size):
        trace += hat[k, 0, k]
        trace2 += space.products[0, 0, k]
    return trace, trace2


@kernel
def gain(norm: float, explained: float, trace: float, distinct: int) -> float:
    """f̂ = a k² (tr Ĉ / N − ρ) / (N s₁), in which the scale of Σ makes the bracket 1.

    For a unit steering vector p, `norm` is pᴴΣ⁻¹p, which is a/N, and `explained` is s₁ times that.
    k = 1 − tr H / n. This is the paper's f̂ for either estimator, written by eigenvalues.
    """
    norm = max(norm, LEAST_NORM)
    return norm * (1.0 - trace / distinct) ** 2 / max(explained / norm, LEAST_SHARE * trace)


@kernel
def log_gains(space: Workspace, hat: Hat, steering: Planar, distinct: int, out: Reals) -> float:
    """Fill `out` (M,) with ln f̂ of the present factor, for `steering` (N × M). Returns tr H.

    With z = U⁻ᴴp, the terms of `gain` are zᴴz and zᴴHz.
    """
    size, whitened, products, vectors = space.size, space.whitened, space.products, out.size
    trace, _ = hat_traces(space, hat.matrix)
    whiten(space.factor, space.pivots, steering, size, vectors, whitened)
    for j in range(0, vectors, LANES):
        for i in range(0, size, TILE):
            weighted_product(hat.matrix, hat.ones, whitened, size, i, j, hat.mapped)
    column_products(whitened, whitened, size, vectors, products)
    for m in range(vectors):  # until the next loop, `out` holds zᴴz
        out[m] = products[0, 0, m]
    column_products(whitened, hat.mapped, size, vectors, products)
    for m in range(vectors):
        out[m] = math.log(gain(out[m], products[0, 0, m], trace, distinct))
    return trace
