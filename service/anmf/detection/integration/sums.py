"""What integration keeps from one frame to the next, and one frame's step."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from anmf.detection.integration import entry_points
from anmf.detection.integration.tables import (
    FOLLOWED,
    HEIGHT_STEPS,
    Followed,
    FrameMaps,
    Learnt,
    PathRules,
    Singles,
    SumBins,
)
from anmf.model.samples import Floats, Integers, Mask

# A cell is occupied if its sums were among this share of the highest in most of the latest frames:
# so many, or so many memories if that is more.
_HIGHEST_CELLS, _OCCUPIED_FRAMES, _OCCUPIED_MEMORIES = 0.05, 256, 4
# Sums of less than a memory are lower, and the evidence of the first frames has little to rest on.
_FEWEST_FRAMES = 8


class Crossings(NamedTuple):
    reports: NDArray[np.void] | None
    """Of `REPORT`, the highest first. None while there is no threshold."""
    sources: Integers
    """For each followed peak, the one of the frame before that it came from, or `NO_SOURCE`."""


@dataclass(frozen=True)
class Sums:
    """Never changed once made."""

    steps: NDArray[np.int16]
    """bins × cells."""
    frames: int
    """Since they last started."""
    followed: Followed
    occupancy: Singles
    """For each cell, the share of recent frames in which its sums were among the highest."""
    learnt: Learnt

    @classmethod
    def empty(cls, cells: int, learnt: Learnt) -> Self:
        steps = np.zeros((len(learnt.power), cells), np.int16)
        return cls(steps, 0, np.empty(0, FOLLOWED), np.zeros(cells, np.float32), learnt)

    def after(
        self, statistic: Floats, tested: Mask, bins: SumBins, rules: PathRules, most_peaks: int
    ) -> tuple[Self, Crossings]:
        """With one more frame's `statistic`, cells × bank, in the cells that were `tested`."""
        learnt, maps = self.learnt.copy(), FrameMaps.blank(*self.steps.shape)
        shared, frames = (learnt, bins, rules, maps), self.frames + 1
        odds = self.steps * np.float32((1 - 1 / rules.memory) * entry_points.SUM_STEP)
        entry_points.weigh_frame(
            *shared, tested, np.ascontiguousarray(statistic), np.exp(odds, odds)
        )
        np.log(maps.sums, maps.sums)
        np.log(maps.evidence, maps.evidence)

        log_rates, peaks = np.empty(HEIGHT_STEPS), np.empty(odds.size + 1, np.int64)
        count, lowest = entry_points.list_peaks(*shared, tested, log_rates, peaks)
        high = peaks[:count][maps.heights.take(peaks[:count]) > lowest]
        high = high[(-maps.heights.take(high)).argsort(kind="stable")[:most_peaks]]
        followed = entry_points.Following.of(self.followed, high, len(tested))

        occupancy = self._occupancy_after(maps.highest, rules.memory)
        free, steps = tested & _unoccupied(occupancy), np.empty_like(self.steps)
        full = frames >= max(rules.memory, _FEWEST_FRAMES)
        count = entry_points.judge_peaks(
            *shared, free, log_rates, peaks, count, followed, full, steps
        )
        after = type(self)(steps, frames, followed.now, occupancy, learnt)
        return after, Crossings(followed.reports[:count] if count >= 0 else None, followed.sources)

    def _occupancy_after(self, highest: Singles, memory: int) -> Singles:
        """A weak target is often under the threshold, and would raise it if it were then counted as
        clutter. So this does not depend on the threshold."""
        rank = -1 - int(_HIGHEST_CELLS * len(highest))
        among = highest > np.partition(highest, rank)[rank]
        frames = min(self.frames + 1, max(_OCCUPIED_FRAMES, _OCCUPIED_MEMORIES * memory))
        return np.asarray(self.occupancy + (among - self.occupancy) / np.float32(frames))


def _unoccupied(occupancy: Singles) -> Mask:
    """Nor beside a cell that is occupied."""
    low = occupancy < 0.501  # a share of just a half is not left to rounding
    free = low.copy()
    free[1:] &= low[:-1]
    free[:-1] &= low[1:]
    return free
