"""Plots as points in metres, metres a second and radians, and the distances between them."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from anmf.chain.objects.scale import MOST_NEIGHBOURS, Scale
from anmf.model.answers import Plot
from anmf.model.samples import Floats, Integers, Mask

DEVIATIONS = 3
"""How far noise is taken to move a distance."""

_BEAM_ERROR = 0.1  # beams: what neighbours and an array's errors add to that in angle
_TALLEST_M = 4.0


class Points(NamedTuple):
    """Best first. NaN is what was not measured."""

    range: Floats
    rate: Floats
    angle: Floats
    elevation: Floats
    variance: Floats
    """(4, P): of those four. It is 0 where the plot states none."""
    power: Floats
    lasting: Mask

    @classmethod
    def of(cls, plots: list[Plot], fresh: int, scale: Scale) -> Self:
        """All but the first `fresh` are lasting."""
        rows = [
            (
                plot.cell,
                math.nan if plot.doppler is None else plot.doppler,
                math.nan if plot.angle_deg is None else plot.angle_deg,
                math.nan if plot.elevation_deg is None else plot.elevation_deg,
                plot.range_sd_m or 0.0,
                plot.range_rate_sd_mps or 0.0,
                plot.angle_sd_deg or 0.0,
                plot.elevation_sd_deg or 0.0,
                plot.snr_db or 0.0,
            )
            for plot in plots
        ]
        degree = math.pi / 180
        units = scale.cell_m, scale.cycle_mps, degree, degree, 1, 1, degree, degree, 0.1
        values = (np.array(rows) * units).T.copy()
        return cls(
            range=scale.start_m + values[0],
            rate=values[1],
            angle=values[2],
            elevation=values[3],
            variance=values[4:8] ** 2,
            power=10 ** values[8],
            lasting=np.arange(len(plots)) >= fresh,
        )


class Pairs(NamedTuple):
    """The distances are magnitudes, and 0 in what either plot has not measured."""

    weak: Integers
    strong: Integers
    range: Floats
    rate: Floats
    """The shorter way round the Dopplers."""
    angle: Floats
    """With what a body's height cannot explain of the elevations."""

    @classmethod
    def of(cls, points: Points, scale: Scale, reach: float) -> Self:
        """Those at most `reach` metres apart in range."""
        order = points.range.argsort(kind="stable")
        ranges, after = points.range[order], np.arange(1, len(order) + 1)
        counts = np.minimum(ranges.searchsorted(ranges + reach, "right") - after, MOST_NEIGHBOURS)
        first = order.repeat(counts)
        second = order[np.arange(len(first)) + (after + counts - counts.cumsum()).repeat(counts)]
        weak, strong = np.maximum(first, second), np.minimum(first, second)
        values = np.array(points[:4])
        apart = np.abs(values.take(weak, 1) - values.take(strong, 1))
        apart[np.isnan(apart)] = 0
        rate = np.minimum(apart[1], abs(scale.cycle_mps) - apart[1])
        if apart[3].any():  # an elevation is often rough, and counts only beyond its error
            variance = points.variance[3]
            doubt = DEVIATIONS * np.sqrt(variance[weak] + variance[strong])
            height = np.arctan2(_TALLEST_M, np.abs(points.range[strong]))
            apart[2] = np.hypot(apart[2], np.maximum(apart[3] - doubt - height, 0))
        return cls(weak, strong, apart[0], rate, apart[2])

    def take(self, wanted: Mask) -> Self:
        at = wanted.nonzero()[0]
        columns: list[Any] = [column[at] for column in self]
        return type(self)(*columns)

    def slack(self, variance: Floats) -> Floats:
        """The square of what noise may add to a distance, given each plot's `variance` in it."""
        return DEVIATIONS**2 * (variance[self.weak] + variance[self.strong])

    def across(self, points: Points, scale: Scale) -> tuple[Floats, Floats]:
        """The square of the distance across the line of sight, and its slack."""
        squared = (points.range**2)[self.strong]
        slack = self.slack(points.variance[2]) + (_BEAM_ERROR * scale.beam) ** 2
        return squared * self.angle**2, squared * slack
