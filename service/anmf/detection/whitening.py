"""Whitening filters L, with Ĉ⁻¹ = LᴴL, in one form for every estimator.

A filter of order p has a square *head*, which gives the first p + 1 outputs from the first p + 1
samples. The head's last row then slides along the other samples. An autoregression has a low order,
and a full covariance is all head. Kernels hold the head as a planar matrix of its `columns`.

A *planar row* (2, columns) has its real parts first, and zeros after its samples.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import numpy as np

from anmf.detection.compiler import kernel
from anmf.detection.linalg.simd import (
    LANES,
    WIDTH,
    add_inner,
    add_product,
    aligned_zeros,
    broadcast,
    load,
    padded,
    store,
    times_minus_j,
    total,
    zeros_like,
)
from anmf.model.samples import Floats, Integers, Samples


class Whitenings(NamedTuple):
    """Some filters, and the one that each of a list of rows has."""

    columns: Floats  # (filters, p + 1, 2, p + 1 padded) for the highest p, zero outside the head
    orders: Integers  # (filters,)
    place: Integers  # (rows,)

    @classmethod
    def of(cls, matrices: Samples, place: Integers) -> Self:
        """From full matrices L (filters, N, N)."""
        count, size, _ = matrices.shape
        columns = np.zeros((count, size, 2, padded(size)))
        columns[:, :, 0, :size], columns[:, :, 1, :size] = matrices.mT.real, matrices.mT.imag
        return cls(columns, np.full(count, size - 1), place)

    @classmethod
    def white(cls, rows: int) -> Self:
        return cls.of(np.ones((1, 1, 1), np.complex128), np.zeros(rows, np.int64))

    def of_rows(self, rows: Integers) -> list[tuple[Integers, Self]]:
        """As a `Whitener`."""
        return [(rows, self._replace(place=self.place[rows]))]


Whitener = Callable[[Integers], Iterable[tuple[Integers, Whitenings]]]
"""Gives some rows back in batches with their filters, which may be too large to hold at once."""


def planar_rows(count: int, dimension: int) -> Floats:
    """Blank ones, with room for a filter of an order below `WIDTH` to slide past their ends."""
    return aligned_zeros(count, 2, padded(dimension) + 2 * WIDTH, dtype=np.float64)


def as_planar(rows: Samples) -> Floats:
    count, dimension = rows.shape
    planar = planar_rows(count, dimension)
    planar[:, 0, :dimension], planar[:, 1, :dimension] = rows.real, rows.imag
    return planar


@kernel
def _end_row(row: Floats, size: int) -> None:
    store(row, size, zeros_like(row))
    store(row, size + LANES, zeros_like(row))


@kernel
def whiten(columns: Floats, order: int, samples: Floats, size: int, out: Floats) -> None:
    """Lx, from one planar row to another."""
    for t in range(0, order + 1, LANES):
        head = zeros_like(out)
        for k in range(order + 1):
            head = add_product(head, broadcast(samples, k), load(columns, k, t))
        store(out, t, head)
    for t in range(order + 1, size, 2 * LANES):  # two sums at a time keep the multipliers busy
        a = b = zeros_like(out)
        for k in range(order + 1):
            tap, at = broadcast(columns, k, order), t - order + k
            a = add_product(a, tap, load(samples, at))
            b = add_product(b, tap, load(samples, at + LANES))
        store(out, t, a)
        store(out, t + LANES, b)
    _end_row(out, size)


@kernel
def finish_solve(
    columns: Floats, order: int, whitened: Floats, size: int, scratch: Floats, out: Floats
) -> None:
    """Lᴴ times Lx, which is Ĉ⁻¹x."""
    for t in range(0, size + 2 * LANES, LANES):
        store(scratch, t, load(whitened, t))
    for t in range(order + 1):
        scratch[0, t] = scratch[1, t] = 0
    for t in range(0, size, 2 * LANES):
        a = b = zeros_like(out)
        for k in range(order + 1 if order + 1 < size else 0):
            tap, at = broadcast(columns, k, order), t + order - k
            a = add_inner(a, tap, load(scratch, at))
            b = add_inner(b, tap, load(scratch, at + LANES))
        store(out, t, a)
        store(out, t + LANES, b)
    _end_row(out, size)
    for k in range(order + 1):
        head = zeros_like(out)
        for t in range(0, order + 1, LANES):
            head = add_inner(head, load(columns, k, t), load(whitened, t))
        value = total(head)
        out[0, k] += value.real
        out[1, k] += value.imag


@kernel
def whiten_tone(
    columns: Floats, order: int, frequency: float, size: int, vector: Floats, slope: Floats
) -> None:
    """Lp for p[t] = exp(jωt) at ω = 2π·`frequency`, and its derivative by ω.

    Past the head a filter only scales and turns a tone, so the cost does not grow with the order.
    """
    angle = 2 * math.pi * frequency
    turn = complex(math.cos(angle), math.sin(angle))
    for t in range(0, order + 1, LANES):
        value = moment = zeros_like(vector)
        sample = 1 + 0j
        for k in range(order + 1):
            term = load(columns, k, t) * sample
            value, moment, sample = value + term, moment - term * k, sample * turn
        store(vector, t, value)
        store(slope, t, times_minus_j(moment))
    first, leap = order + 1, 1 + 0j
    last = complex(vector[0, order], vector[1, order])
    last_slope = complex(slope[0, order], slope[1, order])
    for k in range(LANES):
        leap *= turn
        one, other = last * leap, (last_slope + last * (1j * (k + 1))) * leap
        vector[0, first + k], vector[1, first + k] = one.real, one.imag
        slope[0, first + k], slope[1, first + k] = other.real, other.imag
    value, moment, rise = load(vector, first), load(slope, first), 1j * LANES * leap
    for t in range(first + LANES, size, LANES):
        value, moment = value * leap, add_product(value * rise, leap, moment)
        store(vector, t, value)
        store(slope, t, moment)
    _end_row(vector, size)
    _end_row(slope, size)
