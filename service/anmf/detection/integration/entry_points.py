"""The three compiled parts of a frame's step. NumPy does the logarithms and sorting between."""

import math
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import entry_point, kernel, reads, writes
from anmf.detection.integration import evidence, following, paths, threshold
from anmf.detection.integration.peaks import REPORT, describe_peak, find_peaks, lower_hill
from anmf.detection.integration.tables import (
    CONTRAST_STEPS,
    FOLLOWED,
    Followed,
    FrameMaps,
    Learnt,
    PathRules,
    Singles,
    SumBins,
    Weights,
)
from anmf.model.samples import Floats, Integers, Mask

SUM_STEP = 1 / 256
"""Sums are kept as whole multiples of this, which halves what a store has to write."""

_LARGEST_SUM = 80.0  # of either sign; single precision holds its exponential
# Sums are held at this many times the threshold's height, to fall soon when a target goes.
_CEILING = 1.5
# Where a target has plainly gone, the high sums around it fall to this share of a high one.
_WHEN_GONE = 0.5
# Peaks are followed from this many times the wanted rate, and are surely targets from this rate.
_FOLLOWED, _SURE_RATE = 30.0, 1e-7
# Until there is a threshold: a high and a sure height, which noise has at about 1e-4 and 1e-7.
_HIGH_AT_FIRST, _SURE_AT_FIRST = 6.0, 9.5
# A peak that has been high in more frames than this, and than half a memory, is likely a target.
_LIKELY_FRAMES = 4.0
# What is learnt of the clutter covers this many memories, or enough for this many in one cell. A
# memory counts as this many frames at least.
_LEARNT_MEMORIES, _LEARNT_IN_ONE_CELL, _SHORTEST_MEMORY = 32.0, 1024.0, 16


class Following(NamedTuple):
    """The followed peaks of two frames, the highest first, and what becomes of them."""

    before: Followed
    continued: Mask
    """For each of `before`. False on entry."""
    now: Followed
    """With only their places on entry."""
    sources: Integers
    """For each of `now`."""
    reports: NDArray[np.void]

    @classmethod
    def of(cls, before: Followed, places: Integers, cells: int) -> "Following":
        now, count = np.zeros(len(places), FOLLOWED), len(places)
        now["bin"], now["cell"] = np.divmod(places, cells)
        continued = np.zeros(len(before), bool)
        return cls(before.copy(), continued, now, np.empty_like(places), np.empty(count, REPORT))


_WEIGHTS = Weights.of(np.ones((1, 1)))
_BINS = numba.typeof(SumBins(_WEIGHTS, np.empty((1, 2)), _WEIGHTS, _WEIGHTS, _WEIGHTS))
_LEARNT, _MAPS = numba.typeof(Learnt.nothing(1)), numba.typeof(FrameMaps.blank(1, 1))
_RULES = numba.typeof(PathRules(1, 1, 1.0, 1, np.empty(1)))
_FOLLOWING = numba.typeof(Following.of(np.empty(0, FOLLOWED), np.empty(0, np.int64), 1))
_SHARED = _LEARNT, _BINS, _RULES, _MAPS, reads("boolean", 1)


@entry_point(*_SHARED, reads("float64", 2), writes("float32", 2), allocates=False)
def weigh_frame(
    learnt: Learnt,
    bins: SumBins,
    rules: PathRules,
    maps: FrameMaps,
    tested: Mask,
    statistic: Floats,
    odds: Singles,
) -> None:
    """It leaves `sums` and `evidence` in need of their logarithms."""
    evidence.output_powers(statistic, tested, bins, rules.dimension, maps.power)
    evidence.contrast_steps(learnt, bins, maps)
    evidence.shares_as_high(learnt, bins, maps.evidence)
    paths.follow_moves(odds, rules.moves, bins, maps.spare[0], maps.sums)


@entry_point(*_SHARED, writes("float64", 1), writes("int64", 1), allocates=False)
def list_peaks(
    learnt: Learnt,
    bins: SumBins,
    rules: PathRules,
    maps: FrameMaps,
    tested: Mask,
    log_rates: Floats,
    peaks: Integers,
) -> tuple[int, float]:
    """The number of peaks, and the height from which they are to be followed."""
    paths.add_evidence(maps, rules.memory)
    threshold.fill_heights(learnt, bins, tested, rules.memory, maps)
    tail = threshold.measure_tail(learnt.peaks, maps.sums.size, rules.memory, log_rates)
    lowest = _HIGH_AT_FIRST
    if not math.isnan(tail.measured_to):
        lowest = min(tail.measured_to, threshold.height_at(tail, log_rates, _FOLLOWED * rules.pfa))
    return find_peaks(maps, bins, rules.reach, peaks), lowest


@entry_point(
    *_SHARED,
    writes("float64", 1),
    writes("int64", 1),
    numba.int64,
    _FOLLOWING,
    numba.boolean,
    writes("int16", 2),
    allocates=False,
)
def judge_peaks(
    learnt: Learnt,
    bins: SumBins,
    rules: PathRules,
    maps: FrameMaps,
    free: Mask,
    log_rates: Floats,
    peaks: Integers,
    peak_count: int,
    followed: Following,
    full: bool,
    steps: NDArray[np.int16],
) -> int:
    """Learn from the `free` cells, write the sums to keep, and count the reports.

    Only `full` sums are learnt. The count is −1 with no threshold. It overwrites `peaks`.
    """
    now, memory, places = followed.now, rules.memory, maps.sums.size
    tail = threshold.measure_tail(learnt.peaks, places, memory, log_rates)
    high, sure = _HIGH_AT_FIRST, _SURE_AT_FIRST
    if not math.isnan(tail.measured_to):
        high, sure = tail.measured_to, threshold.height_at(tail, log_rates, _SURE_RATE)
    following.find_sources(followed.before, now, bins, rules, steps, followed.sources)
    following.inherit(followed.before, now, followed.sources, followed.continued)
    following.add_frame(now, maps, high, sure, memory)

    for p in range(len(steps)):  # the highest contrast is a target's from its first frame on
        for c in range(len(free)):
            maps.clutter[p, c] = free[c] & (maps.contrast_step[p, c] < CONTRAST_STEPS - 1)
    for k in range(len(now)):
        if now[k].known or now[k].high_frames > max(memory / 2, _LIKELY_FRAMES):
            following.clear_around(maps.clutter, bins, now[k].bin, now[k].cell, rules.reach)
    memories = max(_LEARNT_MEMORIES, _LEARNT_IN_ONE_CELL / len(free))
    kept = 1 - 1 / (memories * max(memory, _SHORTEST_MEMORY))
    evidence.learn_contrasts(learnt, maps, kept)
    if full:
        threshold.learn_moments(learnt, maps, kept)
        _count_peaks(learnt, maps, free, peaks[:peak_count], followed, high)
        if math.isnan(tail.measured_to):
            tail = threshold.measure_tail(learnt.peaks, places, memory, log_rates)

    count, limit = -1, math.inf
    if not math.isnan(tail.measured_to):
        count, limit = 0, threshold.height_at(tail, log_rates, rules.pfa)
    for k in range(len(now)):
        p, cell = now[k].bin, now[k].cell
        if maps.heights[p, cell] > limit and now[k].absence <= following.GONE:
            describe_peak(maps, bins, p, cell, limit, followed.reports, count)
            followed.reports[count].followed = k
            followed.reports[count].rate = threshold.rate_at(tail, log_rates, maps.heights[p, cell])
            count += 1
    if count >= 0:
        _lower_gone(maps, bins, followed, min(high, limit), peaks)
    _keep_sums(maps, _CEILING * limit, steps)
    return count


@kernel
def _count_peaks(
    learnt: Learnt, maps: FrameMaps, free: Mask, peaks: Integers, followed: Following, high: float
) -> None:
    """The frame's low peaks, and the high ones that have ended, at their mean heights."""
    for place in peaks:
        p, c = place // len(free), place % len(free)
        if maps.clutter[p, c] and maps.heights[p, c] <= high:
            threshold.count_peak(learnt, float(maps.heights[p, c]), 1.0)
    for k in range(len(followed.before)):
        peak = followed.before[k]
        if peak.high_frames and free[peak.cell] and not (peak.known or followed.continued[k]):
            threshold.count_peak(
                learnt, peak.high_total / peak.high_frames, float(peak.high_frames)
            )


@kernel
def _lower_gone(
    maps: FrameMaps, bins: SumBins, followed: Following, high: float, spare: Integers
) -> None:
    """A peak that has ended is judged where it was, since it may have slid along a broad hill.

    No later frame can add to its absence, so half as much will do.
    """
    now, before, cells = followed.now, followed.before, maps.sums.shape[1]
    for k in range(len(now)):
        if now[k].absence > following.GONE:
            spare[0] = now[k].bin * cells + now[k].cell
            lower_hill(maps, bins, high, _WHEN_GONE * high, spare)
    for k in range(len(before)):
        if (
            not followed.continued[k]
            and following.absence_after(before, k, maps) > following.GONE / 2
        ):
            spare[0] = before[k].bin * cells + before[k].cell
            lower_hill(maps, bins, high, _WHEN_GONE * high, spare)


@kernel
def _keep_sums(maps: FrameMaps, ceiling: float, steps: NDArray[np.int16]) -> None:
    for p in range(len(steps)):
        highest = np.float32(min(maps.mean_sum[p] + ceiling * maps.deviation[p], _LARGEST_SUM))
        row, sums = steps[p], maps.sums[p]
        for c in range(len(sums)):
            held = max(min(sums[c], highest), np.float32(-_LARGEST_SUM))
            row[c] = np.rint(held * np.float32(1 / SUM_STEP))


ENTRY_POINTS = weigh_frame, list_peaks, judge_peaks
