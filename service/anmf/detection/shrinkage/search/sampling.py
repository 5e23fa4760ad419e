"""The kernels of the search, which whiten many steering vectors for every cell."""

import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import as_variable, entry_point, kernel, reads, writes
from anmf.detection.linalg.matrices import (
    TILE,
    Complexes,
    Planar,
    Reals,
    column_products,
    planar_zeros,
    weighted_product,
    whiten,
)
from anmf.detection.linalg.simd import LANES, add_inner, broadcast, load, store, zeros_like
from anmf.detection.shrinkage.fits import FITS, NO_FIT, Fits, restore_fit, restore_window
from anmf.detection.shrinkage.hat import hat_traces, make_hat
from anmf.detection.shrinkage.workspace import make_workspace, put_column

_BATCH_COLUMNS = 96  # whitened at a time, so that they stay in the processor's cache
_TINY = 1e-200  # keeps a division finite for a zero vector


@kernel
def _cosines(columns: Planar, count: int, norms: Planar, v: Planar, y: int, out: Planar) -> None:
    """out[0, 0, j] = |columns[:, j]ᴴ v[:, y]|² / norms[0, 0, j]"""
    for j in range(0, count, LANES):
        total = zeros_like(out)
        for k in range(columns.shape[0]):
            total = add_inner(total, load(columns, k, j), broadcast(v, k, y))
        store(out, 0, j, total)
    for j in range(count):
        out[0, 0, j] = (out[0, 0, j] ** 2 + out[0, 1, j] ** 2) / (norms[0, 0, j] + _TINY)


@kernel
def _next_fit(chosen: NDArray[np.int32], after: int) -> int:
    """The least of `chosen` above `after`, or NO_FIT."""
    following = NO_FIT
    for fit in chosen:
        if fit > after and (following == NO_FIT or fit < following):
            following = fit
    return following


@entry_point(
    FITS,
    reads("int32", 2),
    reads("complex128", 3),
    reads("complex128", 4),
    reads("complex128", 3),
    reads("int64", 1),
    writes("float64", 4),
    writes("float64", 4),
)
def sample_bins(
    fits: Fits,
    chosen: NDArray[np.int32],
    windows: Complexes,
    points: Complexes,
    primaries: Complexes,
    offsets: NDArray[np.int64],
    t2: Reals,
    couplings: Reals,
) -> None:
    """Sample Q points in each bin under its fit in `chosen` (C, M), and skip bins with NO_FIT.

    `windows` is (C, n, N), `primaries` (C, K, N), and `points` (C, M, Q, N), or (1, M, Q, N) for
    all cells alike. `t2` (C, K, M, Q) gets T². `couplings` (C, O, M, Q) gets |zᴴHz′|², where z is a
    whitened unit point and z′ the one each of O `offsets` further on in the bin. Without offsets H
    is not formed, which halves the time.
    """
    cells, length, dimension = windows.shape
    bins, per_bin, tests = points.shape[1], points.shape[2], primaries.shape[1]
    batch = max(_BATCH_COLUMNS // per_bin, 1)
    room = (batch + 1) * per_bin + LANES  # an offset reads past the last point
    space = make_workspace(dimension, length, room)
    size, products, hat = space.size, space.products, make_hat(space.size, room)
    z, norms = planar_zeros(size, room), planar_zeros(as_variable(1), room)
    given, v = planar_zeros(size, tests), planar_zeros(size, tests)
    powers, members = planar_zeros(as_variable(1), tests), np.zeros(batch, np.int64)
    for cell in range(cells):
        own, fit = points[min(cell, len(points) - 1)], _next_fit(chosen[cell], as_variable(NO_FIT))
        if fit == NO_FIT:
            continue
        count = restore_window(space, fits, windows[cell])
        for y in range(tests):
            put_column(primaries[cell, y], given, y)
        while fit != NO_FIT:
            restore_fit(space, fits, fit, count)
            if offsets.size:
                hat_traces(space, hat.matrix)
            whiten(space.factor, space.pivots, given, size, tests, v)
            column_products(v, v, size, tests, powers)
            m = 0
            while m < bins:
                found = 0
                while m < bins and found < batch:
                    if chosen[cell, m] == fit:
                        for q in range(per_bin):
                            put_column(own[m, q], z, found * per_bin + q)
                        members[found] = m
                        found += 1
                    m += 1
                width = found * per_bin
                whiten(space.factor, space.pivots, z, size, width, z)
                column_products(z, z, size, width, norms)
                for y in range(tests):
                    _cosines(z, width, norms, v, y, products)
                    for j in range(width):
                        square = products[0, 0, j] / (powers[0, 0, y] + _TINY)
                        t2[cell, y, members[j // per_bin], j % per_bin] = min(square, 1.0)
                for j in range(0, width if offsets.size else 0, LANES):
                    for i in range(0, size, TILE):
                        weighted_product(hat.matrix, hat.ones, z, size, i, j, hat.mapped)
                for o in range(offsets.size):
                    for j in range(0, width, LANES):
                        total = zeros_like(z)
                        for k in range(size):
                            further = load(hat.mapped, k, j + offsets[o])
                            total = add_inner(total, load(z, k, j), further)
                        store(products, 0, j, total)
                    for j in range(width):
                        square = products[0, 0, j] ** 2 + products[0, 1, j] ** 2
                        square /= norms[0, 0, j] * norms[0, 0, j + offsets[o]] + _TINY
                        couplings[cell, o, members[j // per_bin], j % per_bin] = square
            fit = _next_fit(chosen[cell], fit)


@kernel
def _project_out(source: Planar, column: int, target: Planar, place: int) -> float:
    """Take from one column its part along another, and return the power taken."""
    along, power = 0.0j, _TINY
    for k in range(source.shape[0]):
        direction = complex(source[k, 0, column], source[k, 1, column])
        along += direction.conjugate() * complex(target[k, 0, place], target[k, 1, place])
        power += direction.real**2 + direction.imag**2
    along *= 1.0 / power
    for k in range(source.shape[0]):
        part = along * complex(source[k, 0, column], source[k, 1, column])
        target[k, 0, place] -= part.real
        target[k, 1, place] -= part.imag
    return (along.real**2 + along.imag**2) * power


@entry_point(
    FITS,
    reads("int32", 1),
    reads("complex128", 3),
    reads("complex128", 3),
    reads("complex128", 3),
    reads("complex128", 3),
    writes("float64", 3),
)
def pursue_tones(
    fits: Fits,
    chosen: NDArray[np.int32],
    windows: Complexes,
    lattice: Complexes,
    primaries: Complexes,
    guesses: Complexes,
    out: Reals,
) -> None:
    """Orthogonal matching pursuit of each whitened primary (C, K, N), under the fits `chosen` (C,).

    `out` (C, K, 1 + steps) gets the share of the primary's power that tones explain: first its own
    of `guesses` (C, K, N), alone, and then one by one those of `lattice`, (C, G, N) or (1, G, N).
    """
    cells, length, dimension = windows.shape
    tones, tests, steps = lattice.shape[1], out.shape[1], out.shape[2] - 1
    space = make_workspace(dimension, length, tones)
    size, z, scores = space.size, space.whitened, space.products
    given, norms = planar_zeros(size, tones), planar_zeros(as_variable(1), tones)
    v, basis = planar_zeros(size, 2 * tests), planar_zeros(size, steps)
    powers = planar_zeros(as_variable(1), 2 * tests)
    for cell in range(cells):
        for j in range(tones if cell < len(lattice) else 0):
            put_column(lattice[cell, j], given, j)
        for y in range(tests):
            put_column(primaries[cell, y], v, y)
            put_column(guesses[cell, y], v, tests + y)
        restore_fit(
            space, fits, as_variable(chosen[cell]), restore_window(space, fits, windows[cell])
        )
        whiten(space.factor, space.pivots, given, size, tones, z)
        whiten(space.factor, space.pivots, v, size, 2 * tests, v)
        column_products(z, z, size, tones, norms)
        column_products(v, v, size, 2 * tests, powers)
        for y in range(tests):
            out[cell, y, 0] = _project_out(v, y, v, tests + y) / (powers[0, 0, tests + y] + _TINY)
            for step in range(steps):
                _cosines(z, tones, norms, v, y, scores)
                best = 0
                for j in range(tones):
                    if scores[0, 0, j] > scores[0, 0, best]:
                        best = j
                for k in range(size):
                    basis[k, 0, step], basis[k, 1, step] = z[k, 0, best], z[k, 1, best]
                for earlier in range(step):
                    _project_out(basis, earlier, basis, step)
                out[cell, y, 1 + step] = _project_out(basis, step, v, y) / (powers[0, 0, y] + _TINY)


@entry_point(
    FITS,
    reads("int32", 1),
    reads("complex128", 3),
    writes("complex128", 3),
    writes("complex128", 3),
)
def restore_whitenings(
    fits: Fits, chosen: NDArray[np.int32], windows: Complexes, whitener: Complexes, hat: Complexes
) -> None:
    """W = U⁻ᴴ and H, each (P, N, N), of the fits `chosen` (P,) with their windows (P, n, N).

    An empty `hat` is left out.
    """
    _, length, dimension = windows.shape
    space = make_workspace(dimension, length, dimension)
    size, inverse = space.size, space.whitened
    identity, planar_hat = planar_zeros(size, size), planar_zeros(size, size)
    for k in range(size):
        identity[k, 0, k] = 1.0
    for at in range(chosen.size):
        restore_fit(space, fits, as_variable(chosen[at]), restore_window(space, fits, windows[at]))
        if len(hat):
            hat_traces(space, planar_hat)
        whiten(space.factor, space.pivots, identity, size, size, inverse)
        for i in range(dimension):
            for j in range(dimension):
                whitener[at, i, j] = complex(inverse[i, 0, j], inverse[i, 1, j])
                if len(hat):
                    hat[at, i, j] = complex(planar_hat[i, 0, j], planar_hat[i, 1, j])


ENTRY_POINTS = sample_bins, pursue_tones, restore_whitenings
