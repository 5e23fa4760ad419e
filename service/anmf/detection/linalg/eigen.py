"""The eigenvalues of a Hermitian matrix, and the power of given vectors on each eigenvector.

Householder reflections make the matrix tridiagonal, and implicit QL steps make it diagonal, as in
EISPACK's htridi and imtql2. Both act on the given vectors directly, so the eigenvectors are never
formed. The absolute tolerances suit a matrix whose trace is about its dimension.
"""

import math
from typing import NamedTuple

import numpy as np

from anmf.detection.compiler import allocating_kernel, kernel
from anmf.detection.linalg.matrices import Planar, Reals, mirror_upper, planar_zeros
from anmf.detection.linalg.simd import (
    LANES,
    add_inner,
    broadcast,
    load,
    store,
    subtract_inner,
    zeros_like,
)

# The rows of `reflector`: u, conj(u), conj(Au − ½ u uᴴAu), and a phase.
_U, _U_CONJ, _W_CONJ, _PHASE = range(4)
# Dropping a coupling can move even the weakest eigenvalue by its full size, so only rounding
# error may go.
_NEGLIGIBLE = 2e-16  # of the two diagonal elements beside it
_NEGLIGIBLE_ALONE = 1e-17  # where those are themselves rounding error
_MOST_SWEEPS = 30  # for each eigenvalue; two is usual
# Other tiny constants below only keep a square from underflowing.


class Spectrum(NamedTuple):
    eigenvalues: Reals  # (N,), in no order; on the way, the tridiagonal form's diagonal
    powers: Reals  # (M, N): by vector and eigenvalue
    couplings: Reals  # (N,): scratch for the tridiagonal form's off-diagonal
    reflector: Planar  # 4 × N: scratch


@allocating_kernel
def make_spectrum(dimension: int, vectors: int) -> Spectrum:
    return Spectrum(
        np.zeros(dimension),
        np.zeros((vectors, dimension)),
        np.zeros(dimension),
        planar_zeros(4, dimension),
    )


@kernel
def _make_reflector(matrix: Planar, k: int, size: int, reflector: Planar) -> complex:
    """Make the I − uuᴴ that clears column k below its subdiagonal, and return what that becomes."""
    power = 0.0
    for i in range(k + 1, size):
        power += matrix[k, 0, i] ** 2 + matrix[k, 1, i] ** 2
    if power < 1e-60:
        return 0j
    lead = complex(matrix[k, 0, k + 1], -matrix[k, 1, k + 1])
    length, modulus = math.sqrt(power), math.sqrt(lead.real**2 + lead.imag**2)
    shift = lead * (length / modulus) if modulus > 1e-100 else complex(length, 0.0)
    matrix[k, 0, k + 1] += shift.real
    matrix[k, 1, k + 1] -= shift.imag
    scale = 1.0 / math.sqrt(power + length * modulus)
    for j in range((k + 1) // LANES * LANES, size, LANES):
        store(reflector, _U_CONJ, j, load(matrix, k, j) * scale)
    for i in range(k + 1, size):
        reflector[_U, 0, i] = reflector[_U_CONJ, 0, i]
        reflector[_U, 1, i] = -reflector[_U_CONJ, 1, i]
    return -shift


@kernel
def _reflect(
    matrix: Planar, first: int, size: int, reflector: Planar, columns: Planar, count: int
) -> None:
    """Reflect the block A from `first` on from both sides, and the columns from the left.

    With w = Au − ½ u uᴴAu, the block becomes A − uwᴴ − wuᴴ.
    Lanes to the left of the block fill with values that nothing reads.
    """
    start = first // LANES * LANES
    for j in range(start, size, LANES):
        total = zeros_like(columns)
        for i in range(first, size):
            total = add_inner(total, broadcast(reflector, _U, i), load(matrix, i, j))
        store(reflector, _W_CONJ, j, total)
    for j in range(0, count, LANES):
        total = zeros_like(columns)
        for i in range(first, size):
            total = add_inner(total, broadcast(reflector, _U, i), load(columns, i, j))
        for i in range(first, size):
            u = broadcast(reflector, _U_CONJ, i)
            store(columns, i, j, subtract_inner(load(columns, i, j), u, total))
    form = 0.0
    for i in range(first, size):
        form += reflector[_W_CONJ, 0, i] * reflector[_U_CONJ, 0, i]
        form += reflector[_W_CONJ, 1, i] * reflector[_U_CONJ, 1, i]
    for j in range(start, size, LANES):
        w = load(reflector, _W_CONJ, j) - load(reflector, _U_CONJ, j) * (0.5 * form)
        store(reflector, _W_CONJ, j, w)
    for j in range(start, size, LANES):
        u, w = load(reflector, _U_CONJ, j), load(reflector, _W_CONJ, j)
        for i in range(first, size):
            row = subtract_inner(load(matrix, i, j), broadcast(reflector, _U_CONJ, i), w)
            store(matrix, i, j, subtract_inner(row, broadcast(reflector, _W_CONJ, i), u))


@kernel
def _tridiagonalise(matrix: Planar, columns: Planar, count: int, spectrum: Spectrum) -> None:
    """Find the real tridiagonal form QᴴAQ, and replace the columns by Qᴴ times them."""
    size, reflector = spectrum.eigenvalues.size, spectrum.reflector
    phase = 1.0 + 0.0j  # turns the rows, so that every coupling is real
    for k in range(size):
        spectrum.eigenvalues[k] = matrix[k, 0, k]
        coupling = _make_reflector(matrix, k, size, reflector)
        spectrum.couplings[k] = math.sqrt(coupling.real**2 + coupling.imag**2)
        if spectrum.couplings[k] > 0.0:
            _reflect(matrix, k + 1, size, reflector, columns, count)
            phase *= coupling * (1.0 / spectrum.couplings[k])
            reflector[_PHASE, 0, 0], reflector[_PHASE, 1, 0] = phase.real, phase.imag
            for j in range(0, count, LANES):
                turned = add_inner(
                    zeros_like(columns), broadcast(reflector, _PHASE, 0), load(columns, k + 1, j)
                )
                store(columns, k + 1, j, turned)
        else:
            phase = 1.0 + 0.0j


@kernel
def _sweep(d: Reals, e: Reals, first: int, last: int, columns: Planar, count: int) -> None:
    """One QL step with Wilkinson's shift, on the block from `first` to `last`.

    `d` is the diagonal and `e` the off-diagonal. A chain of Givens rotations, which turn the
    columns too, runs from the block's foot to its head.
    """
    g = (d[first + 1] - d[first]) / (2.0 * e[first])
    g = d[last] - d[first] + e[first] / (g + math.copysign(math.sqrt(g * g + 1.0), g))
    sine, cosine, carried = 1.0, 1.0, 0.0
    for i in range(last - 1, first - 1, -1):
        f, b = sine * e[i], cosine * e[i]
        square = f * f + g * g
        e[i + 1] = math.sqrt(square)
        if square < 1e-280:
            d[i + 1] -= carried
            e[i + 1] = e[last] = 0.0
            return
        inverse = e[i + 1] * (1.0 / square)  # the division need not wait for the root
        sine, cosine = f * inverse, g * inverse
        g = d[i + 1] - carried
        r = (d[i] - g) * sine + 2.0 * cosine * b
        carried = sine * r
        d[i + 1] = g + carried
        g = cosine * r - b
        for j in range(0, count, LANES):
            upper, lower = load(columns, i, j), load(columns, i + 1, j)
            store(columns, i, j, upper * cosine - lower * sine)
            store(columns, i + 1, j, lower * cosine + upper * sine)
    d[first] -= carried
    e[first], e[last] = g, 0.0


@kernel
def decompose(matrix: Planar, columns: Planar, count: int, spectrum: Spectrum) -> bool:
    """Fill `spectrum` for the first `count` columns, and say whether QL converged.

    Reads the upper triangle of `matrix` (N × N). It and `columns` (N × M) are overwritten.
    """
    d, e = spectrum.eigenvalues, spectrum.couplings
    mirror_upper(matrix, d.size)
    _tridiagonalise(matrix, columns, count, spectrum)
    sweeps = 0
    for first in range(d.size - 1):
        while True:
            last = first
            while (
                abs(e[last]) > _NEGLIGIBLE * (abs(d[last]) + abs(d[last + 1])) + _NEGLIGIBLE_ALONE
            ):
                last += 1
                if last == d.size - 1:
                    break
            if last == first:
                break
            _sweep(d, e, first, last, columns, count)
            sweeps += 1
            if sweeps > _MOST_SWEEPS * d.size:
                return False
    for j in range(d.size):
        d[j] = max(d[j], 0.0)
        for m in range(count):
            spectrum.powers[m, j] = columns[j, 0, m] ** 2 + columns[j, 1, m] ** 2
    return True
