"""All that integration keeps from one frame to the next."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from anmf.chain.lasting.candidates import FollowedPeaks
from anmf.chain.lasting.evidence import Ranks
from anmf.chain.lasting.lattice import BinLattice, Singles
from anmf.chain.lasting.occupancy import Occupancy
from anmf.chain.lasting.paths import LARGEST_SUM, increments, predicted
from anmf.chain.lasting.peaks import Places, highest_nearby, raised_by
from anmf.chain.lasting.threshold import LOWEST_PEAK, PeakCounts, SumMoments
from anmf.model.samples import Floats, Integers, Mask

_MOST_CANDIDATES = 1024
_FOLLOWED = 30.0  # times the wanted rate
# Sums are kept as whole multiples of this, which halves what a store has to write.
_SUM_STEP = 1 / 256
# A sum is held at this many times the threshold's height, so that it soon falls when a target goes.
_CEILING = 2.5
_WHEN_GONE = 0.9  # the same, where a target has plainly left
# A peak is surely a target if clutter reaches it at this rate.
_SURE_RATE = 1e-7
# Until there is a threshold: a high and a sure height, which noise has at about 1e-4 and 1e-7.
_AT_FIRST = 6.0, 9.5
# What is learnt of the clutter covers this many memories, or enough for this many in one cell.
_LEARNT_MEMORIES, _LEARNT_IN_ONE_CELL = 32, 1024


class PathSearch(NamedTuple):
    """How one frame's sums are formed and tested."""

    lattice: BinLattice
    memory: int
    pfa: float
    """For one bin of the lattice."""
    reach: int
    """The cells on each side that a target's peak covers."""
    moves: Floats | None
    """The cells that a target in each bin has moved since the last frame."""


class Found(NamedTuple):
    """In one frame."""

    sums: Singles
    crossed: Mask
    """bins × cells, like the sums."""
    p_value: Floats
    """Of each candidate, for one bin of the lattice."""


@dataclass(frozen=True)
class Sums:
    steps: NDArray[np.int16]
    """bins × cells."""
    frames: int
    """In the sums, up to the memory."""
    candidates: FollowedPeaks
    occupancy: Occupancy
    ranks: Ranks
    moments: SumMoments
    peak_counts: PeakCounts

    @classmethod
    def empty(cls, bins: int, cells: int, directions: int) -> Self:
        none = FollowedPeaks.at(Places(*np.empty((2, 0), np.int64)), directions)
        free = Occupancy(np.zeros(cells, np.float32))
        learnt = Ranks.empty(bins), SumMoments.empty(bins), PeakCounts.empty()
        return cls(np.zeros((bins, cells), np.int16), 0, none, free, *learnt)

    @property
    def cells(self) -> int:
        return int(self.steps.shape[1])

    def restarted(self, cells: int) -> Self:
        """What has been learnt of the clutter stays."""
        blank = self.empty(len(self.steps), cells, self.candidates.directions.shape[1])
        return replace(blank, ranks=self.ranks, moments=self.moments, peak_counts=self.peak_counts)

    def after(self, power: Singles, tested: Mask, search: PathSearch) -> tuple[Self, Found | None]:
        """With one more frame's output `power`, bins × cells. None while there is no threshold."""
        lattice, memory, pfa, reach, moves = search
        ranked = self.ranks.steps(power, lattice)
        sums = predicted(self.steps * np.float32(_SUM_STEP), moves, lattice, memory)
        sums += increments(self.ranks.evidence(lattice), memory).take(ranked)

        scale = self.moments.scale(sums, tested, lattice, memory)
        if not tested.all():
            sums[:, ~tested] = scale.mean
        heights = scale.heights(sums)
        peaks = np.flatnonzero(highest_nearby(sums, lattice, reach) & (heights > LOWEST_PEAK))
        tail = self.peak_counts.tail(power.size, memory)
        high, sure = (tail.measured_to, tail.height(_SURE_RATE)) if tail else _AT_FIRST
        lowest = min(high, tail.height(_FOLLOWED * pfa)) if tail else high
        candidates, ended = self._followed(peaks[heights.take(peaks) > lowest], heights, search)
        height = heights[candidates.places]
        candidates = candidates.at_heights(height, high, sure, memory)

        occupancy = self.occupancy.after(heights, memory)
        free = tested & occupancy.free
        targets = candidates.places.take(candidates.likely_targets(memory))
        clutter = ~raised_by(targets, lattice, reach, self.cells) & free
        kept = 1 - 1 / (memory * max(_LEARNT_MEMORIES, _LEARNT_IN_ONE_CELL / self.cells))
        ranks = self.ranks.after(power, ranked, clutter, kept)
        frames, moments, counts = min(self.frames + 1, memory), self.moments, self.peak_counts
        if frames == memory:  # shorter sums are lower
            moments = moments.after(heights, scale, clutter, kept)
            passed = heights.take(peaks[clutter.take(peaks)])
            spikes = ended.take(~ended.known & free[ended.cell] & (ended.high_frames > 0))
            counts = counts.after(passed[passed <= high], spikes, clutter, kept)
            tail = tail or counts.tail(power.size, memory)

        found, held = None, sums.clip(-LARGEST_SUM, LARGEST_SUM)
        if tail:
            threshold = tail.height(pfa)
            found = Found(sums, heights > threshold, tail.rate(height))
            np.minimum(held, scale.sums(_CEILING * threshold), out=held)
            if candidates.gone.any():
                left = raised_by(
                    candidates.places.take(candidates.gone), lattice, reach, self.cells
                )
                np.minimum(held, scale.sums(_WHEN_GONE * threshold), out=held, where=left)
        steps = np.rint(held / np.float32(_SUM_STEP)).astype(np.int16)
        return type(self)(steps, frames, candidates, occupancy, ranks, moments, counts), found

    def _followed(
        self, peaks: Integers, heights: Singles, search: PathSearch
    ) -> tuple[FollowedPeaks, FollowedPeaks]:
        """`peaks` are places in the flattened map."""
        peaks = peaks[np.argsort(-heights.take(peaks), kind="stable")[: _most_candidates(self)]]
        places = Places(*np.divmod(peaks, self.cells))
        lattice, _, _, reach, moves = search
        return self.candidates.followed(places, moves, lattice, reach, self.cells)


def _most_candidates(sums: Sums) -> int:
    """A large array has fewer, since each needs the pattern of every beam."""
    return min(_MOST_CANDIDATES, max(2**22 // max(sums.candidates.directions.shape[1], 1) ** 2, 16))
