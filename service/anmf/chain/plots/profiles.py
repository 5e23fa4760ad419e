"""Many filters run over the same rows of a frame, as one product of matrices."""

import numpy as np

from anmf.detection.threads import map_runs
from anmf.detection.windows import Windows
from anmf.model.samples import Integers, Samples

# For one product of a sample with a weight. Reading the sample costs as much as so many of them.
_PRODUCT_SECONDS, _READING = 1.5e-10, 4


def range_profiles(frame: Samples, pointing: Samples, weights: Samples, scale: float) -> Samples:
    """(P, cells): each cell (E, N), summed with each `pointing` (P, E) and its `weights` (P, N)."""
    profiles = np.empty((len(weights), len(frame)), np.complex128)
    # The frame's own precision, so that it is not copied.
    weights = weights.astype(frame.dtype)

    def work(run: slice) -> None:
        outputs = _filtered(frame[run], weights, scale)
        profiles[:, run] = (outputs @ pointing[..., np.newaxis])[..., 0]

    map_runs(work, len(frame), _seconds(frame.size, len(weights)))
    return profiles


def training_outputs(windows: Windows, cell: Integers, weights: Samples, scale: float) -> Samples:
    """(P, n, E): the rows of each cell's window, summed over the pulses with `weights` (P, N)."""
    index, (_, length, size), pulses = windows.index[cell], windows.shape, weights.shape[1]
    outputs = np.empty((len(cell), length, size // pulses), np.complex128)
    weights = weights.astype(windows.rows.dtype)
    # The cells of a block share their window.
    edges = np.flatnonzero(np.r_[True, (index[1:] != index[:-1]).any(axis=1), True]).tolist()

    def work(run: slice) -> None:
        for first, last in zip(edges[run], edges[1:][run], strict=True):
            rows = windows.gather(cell[first : first + 1]).reshape(length, -1, pulses)
            outputs[first:last] = _filtered(rows, weights[first:last], scale)

    groups = len(edges) - 1
    map_runs(work, groups, groups * _seconds(length * size, len(cell) / groups))
    return outputs


def _filtered(rows: Samples, weights: Samples, scale: float) -> Samples:
    """(P, rows, E), from rows (E, N)."""
    outputs = (weights @ rows.reshape(-1, rows.shape[2]).T).astype(np.complex128, copy=False)
    parts = outputs.view(np.float64)
    with np.errstate(over="ignore"):
        parts *= scale
    return outputs.reshape(len(weights), *rows.shape[:2])


def _seconds(samples: int, filters: float) -> float:
    return _PRODUCT_SECONDS * samples * (filters + _READING)
