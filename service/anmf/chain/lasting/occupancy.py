"""The cells that hold something for longer than any spike of clutter lasts.

A weak target is often below the threshold. If it were then counted as clutter, it would raise the
threshold further. So this rule does not depend on the threshold.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from anmf.chain.lasting.lattice import Singles
from anmf.model.samples import Mask

_HIGHEST_SHARE = 0.05  # of the cells
_FEWEST_FRAMES, _MEMORIES = 256, 4


@dataclass(frozen=True)
class Occupancy:
    share: Singles
    """For each cell, the share of recent frames in which its sums were among the highest."""
    frames: int = 0

    @property
    def free(self) -> Mask:
        """The cells that were not so in most frames, nor are beside one that was."""
        taken = np.concatenate(([False], self.share > 0.5, [False]))
        return np.asarray(~(taken[:-2] | taken[1:-1] | taken[2:]))

    def after(self, heights: Singles, memory: int) -> Self:
        highest = heights.max(axis=0)
        among = highest > np.sort(highest)[-1 - int(_HIGHEST_SHARE * len(highest))]
        frames = min(self.frames + 1, max(_FEWEST_FRAMES, _MEMORIES * memory))
        return type(self)(self.share + (among - self.share) / np.float32(frames), frames)
