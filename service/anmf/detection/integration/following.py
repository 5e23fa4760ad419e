"""Follow the highest peaks of the sums from frame to frame.

One frame says little of a weak target's strength, so it is averaged here. A high peak may also be a
target or a spike of clutter, and only its future tells. So it is counted as clutter when it ends,
unless it has become a *known target* by then.
"""

import math

import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import kernel
from anmf.detection.integration.tables import Followed, FrameMaps, PathRules, SumBins
from anmf.model.samples import Integers, Mask

NO_SOURCE = -1
# No spike of clutter stays high for this many frames, or memories if that is more.
_LONGEST_SPIKE, _LONGEST_SPIKE_MEMORIES = 128, 4
# A target that fades at random all but never has this absence: one frame in exp(12).
GONE = 12.0


@kernel
def find_sources(
    before: Followed,
    now: Followed,
    bins: SumBins,
    rules: PathRules,
    spare: NDArray[np.int16],
    out: Integers,
) -> None:
    """For each peak, the highest earlier one that it may have come from. `spare` is a map."""
    cells = spare.shape[1]
    for k in range(len(now)):
        spare[now[k].bin, now[k].cell] = NO_SOURCE
    for k in range(len(before) - 1, -1, -1):
        p = before[k].bin
        cell = before[k].cell + int(np.rint(rules.moves[p]))
        for near in range(bins.sway.start[p], bins.sway.start[p + 1]):
            for c in range(max(cell - rules.reach, 0), min(cell + rules.reach + 1, cells)):
                spare[bins.sway.column[near], c] = k
    for k in range(len(now)):
        out[k] = spare[now[k].bin, now[k].cell]


@kernel
def inherit(before: Followed, now: Followed, sources: Integers, continued: Mask) -> None:
    """Each peak takes its source's measurements. Of several, the first continues it."""
    for k in range(len(now)):
        if sources[k] != NO_SOURCE:
            peak, source = now[k], before[sources[k]]
            peak.frames, peak.snr_total, peak.absence = (
                source.frames,
                source.snr_total,
                source.absence,
            )
            if not continued[sources[k]]:
                continued[sources[k]] = True
                peak.high_frames, peak.high_total = source.high_frames, source.high_total
                peak.known = source.known


@kernel
def absence_after(peaks: Followed, k: int, maps: FrameMaps) -> float:
    """Page's cumulative sum, for a power that is exponential with the peak's mean so far.

    A strong target's sums stay high for most of a memory, but by this its leaving shows at once.
    """
    peak = peaks[k]
    usual, power = maps.mean_power[peak.bin], maps.power[peak.bin, peak.cell]
    strength = max(peak.snr_total / max(peak.frames, 1.0) / usual, 0.0)
    against = math.log(1 + strength) - power / usual * strength / (1 + strength)
    return float(max(peak.absence + against, 0.0))


@kernel
def add_frame(now: Followed, maps: FrameMaps, high: float, sure: float, memory: int) -> None:
    longest, kept = max(_LONGEST_SPIKE, _LONGEST_SPIKE_MEMORIES * memory), 1 - 1 / memory
    for k in range(len(now)):
        peak = now[k]
        height, power = maps.heights[peak.bin, peak.cell], maps.power[peak.bin, peak.cell]
        if height > high:
            peak.high_frames += 1
            peak.high_total += height
        if height > sure or peak.high_frames > longest:
            peak.known = 1
        peak.absence = absence_after(now, k, maps)
        peak.frames, peak.snr_total = kept * peak.frames + 1, kept * peak.snr_total + power - 1


@kernel
def clear_around(mask: Mask, bins: SumBins, p: int, cell: int, reach: int) -> None:
    """Clear the places whose sums a peak raises. They lie up to twice as far as it covers."""
    start, column, _ = bins.sway
    for near in range(start[p], start[p + 1]):
        for further in range(start[column[near]], start[column[near] + 1]):
            for c in range(max(cell - 2 * reach, 0), min(cell + 2 * reach + 1, mask.shape[1])):
                mask[column[further], c] = False
