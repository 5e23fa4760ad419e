"""The peaks of the sums, and where they lie."""

import math

import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import kernel
from anmf.detection.integration.tables import FrameMaps, Singles, SumBins
from anmf.detection.integration.threshold import LOWEST_PEAK
from anmf.model.samples import Integers

_TIE, _NO_TIE = np.float32(1e-5), np.float32(0)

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
def find_peaks(maps: FrameMaps, bins: SumBins, reach: int, peaks: Integers) -> int:
    """List, as places in the flattened map, the sums that are the highest around. Count them."""
    start, column, _ = bins.sway
    count, cells, in_bank, around = 0, maps.sums.shape[1], maps.spare[0], maps.spare[1]
    for p in range(len(maps.sums)):
        heights, sums = maps.heights[p], maps.sums[p]
        for c in range(cells):
            in_bank[c] = around[c] = -np.inf
        for k in range(start[p], start[p + 1]):
            # Of equal sums, the one in the earlier bin or cell is the peak.
            _raise_to(in_bank, maps.sums[column[k]], _TIE if column[k] < p else _NO_TIE)
        _raise_to(around, in_bank, _NO_TIE)
        for step in range(1, min(reach + 1, cells)):
            _raise_to(around[step:], in_bank, _TIE)
            _raise_to(around[: cells - step], in_bank[step:], _NO_TIE)
        for c in range(cells):  # without a branch, which would often be mispredicted
            peaks[count] = p * cells + c
            count += (sums[c] >= around[c]) & (heights[c] > LOWEST_PEAK)
    return count


@kernel
def _raise_to(highest: Singles, values: Singles, margin: np.float32) -> None:
    for c in range(len(highest)):
        highest[c] = max(highest[c], values[c] + margin)


@kernel
def describe_peak(
    maps: FrameMaps,
    bins: SumBins,
    p: int,
    cell: int,
    threshold: float,
    out: NDArray[np.void],
    at: int,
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


@kernel
def lower_hill(maps: FrameMaps, bins: SumBins, over: float, to: float, waiting: Integers) -> None:
    """Lower the heights `over` one that are connected to the place `waiting[0]`."""
    cells, count = maps.sums.shape[1], 1
    while count:
        count -= 1
        p, cell = waiting[count] // cells, waiting[count] % cells
        for k in range(bins.sway.start[p], bins.sway.start[p + 1]):
            other = bins.sway.column[k]
            for c in range(max(cell - 1, 0), min(cell + 2, cells)):
                if maps.heights[other, c] > over:
                    maps.heights[other, c] = to
                    maps.sums[other, c] = maps.mean_sum[other] + to * maps.deviation[other]
                    waiting[count], count = other * cells + c, count + 1
