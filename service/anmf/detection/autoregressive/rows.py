"""Rows of the pool, each prepared once for all the windows that hold it."""

import math

import numpy as np
from numpy.typing import NDArray

from anmf.detection.autoregressive.filters import predictors
from anmf.detection.autoregressive.workspace import Filter, PreparedRows
from anmf.detection.compiler import as_variable, inlined_kernel, kernel
from anmf.detection.linalg.simd import (
    LANES,
    WIDTH,
    add_inner,
    broadcast,
    load,
    store,
    subtract_inner,
    total,
    zeros_like,
)
from anmf.detection.pools import Pool, copy_row
from anmf.model.samples import Floats

# A row's own prediction error measures its texture. A higher order would leave it few samples.
_OWN_ORDER = 3


@kernel
def read_row(pool: Pool, row: int, out: Floats) -> float:
    """Copy a row to `out` (2, N), over the scale that is returned. That is 0 for a blank row."""
    singles, doubles = pool
    size = max(singles.shape[1], doubles.shape[1]) // 2
    copy_row(pool, row, out)
    if len(singles):  # in double precision, no power of a single-precision number overflows
        energy = 0.0
        for t in range(size):
            energy += out[0, t] ** 2 + out[1, t] ** 2
        scale = math.sqrt(energy / size)
    else:
        scale = 0.0
        for t in range(size):
            scale += abs(out[0, t]) / (2 * size) + abs(out[1, t]) / (2 * size)
    if scale > 0:
        scale = max(scale, 1e-305)
        inverse = 1 / scale
        for t in range(size):
            out[0, t] *= inverse
            out[1, t] *= inverse
    return scale


@inlined_kernel
def _lag_products(model: Filter, size: int, out: Floats) -> None:
    """Φ[i, j] = Σₜ x[t + i]·conj x[t + j] over the runs of one row, plus Φ[P − j, P − i].

    Only the first entry of a diagonal is a full sum. Each next one gains a term and loses one.
    Φ[j + lag, j] passes through matrix[j, lag].
    """
    signal, matrix, order = model.signal, model.matrix, len(model.taps) - 1
    runs = size - order
    for t in range(0, runs, LANES):
        store(signal.part, t, load(signal.samples, t))
    store(signal.part, runs, zeros_like(signal.part))
    for lag in range(0, order + 1, 4):  # four sums at a time keep the multipliers busy
        a = b = c = d = zeros_like(signal.part)
        for t in range(0, runs, LANES):
            earlier = load(signal.part, t)
            a = add_inner(a, earlier, load(signal.samples, t + lag))
            b = add_inner(b, earlier, load(signal.samples, t + lag + 1))
            c = add_inner(c, earlier, load(signal.samples, t + lag + 2))
            d = add_inner(d, earlier, load(signal.samples, t + lag + 3))
        for k, value in enumerate((total(a), total(b), total(c), total(d))):
            at = np.uint64(lag + k)
            matrix[0, 0, at], matrix[0, 1, at] = value.real, value.imag
    for lag in range(0, order + 1, LANES):
        entry = load(matrix, 0, lag)
        for j in range(order - lag):
            gained, lost = (
                broadcast(signal.samples, runs + j),
                broadcast(signal.samples, j),
            )
            entry = add_inner(entry, gained, load(signal.samples, runs + j + lag))
            entry = subtract_inner(entry, lost, load(signal.samples, j + lag))
            store(matrix, j + 1, lag, entry)
    place, one = np.uint64(0), np.uint64(1)
    for diagonal in range(order + 1):  # unsigned indices need no check for wrapping
        at, near, far = np.uint64(diagonal), np.uint64(0), np.uint64(order - diagonal)
        while np.int64(near) <= np.int64(far):
            out[place] = matrix[near, 0, at] + matrix[far, 0, at]
            out[place + one] = matrix[near, 1, at] + matrix[far, 1, at]
            place, near, far = place + one + one, near + one, far - one


@inlined_kernel
def _prepare(rows: PreparedRows, slot: int, size: int, scale: float, model: Filter) -> None:
    """Fill a slot from the row in `model.signal`, which has been divided by `scale`."""
    x, products, sums = model.signal.samples, rows.products[slot], model.signal.scratch
    matrix, highest = model.matrix, len(model.taps) - 1
    _lag_products(model, size, products)
    order = min(_OWN_ORDER, size // 4)
    each = 1 / (2 * (size - highest) * (highest + 1 - order))
    # The covariance of a low order sums runs of each diagonal of Φ, and their mirror images.
    for k in range(order + 1):
        run = zeros_like(matrix)
        for j in range(k, k + highest + 1 - order):
            run += load(matrix, j, 0)
        store(sums, k * LANES, run * each)
    for m in range(order + 1):  # what the last fit left would grow from row to row
        store(matrix, m, 0, zeros_like(matrix))
    for m in range(order + 1):
        for k in range(m + 1):
            forward, backward = np.uint64(k * LANES + m - k), np.uint64((order - m) * LANES + m - k)
            re, im = sums[0, forward] + sums[0, backward], sums[1, forward] + sums[1, backward]
            matrix[m, 0, k] = matrix[k, 0, m] = re
            matrix[m, 1, k], matrix[k, 1, m] = im, -im
    predictors(matrix, order + 1, model.errors)
    error = model.errors[order]
    rows.log_scale[slot] = 2 * math.log(scale) + math.log(error)
    rows.log_predictability[slot] = math.log(model.errors[0] / model.errors[order])
    rows.fingerprint[slot] = rows.log_scale[slot] + x[0, 0] + 0.7 * x[1, size - 1]
    inverse = 1 / error
    for k in range(len(products)):
        products[k] *= inverse
    inverse = math.sqrt(inverse)
    for t in range(size):
        rows.samples[slot, 2 * t] = x[0, t] * inverse
        rows.samples[slot, 2 * t + 1] = x[1, t] * inverse


@kernel
def gather_window(
    rows: PreparedRows, pool: Pool, index: NDArray[np.int32], size: int, model: Filter
) -> int:
    """List a window's slots in `rows.window`, and count them. Blank and repeated rows have none."""
    # Slots are taken in turn. Those that this window's new rows may take count as lost already.
    slots, count = len(rows.row_in) - 1, 0
    oldest = rows.prepared[0] + len(index) - slots
    for row in index:
        if row < 0:
            continue
        bits = row & (len(rows.slot_of) - 1)
        slot = rows.slot_of[bits]
        if rows.row_in[slot] != row or rows.turn[slot] < oldest:
            scale = read_row(pool, as_variable(row), model.signal.samples)
            if scale == 0:
                continue
            slot = rows.slot_of[bits] = 1 + rows.prepared[0] % slots
            rows.row_in[slot], rows.turn[slot] = row, rows.prepared[0]
            rows.prepared[0] += 1
            _prepare(rows, slot, size, scale, model)
        fingerprint = rows.fingerprint[slot]
        bits = int(fingerprint * 1e12) & (len(rows.seen) - 1)
        twin = rows.seen[bits]
        if not (twin < count and rows.fingerprint[rows.window[twin]] == fingerprint):
            rows.window[count], rows.seen[bits] = slot, count
            count += 1
    for k in range(count, -(-count // WIDTH) * WIDTH):
        rows.window[k] = 0
    return count
