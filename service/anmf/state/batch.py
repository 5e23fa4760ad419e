"""The windows of cells that were written together, with their fit."""

import itertools
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from anmf.chain.detector import Fit
from anmf.chain.sliding import row_uses
from anmf.detection.windows import NO_ROW, Windows
from anmf.model.samples import Integers

_serials = itertools.count(1)


@dataclass(frozen=True)
class Batch:
    """Never changed once made, so that readers need no lock."""

    cells: Integers
    windows: Windows
    """Each has its newest row last, and any gaps in front."""
    origins: Integers
    """For each of `windows.rows`, the number of the log entry that gave it."""
    fit: Fit | None = None
    """None while every cell is warming, for an array, and in a batch read from the store."""
    serial: int = field(default_factory=lambda: next(_serials))

    @cached_property
    def entry_uses(self) -> Counter[int]:
        """For each log entry, how many places in the windows its rows fill."""
        return tally(self.origins, row_uses(self.windows.index, len(self.origins)))

    @property
    def counts(self) -> Integers:
        counts: Integers = np.count_nonzero(self.windows.index != NO_ROW, axis=1)
        return counts

    def take(self, places: Integers) -> "Batch":
        """A copy of some cells' windows, which does not keep the others in memory."""
        used, index = self.windows.rows_of(places)
        return Batch(
            self.cells[places], Windows(self.windows.rows[used], index), self.origins[used]
        )


def tally(numbers: Integers, weights: Integers | None = None) -> Counter[int]:
    """The total weight of each entry number. Equal numbers mostly stand together."""
    totals: Counter[int] = Counter()
    if len(numbers):
        starts = np.flatnonzero(np.concatenate([[True], numbers[1:] != numbers[:-1]]))
        sums = np.add.reduceat(np.ones_like(numbers) if weights is None else weights, starts)
        for number, total in zip(numbers[starts].tolist(), sums.tolist(), strict=True):
            if total:
                totals[number] += total
    return totals
