"""The first pass over every bin: its best point, and about what threshold holds there."""

from dataclasses import dataclass

import numpy as np

from anmf.detection.linalg.matrices import Complexes
from anmf.detection.shrinkage.search.cells import FittedCells
from anmf.detection.shrinkage.search.points import BinPoints
from anmf.detection.shrinkage.search.tube import point_pfa
from anmf.model.grid import Grid
from anmf.model.samples import Floats, Integers

# Before a bin is measured: the most by which the odds of its threshold are taken to fall from the
# centre to a point, and the least share of a peak's T² that the nearest point keeps, for each axis.
_CENTRE_SLACK, _LEAST_KEPT = 2.0, 0.88
# After: the threshold at a point is scaled from the centre's, and may be this much too high.
_POINT_SLACK = 1.3
# A peak lies at most half a step from a point, and a little is added since the step is estimated.
_PEAK_DISTANCE = 0.55
_TINY = 1e-100


@dataclass(frozen=True)
class ScreenedBins:
    """What holds for every primary, in C cells and M bins. The arrays are (C, M)."""

    fitted: FittedCells
    points: BinPoints
    pfa: Floats
    fit_vectors: Integers
    """The vector whose fit each bin uses; mostly its own."""
    centre_t2: Floats
    """That vector's threshold on T², with the search paid for as in white noise."""

    def least_t2(self, place: Integers, vector: Integers, residual_power: Floats) -> Floats:
        """A little under the threshold on T², at points of these bins that have this s₁."""
        growth = residual_power / self.fitted.residual_power(place, self.fit_vectors[place, vector])
        return _scaled(self.fitted, self.centre_t2[place, vector], growth / _POINT_SLACK)


@dataclass(frozen=True)
class Screen:
    bins: ScreenedBins
    statistic: Floats
    """(C, K, M), for K primaries: the largest T among each bin's points."""
    margin: Floats
    """(C, K, M): above 1 if a peak near the bin's most significant point might cross."""
    positions: Floats
    """(C, K, M, 2): that point, where the margin is above 1."""


def screen_bins(
    fitted: FittedCells, grid: Grid, points: BinPoints, primaries: Complexes, pfa: Floats
) -> Screen:
    """`primaries` (C, K, N) are of unit length, and `pfa` is (C, M)."""
    axes, steering = len(points.shape), grid.steering(points.positions)
    fit_vectors = fitted.whitening_vectors()
    freedom, snapshots = primaries.shape[2] - 1, fitted.snapshots[:, np.newaxis]
    wanted = point_pfa(pfa, points.white_extents, axes, freedom, snapshots)
    bins = ScreenedBins(fitted, points, pfa, fit_vectors, fitted.thresholds(fit_vectors, wanted))

    t2, _ = fitted.sample(fit_vectors, steering, primaries)
    largest = np.ascontiguousarray(np.moveaxis(t2, -1, 0)).max(axis=0)
    close = (
        largest.max(axis=1) > _scaled(fitted, bins.centre_t2, 1 / _CENTRE_SLACK) * _LEAST_KEPT**axes
    )

    place, vector = close.nonzero()
    _, couplings = fitted.sample(fit_vectors, steering, primaries[:, :0], close, points.offsets)
    couplings, t2 = couplings[place, :, vector], t2[place, :, vector]
    residual = np.sqrt(couplings[:, :1]) + _TINY
    best = significance(t2, residual).argmax(axis=-1)[..., np.newaxis]
    kept = np.cos(_PEAK_DISTANCE * points.measure(couplings)[1][:, np.newaxis]) ** 2
    at_best = np.take_along_axis(residual, best, -1)[..., 0]
    least = bins.least_t2(place[:, np.newaxis], vector[:, np.newaxis], at_best) * kept

    margin, positions = np.zeros(largest.shape), np.empty((*largest.shape, 2))
    margin[place, :, vector] = np.take_along_axis(t2, best, -1)[..., 0] / least
    positions[place, :, vector] = points.positions[vector[:, np.newaxis], best[..., 0]]
    return Screen(bins, np.sqrt(largest), margin, positions)


def _scaled(fitted: FittedCells, t2: Floats, factor: Floats | float) -> Floats:
    """A threshold on T² where s₁ is `factor` times as large. Calibrated, its odds go as s₁."""
    return t2 * factor / (1 + (fitted.rule == "calibrated") * t2 * (factor - 1))


def significance(t2: Floats, residual_power: Floats) -> Floats:
    """What the search maximises: the odds T²/(1 − T²) over s₁, their scale in clutter."""
    return t2 / (np.maximum(1 - t2, 1e-15) * residual_power)
