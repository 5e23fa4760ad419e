"""Which tones are one target's, and which are to be nulled in each other's rows."""

import math

import numba
import numpy as np

from anmf.detection.compiler import entry_point, reads, writes
from anmf.detection.measurement.tones import Tones
from anmf.model.resolution import SAME_TARGET_COSINE
from anmf.model.samples import Floats, Integers

# In resolution cells. From here on no tone has `SAME_TARGET_COSINE` with another.
_UNLIKE = 0.7


def cosines(cell: Integers, tones: Tones, *, reach: float = math.inf) -> Floats:
    """(P, P): how alike each pair of tones is, from 0 to 1.

    A pair may get 0 if it is not one target's, or if its cells are more than `reach` apart.
    """
    if len(tones.ramps) > 1:
        steering = tones.steering()
        return np.asarray(np.abs(steering @ steering.conj().T) / steering.shape[1])
    found, extents = np.zeros((len(cell), len(cell))), tones.ramps[0, :, -1] + 1
    fill_cosines(tones.frequency, extents, cell, cell.argsort(), float(reach), found)
    return found


def strongest_others(
    cell: Integers, tones: Tones, power: Floats, reach: int, most: int
) -> Integers:
    """(P, `most`): the strongest other tones within `reach` cells, each target once, then −1."""
    others, order = np.full((len(cell), most), -1), cell.argsort(kind="stable")
    spans = cell[order].searchsorted(cell[:, np.newaxis] + (-reach, reach + 1))
    choose_others(cosines(cell, tones, reach=2 * reach), order, spans, power, others)
    return others


@entry_point(
    reads("float64", 2),
    reads("float64", 1),
    reads("int64", 1),
    reads("int64", 1),
    numba.float64,
    writes("float64", 2),
    allocates=False,
)
def fill_cosines(
    frequency: Floats, extents: Floats, cell: Integers, order: Integers, reach: float, out: Floats
) -> None:
    """Tones of one kind have a Dirichlet kernel along each axis. `order` sorts the cells."""
    for first in range(len(order)):
        i = np.uint64(order[first])
        for second in range(first, len(order)):
            j, cosine = np.uint64(order[np.uint64(second)]), 1.0
            if cell[j] - cell[i] > reach:
                break
            for axis in range(len(extents)):
                apart, extent = frequency[i, axis] - frequency[j, axis], extents[axis]
                angle = math.pi * abs(apart - np.floor(apart + 0.5))
                if angle * extent > math.pi * _UNLIKE:
                    break
                if angle > 0:
                    cosine *= math.sin(angle * extent) / (extent * math.sin(angle))
            else:
                out[i, j] = out[j, i] = cosine


@entry_point(
    reads("float64", 2),
    reads("int64", 1),
    reads("int64", 2),
    reads("float64", 1),
    writes("int64", 2),
    allocates=False,
)
def choose_others(
    cosine: Floats, order: Integers, spans: Integers, power: Floats, others: Integers
) -> None:
    """Each row chooses from its span of `order`."""
    for row in range(len(others)):
        for place in range(others.shape[1]):
            best, strongest = -1, 0.0
            for tone in order[spans[row, 0] : spans[row, 1]]:
                if power[tone] > strongest:
                    distinct = cosine[row, tone] < SAME_TARGET_COSINE
                    for earlier in range(place):
                        distinct &= cosine[others[row, earlier], tone] < SAME_TARGET_COSINE
                    if distinct:
                        best, strongest = tone, power[tone]
            if best < 0:
                break
            others[row, place] = best
