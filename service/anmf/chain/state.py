"""What the chain is given besides the samples, and what it gives back."""

from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from anmf.chain.detector import Fit
from anmf.chain.feedback import Rate
from anmf.chain.lasting import Integration
from anmf.chain.report import FitReport
from anmf.chain.sliding import Neighbours, Runs, Source, join
from anmf.chain.spacing import Spacing
from anmf.config.channel import ChannelConfig
from anmf.detection.windows import NO_ROW, Windows
from anmf.model.samples import Integers

# Stores hold these bytes, so a change needs a migration.
RECORD = np.dtype(
    [
        ("cell", "<i8"),
        ("version", "<i8"),  # the writes that it has had; 0 marks a cell that does not exist
        ("updated", "<f8"),  # when a row last joined, in Unix seconds; the chain has no clock
        ("count", "<i4"),  # the rows in its window
        ("hit_run", "<i4"),  # see exclusion.py, also for the last two
        ("hit_rate", "<f4"),  # see feedback.py
        ("failed", "?"),
        ("hit_credit", "i1"),
        ("hit_doppler", "<f2"),
    ]
)
Records = NDArray[np.void]

Answer = TypeVar("Answer")


def new_records(cells: Integers) -> Records:
    records = np.zeros(len(cells), RECORD)
    records["cell"] = cells
    return records


def after_joining(records: Records, joined: Integers, window: int) -> Records:
    """The records after one more write, which gave each cell `joined` rows."""
    records = records.copy()
    records["version"] += 1
    records["count"] = np.minimum(records["count"] + joined, window)
    return records


@dataclass(frozen=True)
class ChainState:
    """What a channel has learnt, as far as some of its cells need it. It is never changed."""

    records: Records
    windows: Windows
    fit: Fit | None = None
    """Of `windows`. It only saves making it again."""
    rate: Rate = field(default_factory=Rate)
    spacing: Spacing = field(default_factory=Spacing)
    integration: Integration | None = None

    @classmethod
    def new(cls, config: ChannelConfig) -> Self:
        """With no cell."""
        blank = np.zeros((1, config.row_length), np.complex64)
        windows = Windows(blank, np.empty((0, config.window), np.int32))
        return cls(np.empty(0, RECORD), windows, spacing=Spacing.at_first(config))

    def of_cells(self, cells: Integers) -> Self:
        """For the cells of a frame, which begin as this state's do, and may be more or fewer."""
        if len(cells) == len(self.records):
            return self
        records = new_records(cells)
        index = np.full((len(cells), self.windows.shape[1]), NO_ROW, np.int32)
        both = slice(min(len(cells), len(self.records)))
        records[both], index[both] = self.records[both], self.windows.index[both]
        return replace(self, records=records, windows=Windows(self.windows.rows, index), fit=None)

    def with_rest_of(self, earlier: Self) -> Self:
        """After a short frame, with the cells beyond it as they were."""
        first, (cells, window, row_length) = len(self.records), earlier.windows.shape
        if first >= cells:
            return self
        records = np.concatenate([self.records, earlier.records[first:]])
        rest = Windows(earlier.windows.rows, earlier.windows.index[first:])
        sources = Source(np.arange(first), self.windows), Source(np.arange(first, cells), rest)
        windows = join(sources, records["count"], window, row_length).windows
        return replace(self, records=records, windows=windows, fit=None)


class Arrivals(NamedTuple):
    """How the windows changed, for a caller that stores the change and not the windows."""

    given: Runs | Neighbours
    counts: Integers
    """The rows that are new to each cell."""
    taken: list[Integers]
    """The rows of `given` and then those of the earlier windows that the later windows have."""


@dataclass(frozen=True)
class Step(Generic[Answer]):
    """What one write gives."""

    answer: Answer
    after: ChainState
    arrivals: Arrivals
    report: FitReport | None
    """None if no cell had enough rows."""
