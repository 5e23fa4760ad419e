"""Keep detected rows out of training, but not for ever.

A clear detection starts a *hit run* in its cell, and the cell's rows are held back while the run
is positive. Each later frame confirms the run or counts against it. A run that passes
`exclusion_frames` turns negative, and climbs back to zero while a whole window of rows joins
whatever they hold.

A window that gets no rows ages, and drifting clutter then crosses in it frame after frame. Such
crossings wander in Doppler, where those of a target stay put, so they do not confirm a run. A weak
target that is missed still comes near the threshold at its Doppler, which counts less against it.

A lone hit may as well be a spike of clutter, and a window that never gets one cannot foresee the
next. So where the estimator bears a few targets among its rows, a run's first row does join, unless
its hit is certain. The cell is tested without its newest row for as long as the run lasts.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from anmf.chain.feedback import is_clutter_change
from anmf.chain.state import Records
from anmf.config.channel import ChannelConfig
from anmf.detection.scans import Peaks, Scan
from anmf.detection.windows import NO_ROW, Windows
from anmf.model.grid import bank_grid, wrapped
from anmf.model.samples import Floats, Integers, Mask

# P-values. Holding back false alarms makes windows look calmer than the clutter, which breeds more
# of them. So a hit has to pass the first to start a run, and the second to confirm one.
_STARTING, _CONFIRMING = 1e-4, 1e-3
# A hit this strong confirms a run at any Doppler, so a target may manoeuvre.
_CERTAIN = 1e-12
# With neighbours a cell never learns its own target, and only a strong one hides others. Holding
# back weaker hits would leave a patch of rough clutter with no training like itself.
_MASKING = 1e-9
# A frame with no hit is a near miss if the run's bin passes this.
_NEAR_MISS = 5e-3
# In bins: three times the error of the Doppler that is measured of the weakest target.
_SAME_DOPPLER = 0.3
# A target that joins its window in one missed frame is soon learnt, and then missed for good. So a
# confirming frame earns one credit, any other costs some, and the run ends below zero.
_MOST_CREDIT, _NEAR_MISS_COST, _MISS_COST = 8, 1, 2


class HitRuns(NamedTuple):
    """One of each for every cell."""

    frames: Integers
    credit: Integers
    doppler: Floats
    """The running mean of the confirming hits'; NaN where the bank is not searched in Doppler."""

    @classmethod
    def of(cls, records: Records) -> "HitRuns":
        return cls(records["hit_run"], records["hit_credit"], records["hit_doppler"])


def held_back(runs: HitRuns, config: ChannelConfig) -> Mask:
    """The cells whose rows join no window."""
    doubtful = (runs.frames == 1) & (runs.credit == 0) & _first_hit_joins(config)
    return np.asarray((runs.frames > 0) & ~doubtful)


def without_first_hits(windows: Windows, runs: HitRuns, config: ChannelConfig) -> Windows:
    """The windows to test a frame against. A run's first row is the last that joined."""
    running = runs.frames > 0
    if not (_first_hit_joins(config) and running.any()):
        return windows
    index = windows.index.copy()
    index[running, 0], index[running, 1:] = NO_ROW, windows.index[running, :-1]
    return Windows(windows.rows, index)


def _first_hit_joins(config: ChannelConfig) -> bool:
    return config.traits.bears_targets_in_training and not config.training.neighbours


def next_hit_runs(
    runs: HitRuns, scan: Scan, scored: Mask, confined: Callable[[], Mask], config: ChannelConfig
) -> HitRuns:
    """Only the cells that were `scored` in this frame change.

    `confined` marks the cells that stand far out of the frame, and so are no part of new clutter.
    """
    peaks = scan.peaks
    if not len(peaks.row) and not runs.frames.any():
        return runs
    running = runs.frames > 0
    hit, doppler = _hits(runs, peaks, config)
    cost = np.where(_near_misses(runs, scan, config), _NEAR_MISS_COST, _MISS_COST)
    credit = np.where(hit, np.minimum(runs.credit + 1, _MOST_CREDIT), runs.credit - cost)
    longer = np.where(hit | (running & (credit >= 0)), runs.frames + 1, 0)
    new_clutter = longer > config.exclusion_frames
    # One frame proves no change of clutter: a new target in its neighbours' windows can mimic one.
    if is_clutter_change(hit & running):
        new_clutter |= hit & ~confined()
    frames = np.where(
        runs.frames < 0, runs.frames + 1, np.where(new_clutter, -config.window, longer)
    )
    credited = running.copy()
    if _first_hit_joins(config):  # a credit from the start holds the first row back too
        credited[peaks.row[peaks.p_value <= _CERTAIN]] = True
    after = frames, np.where(credited & (frames > 0), credit, 0), doppler
    return HitRuns(*(np.where(scored, new, old) for new, old in zip(after, runs, strict=True)))


def _hits(runs: HitRuns, peaks: Peaks, config: ChannelConfig) -> tuple[Mask, Floats]:
    """The cells in which a peak starts or confirms a run, and each run's Doppler after it."""
    p_value, running = peaks.p_value, runs.frames[peaks.row] > 0
    step = wrapped(peaks.doppler - runs.doppler[peaks.row])
    grid = bank_grid(config.steering, config.dimension)
    steady = ~(np.abs(step) > (_SAME_DOPPLER / grid.temporal.samples if grid else 1))
    needed = np.where(running, np.where(steady, _CONFIRMING, _CERTAIN), _STARTING)
    counted = np.flatnonzero(p_value <= (_MASKING if config.training.neighbours else needed))
    best_first = counted[np.lexsort((p_value[counted], ~(running & steady)[counted]))]
    cells, first = np.unique(peaks.row[best_first], return_index=True)
    followed = peaks.doppler - np.where(running & steady, np.nan_to_num(step) / 2, 0)
    hit, doppler = np.zeros(len(runs.frames), bool), runs.doppler.copy()
    hit[cells], doppler[cells] = True, wrapped(followed[best_first[first]])
    return hit, doppler


def _near_misses(runs: HitRuns, scan: Scan, config: ChannelConfig) -> Mask:
    """The cells with a run where nothing crosses, but the run's bin comes near.

    The bin's p-value is read from the maps as pfa^(ln(1 − T²) / ln(1 − threshold²)), which is exact
    for the ANMF with a known covariance.
    """
    near = (runs.frames > 0) & (not config.training.neighbours)
    near[scan.peaks.row] = False
    if near.any():
        rest, limit = (1 - values[near] ** 2 for values in (scan.statistic, scan.threshold))
        powers = np.log(np.maximum(rest, 1e-300)) / np.log(np.clip(limit, 1e-300, 1 - 1e-15))
        high = powers > math.log(_NEAR_MISS) / math.log(config.pfa)
        if grid := bank_grid(config.steering, config.dimension):
            apart = np.abs(wrapped(grid.doppler - runs.doppler[near, np.newaxis]))
            high &= ~(apart * grid.temporal.samples > 0.5 + _SAME_DOPPLER)
        near[near] = high.any(axis=1)
    return near
