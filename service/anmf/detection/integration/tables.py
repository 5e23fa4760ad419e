"""The arrays that the kernels share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anmf.model.samples import Floats, Integers, Mask

Singles = NDArray[np.float32]

CONTRAST_STEPS, HEIGHT_STEPS = 64, 96


class Weights(NamedTuple):
    """A sparse matrix: row p has the entries from `start[p]` up to `start[p + 1]`."""

    start: Integers
    column: Integers
    weight: Singles

    @classmethod
    def of(cls, matrix: Floats | Mask) -> "Weights":
        row, column = matrix.nonzero()
        start = row.searchsorted(np.arange(len(matrix) + 1))
        return cls(start, column.copy(), matrix[row, column].astype(np.float32))


class SumBins(NamedTuple):
    """The P bins in which evidence is added up, about one for each resolution cell of the bank."""

    vectors: Weights
    """The bank vectors of each."""
    frequency: Floats
    """(P, 2): cycles an element and cycles a pulse, or NaN."""
    sway: Weights
    """The chance that a path comes from each bin. These bins hold the same lasting target."""
    ring: Weights
    """The mean over the bins around each. It is empty if there are too few."""
    alike: Weights
    """What a sample from each bin counts for in the statistics of another."""


class Learnt(NamedTuple):
    """Totals over the clutter of recent frames. Stores hold them, in this order."""

    power: Floats
    """(P, 2): each bin's samples, and the sum of their output powers."""
    contrasts: Singles
    """(P, steps): how many of each bin's contrasts fell in each step."""
    moments: Floats
    """(P, 3): each bin's sums: their number, their total, and that of their squared excess."""
    peaks: Floats
    """The peaks in each step of height, and last the bins × cells × frames that held them."""

    @classmethod
    def nothing(cls, bins: int) -> "Learnt":
        contrasts = np.zeros((bins, CONTRAST_STEPS), np.float32)
        return cls(np.zeros((bins, 2)), contrasts, np.zeros((bins, 3)), np.zeros(HEIGHT_STEPS + 1))

    def copy(self) -> "Learnt":
        return Learnt._make(totals.copy() for totals in self)


class FrameMaps(NamedTuple):
    """What is worked out for one frame. The first five are bins × cells."""

    power: Singles
    contrast_step: NDArray[np.uint8]
    sums: Singles
    heights: Singles
    clutter: NDArray[np.bool_]
    evidence: Singles
    """(P, steps): of each step of contrast."""
    mean_power: Floats
    """(P,), like the next two."""
    mean_sum: Floats
    deviation: Floats
    highest: Singles
    """(cells,): the greatest height in each."""
    spare: Singles
    """(2, cells), for any kernel's use."""

    @classmethod
    def blank(cls, bins: int, cells: int) -> "FrameMaps":
        kinds = np.float32, np.uint8, np.float32, np.float32, np.bool_
        maps = [np.empty((bins, cells), kind) for kind in kinds]
        evidence = np.empty((bins, CONTRAST_STEPS), np.float32)
        rows = np.empty((3, cells), np.float32)
        return cls._make([*maps, evidence, *np.empty((3, bins)), rows[0], rows[1:]])


class PathRules(NamedTuple):
    """How one frame's sums are formed and tested."""

    memory: int
    dimension: int
    pfa: float
    """For one bin."""
    reach: int
    """The cells on each side that a target's peak covers."""
    moves: Floats
    """(P,): the cells that a target in each bin has moved since the last frame."""


# A peak of the sums that is followed from frame to frame. Stores hold these bytes.
FOLLOWED = np.dtype(
    [
        ("bin", "<i8"),
        ("cell", "<i8"),
        ("high_frames", "<i8"),  # those in which it was too high to count as clutter at once
        ("high_total", "<f8"),  # of its heights in them
        ("known", "<i8"),  # 1 once it is known to be a target
        ("frames", "<f8"),  # the weight of the frames in the next
        ("snr_total", "<f8"),
        ("absence", "<f8"),  # the log odds that it has left, against that it has only faded
    ]
)
Followed = NDArray[np.void]
