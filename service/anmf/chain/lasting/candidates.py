"""The highest peaks of the sums, followed from frame to frame.

One frame says little of a weak target's strength and direction, so they are averaged here. A high
peak may also be a target or a spike of clutter, and only its future tells. So it is counted as
clutter when it ends, unless it has become a *known target* by then.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from anmf.chain.lasting.lattice import BinLattice, Singles
from anmf.chain.lasting.peaks import Places, around
from anmf.model.samples import Floats, Integers, Mask

# No spike of clutter stays high for this many frames, or memories if that is more.
_LONGEST_SPIKE, _LONGEST_SPIKE_MEMORIES = 128, 4
# A target that fades at random passes this `absence` in about one frame of a thousand.
_GONE = 7.0


@dataclass(frozen=True)
class FollowedPeaks:
    """K peaks, the highest first."""

    bin: Integers
    cell: Integers
    high_frames: Integers
    """Those in which each has been too high to count as clutter at once."""
    high_total: Singles
    """The sum of its heights in them."""
    known: Mask
    frames: Singles
    """The weight of the frames in the totals `snr` and `directions`."""
    snr: Singles
    absence: Singles
    """The log odds that it has left since some frame, against that it has only faded."""
    directions: Singles
    """(K, G): the evidence for evenly spaced spatial frequencies. G is 0 without an array."""

    @classmethod
    def at(cls, places: Places, directions: int) -> Self:
        """With no past."""
        count = len(places.bin)
        return cls(
            *places,
            high_frames=np.zeros(count, np.int64),
            high_total=np.zeros(count, np.float32),
            known=np.zeros(count, bool),
            frames=np.zeros(count, np.float32),
            snr=np.zeros(count, np.float32),
            absence=np.zeros(count, np.float32),
            directions=np.zeros((count, directions), np.float32),
        )

    @property
    def places(self) -> Places:
        return Places(self.bin, self.cell)

    @property
    def gone(self) -> Mask:
        """A strong target's sums stay high for most of a memory, but its leaving shows at once."""
        return np.asarray(self.absence > _GONE)

    def take(self, chosen: Integers | Mask) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))

    def followed(
        self, peaks: Places, moves: Floats | None, lattice: BinLattice, reach: int, cells: int
    ) -> tuple[Self, Self]:
        """The new `peaks`, and the candidates that have ended.

        Each peak takes the measurements of the highest one that it may have come from. If several
        come from one, the highest continues it.
        """
        new = self.at(peaks, self.directions.shape[1])
        if not len(self.bin) or not len(peaks.bin):
            return new, self
        cell = self.cell if moves is None else self.cell + np.rint(moves[self.bin]).astype(int)
        earlier = np.full((len(lattice), cells), -1, np.int16)
        bins, nearby = around(lattice.near[self.bin[::-1]], cell[::-1], reach, cells)
        earlier[bins, nearby] = np.arange(len(cell))[::-1, np.newaxis, np.newaxis]
        source = earlier[peaks]
        heirs = np.flatnonzero(source >= 0)
        for name in "frames", "snr", "absence", "directions":
            getattr(new, name)[heirs] = getattr(self, name)[source[heirs]]
        source, first = np.unique(source[heirs], return_index=True)
        for name in "high_frames", "high_total", "known":
            getattr(new, name)[heirs[first]] = getattr(self, name)[source]
        return new, self.take(np.delete(np.arange(len(cell)), source))

    def at_heights(self, height: Singles, high: float, sure: float, memory: int) -> Self:
        """With this frame's `height` of each."""
        high_frames = self.high_frames + (height > high)
        outlasting = high_frames > max(_LONGEST_SPIKE, _LONGEST_SPIKE_MEMORIES * memory)
        return replace(
            self,
            high_frames=high_frames,
            high_total=self.high_total + height * (height > high),
            known=self.known | (height > sure) | outlasting,
        )

    def with_frame(self, snr: Singles, usual: Singles, directions: Singles, memory: int) -> Self:
        """`usual` is the mean power of clutter in each one's bin.

        The absence is Page's cumulative sum, for a power that is exponential with the mean so far.
        """
        strength = np.maximum(self.snr / np.maximum(self.frames, 1) / usual, 0)
        against = np.log1p(strength) - (snr + 1) / usual * strength / (1 + strength)
        kept = np.float32(1 - 1 / memory)
        return replace(
            self,
            frames=kept * self.frames + 1,
            snr=kept * self.snr + snr,
            absence=np.maximum(self.absence + against, 0),
            directions=kept * self.directions + directions,
        )

    def likely_targets(self, memory: int) -> Mask:
        return np.asarray(self.known | (self.high_frames > memory / 2))
