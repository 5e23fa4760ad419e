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


def cosines(tones: Tones, cell: Integers, reach: float = math.inf) -> Floats:
    """(P, P): how alike each pair of tones is, from 0 to 1.

    A pair may get 0 if it is not one target's, or if its cells are more than `reach` apart.
    """
    if len(tones.ramps) > 1:
        steering = tones.steering()
        return np.asarray(np.abs(steering @ steering.conj().T) / steering.shape[1])
    found = np.zeros((len(cell), len(cell)))
    fill_cosines(tones.frequency, tones.ramps[0, :, -1] + 1, cell, float(reach), found)
    return found


@entry_point(
    reads("float64", 2),
    reads("float64", 1),
    reads("int64", 1),
    numba.float64,
    writes("float64", 2),
    allocates=False,
)
def fill_cosines(
    frequency: Floats, extents: Floats, cell: Integers, reach: float, out: Floats
) -> None:
    """Tones of one kind have a Dirichlet kernel along each axis."""
    for i in range(len(cell)):
        for j in range(i + 1):
            if abs(cell[i] - cell[j]) > reach:
                continue
            cosine = 1.0
            for axis in range(len(extents)):
                apart, extent = frequency[i, axis] - frequency[j, axis], extents[axis]
                angle = math.pi * abs(apart - np.floor(apart + 0.5))
                if angle * extent > math.pi * _UNLIKE:
                    cosine = 0.0
                elif angle > 0:
                    cosine *= math.sin(angle * extent) / (extent * math.sin(angle))
            if cosine:
                out[i, j] = out[j, i] = cosine


@entry_point(
    reads("float64", 2),
    reads("int64", 1),
    numba.int64,
    reads("float64", 1),
    writes("int64", 2),
    allocates=False,
)
def choose_others(
    cosine: Floats, cell: Integers, reach: int, power: Floats, others: Integers
) -> None:
    """For each tone, the strongest others within `reach` cells, each target once, and then −1."""
    for row in range(len(cell)):
        for place in range(others.shape[1]):
            best, strongest = -1, 0.0
            for tone in range(len(cell)):
                if abs(cell[tone] - cell[row]) <= reach and power[tone] > strongest:
                    distinct = cosine[row, tone] < SAME_TARGET_COSINE
                    for earlier in range(place):
                        distinct &= cosine[others[row, earlier], tone] < SAME_TARGET_COSINE
                    if distinct:
                        best, strongest = tone, power[tone]
            if best < 0:
                break
            others[row, place] = best
