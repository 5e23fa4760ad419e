"""The fit of tones to a snapshot, for both searches and for the measurement of plots.

A snapshot is y = Σₖ αₖ p(θₖ) + clutter of covariance Ĉ, where each θₖ has A frequencies. At given
frequencies the amplitudes are the least-squares ones, under ⟨u, v⟩ = uᴴĈ⁻¹v. With d = αₖ ∂p/∂θ for
every frequency, and the tones projected out of d and y, one Gauss-Newton step is

    J = Re⟨d, d⟩,    step = J⁻¹ Re⟨d, y⟩

and σ²J⁻¹/2 is the frequencies' Cramér-Rao bound in clutter of power σ². Callers choose where tones
start, how far they may step and when to stop.

A *basis* has K + K·A + 1 whitened rows: the K tones, their slopes ∂p/∂θ tone by tone, and then y.
Kernels take them as planar rows.
"""

from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import entry_point, inlined_kernel, kernel, reads, writes
from anmf.detection.linalg.simd import LANES, add_inner, add_product, load, store, total, zeros_like
from anmf.detection.whitening import as_planar
from anmf.model.samples import Floats, Samples

Complexes = NDArray[np.complex128]

# A vector may be zero or repeated, so the diagonal is loaded: by this share of each of its entries,
# and by the second share of the largest.
_LOADING, _COMMON_LOADING = 1e-13, 1e-19
_TINY = 1e-150


@kernel
def inner(a: Floats, b: Floats, size: int) -> complex:
    """aᴴb"""
    even = odd = zeros_like(a)
    for t in range(0, size, 2 * LANES):
        even = add_inner(even, load(a, t), load(b, t))
        odd = add_inner(odd, load(a, t + LANES), load(b, t + LANES))
    value: complex = total(even + odd)
    return value


@kernel
def add_row(out: Floats, factor: complex, row: Floats, size: int) -> None:
    for t in range(0, size, LANES):
        store(out, t, add_product(load(out, t), factor, load(row, t)))


@kernel
def three_inners(
    rows: Floats, row: int, others: tuple[int, int, int], size: int
) -> tuple[complex, complex, complex]:
    """⟨row, other⟩ with three others, which take no longer than one would."""
    a = b = c = zeros_like(rows)
    for t in range(0, size, LANES):
        own = load(rows, row, t)
        a = add_inner(a, own, load(rows, others[0], t))
        b = add_inner(b, own, load(rows, others[1], t))
        c = add_inner(c, own, load(rows, others[2], t))
    return total(a), total(b), total(c)


@kernel
def fill_gram(basis: Floats, count: int, size: int, gram: Complexes) -> None:
    """The lower triangle of the inner products of the first `count` rows."""
    for i in range(count):
        for j in range(0, i + 1, 3):
            second, third = min(j + 1, i), min(j + 2, i)
            products = three_inners(basis, i, (j, second, third), size)
            gram[i, j], gram[i, second], gram[i, third] = products


@inlined_kernel
def _eliminate(matrix: Complexes, size: int, count: int) -> None:
    """Gauss-Jordan elimination of the first `count` rows of a Gram matrix, in place:

    [A  B]    becomes    [A⁻¹     A⁻¹B      ]
    [Bᴴ D]               [−BᴴA⁻¹  D − BᴴA⁻¹B]
    """
    largest = 0.0
    for k in range(count):
        largest = max(largest, abs(matrix[k, k].real))
    for k in range(count):
        matrix[k, k] = abs(matrix[k, k].real) * (1 + _LOADING) + _COMMON_LOADING * largest + _TINY
    for k in range(count):
        inverse, matrix[k, k] = 1 / matrix[k, k].real, 1
        for j in range(size):
            matrix[k, j] = complex(matrix[k, j].real * inverse, matrix[k, j].imag * inverse)
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]


@inlined_kernel
def fit_tones(linear: Complexes, tones: int, axes: int, newton: Complexes) -> None:
    """From the lower triangle of a basis's Gram matrix in `linear`. Both matrices may be larger.

    `linear` gets, in the tones' rows, (PᴴĈ⁻¹P)⁻¹ and then their part in each slope and in y, which
    is α. Its other rows get the inner products with the tones projected out. `newton` gets J⁻¹
    with the step beside it, and in the corner below that the energy that is left after the step.
    """
    slopes = tones * axes
    last = tones + slopes
    for i in range(last + 1):
        for j in range(i):
            linear[j, i] = linear[i, j].conjugate()
    _eliminate(linear, last + 1, tones)
    for i in range(slopes + 1):
        left = linear[i // axes, last].conjugate() if i < slopes else 1 + 0j
        for j in range(i + 1):
            right = linear[j // axes, last] if j < slopes else 1 + 0j
            newton[i, j] = newton[j, i] = (left * linear[tones + i, tones + j] * right).real
    _eliminate(newton, slopes + 1, slopes)


@entry_point(
    reads("float64", 4),
    numba.int64,
    numba.int64,
    writes("complex128", 3),
    writes("complex128", 3),
    allocates=False,
)
def fit_snapshots(
    bases: Floats, size: int, tones: int, linear: Complexes, newton: Complexes
) -> None:
    count = bases.shape[1]
    for row in range(len(bases)):
        fill_gram(bases[row], count, size, linear[row])
        fit_tones(linear[row], tones, (count - 1) // tones - 1, newton[row])


class ToneFit(NamedTuple):
    """Of P snapshots."""

    amplitudes: Complexes
    """(P, K): α."""
    inverse_gram: Complexes
    """(P, K, K): the covariance of α, over σ²."""
    steps: Floats
    """(P, K, A)."""
    variances: Floats
    """(P, K, A): those of the frequencies, over σ²."""
    energy_left: Floats
    """(P,): of y, after the step."""

    @classmethod
    def of(cls, basis: Samples, tones: int) -> "ToneFit":
        """From a basis (P, K + K·A + 1, N) for each snapshot."""
        count, size, dimension = basis.shape
        linear, newton = (np.empty((count, n, n), complex) for n in (size, size - tones))
        planar = as_planar(basis.reshape(-1, dimension))
        fit_snapshots(
            planar.reshape(count, size, *planar.shape[1:]), dimension, tones, linear, newton
        )
        shape, diagonal = (count, tones, (size - 1) // tones - 1), newton.real.diagonal(0, 1, 2)
        return cls(
            amplitudes=linear[:, :tones, -1],
            inverse_gram=linear[:, :tones, :tones],
            steps=newton[:, :-1, -1].real.reshape(shape),
            variances=diagonal[:, :-1].reshape(shape) / 2,
            energy_left=diagonal[:, -1],
        )
