"""The demo's answers, held against the truth of the simulation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from anmf.client import Plot
from anmf.evaluation.simulation.sea import Mover, Truth
from anmf.model.grid import wrapped

_NORMAL_QUANTILE = 1.96
# A target's own echo: the main lobe and first sidelobe in range, and the main lobe in Doppler.
_ECHO_CELLS, _ECHO_BINS = 3, 1.5


@dataclass
class Record:
    """What became of one target."""

    found: int = 0
    lasting: int = 0
    """Frames with full sums in which it had a lasting plot."""
    squared_errors: dict[str, float] = field(default_factory=dict)

    def add(self, plot: Plot, truth: Truth) -> None:
        self.found += 1
        for name, true in truth._asdict().items():
            if (measured := getattr(plot, name)) is not None:
                before = self.squared_errors.get(name, 0)
                self.squared_errors[name] = before + (measured - true) ** 2

    def error(self, name: str) -> float | None:
        """The root mean square, or None if that field of a plot was never measured."""
        squared = self.squared_errors.get(name)
        return None if squared is None else math.sqrt(squared / self.found)


class Score:
    """A target is found by one plot within a cell and a Doppler bin of it. Other plots are false.

    The false-alarm rate is what `pfa` sets: crossings of the map, before they merge into plots.
    """

    def __init__(self, targets: Sequence[Mover]) -> None:
        self.records = {target: Record() for target in targets}
        self.frames = self.tests = self.false_alarms = 0
        self.false_plots = self.split_plots = 0
        """The split ones are the false plots inside the echo of a target that was found."""
        self.integrated_frames = self.false_lasting = 0
        self._squared_false_alarms = 0

    def add(self, seconds: float, plots: Sequence[Plot], ratio: NDArray[np.float64]) -> None:
        """`ratio` is statistic over threshold, cells × Doppler bins, NaN where not tested."""
        cells, bins = ratio.shape
        clutter, left, found = ~np.isnan(ratio), list(plots), []
        for target, record in self.records.items():
            truth = target.at(seconds)
            in_range = np.abs(np.arange(cells) - truth.cell) <= _ECHO_CELLS
            in_doppler = np.abs(wrapped(np.arange(bins) / bins - truth.doppler)) * bins
            clutter &= ~np.outer(in_range, in_doppler <= _ECHO_BINS)
            if near := [plot for plot in left if _within(plot, truth, 1, 1 / bins)]:
                best = min(near, key=lambda plot: plot.p_value)
                left.remove(best)
                record.add(best, truth)
                found.append(truth)
        self.false_plots += len(left)
        self.split_plots += sum(
            any(_within(plot, truth, _ECHO_CELLS, _ECHO_BINS / bins) for truth in found)
            for plot in left
        )
        false_alarms = int(np.count_nonzero(ratio[clutter] > 1))
        self.frames += 1
        self.tests += int(clutter.sum())
        self.false_alarms += false_alarms
        self._squared_false_alarms += false_alarms**2

    def add_lasting(self, seconds: float, lasting: Sequence[Plot], bins: int) -> None:
        """Those of a frame whose sums are full."""
        left = list(lasting)
        for target, record in self.records.items():
            truth = target.at(seconds)
            if near := [plot for plot in left if _within(plot, truth, 1, 1 / bins)]:
                left.remove(near[0])
                record.lasting += 1
        self.integrated_frames += 1
        self.false_lasting += len(left)

    def rate_interval(self) -> tuple[float, float]:
        """95%, from the spread between frames: tests within one frame are not independent."""
        spread = self._squared_false_alarms - self.false_alarms**2 / self.frames
        margin = _NORMAL_QUANTILE * math.sqrt(spread * self.frames / (self.frames - 1))
        low, high = max(self.false_alarms - margin, 0), self.false_alarms + margin
        return low / self.tests, high / self.tests


def _within(plot: Plot, truth: Truth, cells: float, cycles: float) -> bool:
    assert plot.doppler is not None
    return abs(plot.cell - truth.cell) <= cells and abs(plot.doppler - truth.doppler) <= cycles
