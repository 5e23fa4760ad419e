"""Rows of either precision as one type, so that a kernel is compiled once for both.

A pool is a pair of real arrays (R, 2N), in single and in double precision, of which one is empty.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import kernel, reads
from anmf.model.samples import Floats, Samples

Pool = tuple[NDArray[np.float32], Floats]
POOL = numba.types.Tuple((reads("float32", 2), reads("float64", 2)))


def as_pool(rows: Samples) -> Pool:
    if rows.dtype == np.complex64:
        singles, doubles = rows.view(np.float32), np.empty((0, 0))
    else:
        singles, doubles = np.empty((0, 0), np.float32), rows.view(np.float64)
    singles.flags.writeable = doubles.flags.writeable = False
    return singles, doubles


@kernel
def copy_row(pool: Pool, row: int, out: Floats) -> None:
    """To a planar row."""
    singles, doubles = pool
    for t in range(singles.shape[1] // 2):
        out[0, t], out[1, t] = singles[row, 2 * t], singles[row, 2 * t + 1]
    for t in range(doubles.shape[1] // 2):
        out[0, t], out[1, t] = doubles[row, 2 * t], doubles[row, 2 * t + 1]
