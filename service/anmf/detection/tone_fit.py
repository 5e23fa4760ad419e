"""The fit of tones to a snapshot, for both searches and for the measurement of plots.

A snapshot is y = Σₖ αₖ p(θₖ) + clutter of covariance Ĉ, where each θₖ has A frequencies. At given
frequencies the amplitudes are the least-squares ones, under ⟨u, v⟩ = uᴴĈ⁻¹v. With d = αₖ ∂p/∂θ for
every frequency, and the tones projected out of d and y, one Gauss-Newton step is

    J = Re⟨d, d⟩,    step = J⁻¹ Re⟨d, y⟩

and σ²J⁻¹/2 is the frequencies' Cramér-Rao bound in clutter of power σ². Callers choose where tones
start, how far they may step and when to stop.

A *basis* (K + K·A + 1, N) has the K tones, their slopes ∂p/∂θ tone by tone, and then y. Its *duals*
are Ĉ⁻¹ times it, or the basis itself if that is whitened already.
"""

from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import entry_point, kernel, reads, writes
from anmf.model.samples import Floats, Samples

Complexes = NDArray[np.complex128]

# A vector may be zero or repeated, so the diagonal is loaded: by this share of each of its entries,
# and by the second share of the largest.
_LOADING, _COMMON_LOADING = 1e-13, 1e-19
_TINY = 1e-150


@kernel
def inner(a: Complexes, b: Complexes) -> complex:
    """aᴴb"""
    re = im = 0.0
    for t in range(len(a)):
        re += a[t].real * b[t].real + a[t].imag * b[t].imag
        im += a[t].real * b[t].imag - a[t].imag * b[t].real
    return complex(re, im)


@kernel
def _eliminate(matrix: Complexes, count: int) -> None:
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
        for j in range(len(matrix)):
            matrix[k, j] *= inverse
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]


@kernel
def fit_tones(
    basis: Complexes, duals: Complexes, tones: int, linear: Complexes, newton: Complexes
) -> None:
    """Fill two square matrices, of the basis's length and of that less the `tones`.

    `linear` gets, in the tones' rows, (PᴴĈ⁻¹P)⁻¹ and then their part in each slope and in y, which
    is α. Its other rows get the inner products with the tones projected out. `newton` gets J⁻¹
    with the step beside it, and in its last corner the energy that is left after the step.
    """
    size = len(basis)
    for i in range(size):
        for j in range(i + 1):
            linear[i, j] = inner(duals[i], basis[j])
            linear[j, i] = linear[i, j].conjugate()
    _eliminate(linear, tones)
    slopes = size - 1 - tones
    axes = slopes // tones
    for i in range(slopes + 1):
        left = linear[i // axes, size - 1].conjugate() if i < slopes else 1 + 0j
        for j in range(slopes + 1):
            right = linear[j // axes, size - 1] if j < slopes else 1 + 0j
            newton[i, j] = (left * linear[tones + i, tones + j] * right).real
    _eliminate(newton, slopes)


@entry_point(
    reads("complex128", 3),
    reads("complex128", 3),
    numba.int64,
    writes("complex128", 3),
    writes("complex128", 3),
    allocates=False,
)
def fit_snapshots(
    basis: Complexes, duals: Complexes, tones: int, linear: Complexes, newton: Complexes
) -> None:
    for row in range(len(basis)):
        fit_tones(basis[row], duals[row], tones, linear[row], newton[row])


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
    def of(cls, basis: Samples, duals: Samples, tones: int) -> "ToneFit":
        """From a basis and its duals for each snapshot."""
        count, size, _ = basis.shape
        linear, newton = (np.empty((count, n, n), complex) for n in (size, size - tones))
        given = (np.ascontiguousarray(each, complex) for each in (basis, duals))
        fit_snapshots(*given, tones, linear, newton)
        shape, diagonal = (count, tones, (size - 1) // tones - 1), newton.real.diagonal(0, 1, 2)
        return cls(
            amplitudes=linear[:, :tones, -1],
            inverse_gram=linear[:, :tones, :tones],
            steps=newton[:, :-1, -1].real.reshape(shape),
            variances=diagonal[:, :-1].reshape(shape) / 2,
            energy_left=diagonal[:, -1],
        )
