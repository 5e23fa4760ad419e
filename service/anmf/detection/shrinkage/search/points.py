"""The points at which a bin is sampled, and the length or area of the curve through them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from anmf.model.grid import Axis, Grid
from anmf.model.samples import Floats, Integers

# For a resolution cell along each axis. Midway between two points T² is 5% below its peak.
POINTS_PER_CELL = 4


@dataclass(frozen=True)
class BinPoints:
    """Q points in each of M bins, with the edges, and with the bank's own vector in the middle."""

    positions: Floats
    """(M, Q, 2)."""
    shape: tuple[int, ...]
    """Of one bin's points, along the searched axes."""
    white_extents: Floats
    """(M,): each bin's length or area in white noise."""

    @staticmethod
    @lru_cache(maxsize=16)
    def of(grid: Grid) -> "BinPoints":
        spatial, temporal = map(_axis_points, grid.axes)
        pair = np.broadcast_arrays(spatial[:, None, :, None], temporal[None, :, None, :])
        positions = np.stack(pair, axis=-1).reshape(math.prod(grid.shape), -1, 2)
        shape = tuple(size for size in pair[0].shape[2:] if size > 1)
        return BinPoints(positions, shape, np.outer(*map(_white_lengths, grid.axes)).ravel())

    @property
    def offsets(self) -> Integers:
        """From a point to itself and to the next along each axis, and then along both."""
        across = self.shape[-1]
        return np.array([0, 1] if len(self.shape) == 1 else [0, 1, across, across + 1])

    def measure(self, couplings: Floats) -> tuple[Floats, Floats]:
        """The length or area of the curve in B bins, and its longest step between points, (B,).

        `couplings` (B, offsets, Q) is |aᴴa′|² for the curve's points a. The distance between two is
        the angle between them, and an area is summed over triangles.
        """
        squares = couplings.reshape(*couplings.shape[:2], *self.shape).swapaxes(0, 1)
        powers = np.sqrt(squares[0]) + 1e-150

        def angles(offset: int, start: tuple[slice, ...], end: tuple[slice, ...]) -> Floats:
            cosines = squares[offset][..., *start] / (powers[..., *start] * powers[..., *end])
            return np.asarray(np.arccos(np.sqrt(np.minimum(cosines, 1))))

        head, tail, whole = slice(None, -1), slice(1, None), slice(None)
        if len(self.shape) == 1:
            steps = angles(1, (head,), (tail,))
            return steps.sum(axis=-1), steps.max(axis=-1)
        along = angles(1, (whole, head), (whole, tail))
        down = angles(2, (head, whole), (tail, whole))
        diagonal = angles(3, (head, head), (tail, tail))
        upper = _triangle_areas(along[..., :-1, :], down[..., 1:], diagonal)
        lower = _triangle_areas(along[..., 1:, :], down[..., :-1], diagonal)
        return (upper + lower).sum(axis=(-2, -1)), diagonal.max(axis=(-2, -1))


def _axis_points(axis: Axis) -> Floats:
    centre, low, high = axis.centre[:, None], axis.low[:, None], axis.high[:, None]
    if not axis.searched:
        return centre
    half = max(math.ceil((high - low).max() * axis.samples * POINTS_PER_CELL / 2 - 1e-6), 1)
    shares = np.arange(-half, half + 1) / half
    return centre + shares * np.where(shares < 0, centre - low, high - centre)


def _white_lengths(axis: Axis) -> Floats:
    speed = math.pi * math.sqrt((axis.samples**2 - 1) / 3)
    return speed * (axis.high - axis.low) if axis.searched else np.ones(len(axis.centre))


def _triangle_areas(a: Floats, b: Floats, c: Floats) -> Floats:
    """Heron's formula."""
    return np.asarray(np.sqrt(np.maximum((2 * a * b) ** 2 - (a * a + b * b - c * c) ** 2, 0)) / 4)
