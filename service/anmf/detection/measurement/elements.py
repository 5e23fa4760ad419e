"""Weighted sums in some cells of a frame, in double precision and with no copy of the cells."""

import numba
import numpy as np

from anmf.detection.compiler import as_variable, entry_point, reads, writes
from anmf.detection.linalg.simd import LANES, load, store
from anmf.detection.pools import POOL, Pool, as_pool, copy_row
from anmf.detection.threads import map_runs
from anmf.detection.tone_fit import add_row, inner
from anmf.detection.whitening import as_planar, planar_rows
from anmf.model.samples import Floats, Integers, Samples

_SAMPLE_SECONDS = 1e-9


def sum_elements(frame: Samples, cell: Integers, weights: Samples, scale: float) -> Floats:
    """Planar rows: each `cell` of a frame (cells, E, N), summed with its weights (P, E)."""
    rows = planar_rows(len(cell), frame.shape[2])
    _sum(frame, cell, scale, rows, np.ascontiguousarray(weights), over_pulses=False)
    return rows


def sum_pulses(frame: Samples, cell: Integers, weights: Samples, scale: float) -> Samples:
    """(P, E): likewise, with weights (P, N)."""
    outputs = np.empty((len(cell), frame.shape[1]), np.complex128)
    _sum(frame, cell, scale, as_planar(weights.conj()), outputs, over_pulses=True)
    return outputs


def _sum(
    frame: Samples,
    cell: Integers,
    scale: float,
    by_pulse: Floats,
    by_element: Samples,
    *,
    over_pulses: bool,
) -> None:
    _, elements, size = frame.shape
    pool = as_pool(np.ascontiguousarray(frame).reshape(-1, size))

    def work(run: slice) -> None:
        held = planar_rows(elements, size)
        sum_cells(pool, cell[run], size, scale, over_pulses, held, by_pulse[run], by_element[run])

    map_runs(work, len(cell), _SAMPLE_SECONDS * by_element.size * size)


@entry_point(
    POOL,
    reads("int64", 1),
    numba.int64,
    numba.float64,
    numba.boolean,
    writes("float64", 3),
    writes("float64", 3),
    writes("complex128", 2),
    allocates=False,
)
def sum_cells(
    pool: Pool,
    cell: Integers,
    size: int,
    scale: float,
    over_pulses: bool,
    held: Floats,
    by_pulse: Floats,
    by_element: Samples,
) -> None:
    """Of the last two, one gets the sums. The other has the weights, conjugated if planar."""
    elements = len(held)
    for at in range(len(cell)):
        for element in range(elements):
            row = held[element]
            if at == 0 or cell[at] != cell[at - 1]:
                copy_row(pool, as_variable(cell[at] * elements + element), row)
                for t in range(0, size, LANES):
                    store(row, t, load(row, t) * scale)
            if over_pulses:
                by_element[at, element] = inner(by_pulse[at], row, size)
            else:
                add_row(by_pulse[at], by_element[at, element], row, size)
