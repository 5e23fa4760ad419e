"""The peaks of the sums, and where they lie."""

import math

import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import kernel
from anmf.detection.integration.tables import Bins, FrameMaps, Singles
from anmf.detection.integration.threshold import LOWEST_PEAK
from anmf.model.samples import Integers

# A peak that crosses the threshold.
REPORT = np.dtype(
    [
        ("followed", "i8"),  # its place among the followed peaks
        ("rate", "f8"),  # at which clutter peaks as high
        ("centre", "f8", 3),  # its cell, spatial frequency and Doppler
        ("variance", "f8", 3),
        ("ridge", "f8", 2),  # the first and the last of the crossing cells that adjoin it
    ]
)


@kernel
def find_peaks(maps: FrameMaps, bins: Bins, reach: int, peaks: Integers) -> int:
    """List, as places in the flattened map, the sums that are the highest around. Count them."""
    count, cells = 0, maps.sums.shape[1]
    for p in range(len(maps.sums)):
        heights, sums = maps.heights[p], maps.sums[p]
        first = end = count
        for c in range(cells):  # without a branch, which would be mispredicted
            peaks[end] = c
            end += (
                (heights[c] > LOWEST_PEAK)
                & (sums[c] >= sums[min(c + 1, cells - 1)])
                & (sums[c] >= sums[max(c - 1, 0)])
            )
        for k in range(first, end):
            if _is_highest(maps.sums, bins, p, peaks[k], reach):
                peaks[count] = p * cells + peaks[k]
                count += 1
    return count


@kernel
def _is_highest(sums: Singles, bins: Bins, p: int, cell: int, reach: int) -> bool:
    """Of equal sums, the first is."""
    for k in range(bins.sway.start[p], bins.sway.start[p + 1]):
        other = bins.sway.column[k]
        for c in range(max(cell - reach, 0), min(cell + reach + 1, sums.shape[1])):
            earlier = other < p or (other == p and c < cell)
            if sums[other, c] > sums[p, cell] or (earlier and sums[other, c] == sums[p, cell]):
                return False
    return True


@kernel
def describe_peak(
    maps: FrameMaps, bins: Bins, p: int, cell: int, threshold: float, out: NDArray[np.void], at: int
) -> None:
    """Its centre and variance, with the sums around it as log odds, and its ridge."""
    cells, total = maps.sums.shape[1], 0.0
    centre, variance = out[at].centre, out[at].variance
    for axis in range(3):
        centre[axis] = variance[axis] = 0
    for k in range(bins.sway.start[p], bins.sway.start[p + 1]):
        other = bins.sway.column[k]
        for c in range(max(cell - 1, 0), min(cell + 2, cells)):
            odds = math.exp(maps.sums[other, c] - maps.sums[p, cell])
            total += odds
            for axis in range(3):
                offset = float(c - cell)
                if axis:
                    offset = bins.frequency[other, axis - 1] - bins.frequency[p, axis - 1]
                    offset -= np.rint(offset)
                centre[axis] += odds * offset
                variance[axis] += odds * offset * offset
    for axis in range(3):
        mean = centre[axis] / total
        variance[axis] = variance[axis] / total - mean * mean
        centre[axis] = mean + (bins.frequency[p, axis - 1] if axis else cell)
    first = last = cell
    while first > 0 and maps.heights[p, first - 1] > threshold:
        first -= 1
    while last < cells - 1 and maps.heights[p, last + 1] > threshold:
        last += 1
    out[at].ridge[0], out[at].ridge[1] = first, last
