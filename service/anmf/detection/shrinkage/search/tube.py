"""What a search adds to the chance of a false alarm: Hotelling's tube formula.

If one steering vector crosses with probability P, a bin holds on average this many peaks that do:

    P · extent · √(x/π)             along one axis
    P · extent · (x − ½)/π          along two

`extent` is the length, or the area, that the whitened unit steering vector sweeps over the bin. In
white noise that is π/√3 for a resolution cell along each axis. x is the primary's level in units
of the noise power. With d degrees of `freedom` in the statistic's denominator, N − 1 for a lone
target, x = (d + ¼)(P^(−1/d) − 1), and the first line is that of Develter et al., ICASSP 2022.

If the threshold rests on n `snapshots`, false alarms come mostly from windows that read low. To
first order, Student's law with ν degrees of freedom then divides x by 1 + e/ν, where
e = d (1 − P^(1/d)) is the slope of −ln P against the logarithm of the level. ν is taken as n/2,
about what a fit leaves.
"""

import numpy as np
from numpy.typing import ArrayLike

from anmf.model.samples import Floats

# The formula is for high levels. A bin so narrow that it allows more than this takes every peak.
_LARGEST_POINT_PFA = 0.3
_TOLERANCE = 1e-4
_KNOWN = 1e12  # snapshots, for a covariance that is as good as known


def _factor(
    point_p: Floats, extent: ArrayLike, axes: int, freedom: ArrayLike, snapshots: ArrayLike
) -> Floats:
    log_p = np.log(point_p.clip(1e-150, _LARGEST_POINT_PFA))
    slope = -np.expm1(log_p / freedom) * freedom
    level = np.add(freedom, 0.25) * np.expm1(-log_p / freedom) / (1 + 2 * slope / snapshots)
    density = np.sqrt(level / np.pi) if axes == 1 else (level - 0.5) / np.pi
    return np.asarray(density * np.maximum(extent, 1e-12))


def bin_p_value(
    point_p: Floats, extent: ArrayLike, axes: int, freedom: ArrayLike, snapshots: ArrayLike = _KNOWN
) -> Floats:
    """The expected number of peaks in a bin that pass the level with the p-value `point_p`."""
    return point_p * _factor(point_p, extent, axes, freedom, snapshots)


def point_pfa(
    pfa: ArrayLike, extent: ArrayLike, axes: int, freedom: ArrayLike, snapshots: ArrayLike = _KNOWN
) -> Floats:
    """The inverse of `bin_p_value`: the rate to ask of one vector, for a bin to have `pfa`."""
    point = np.asarray(pfa, np.float64)
    for _ in range(200):  # the factor grows more slowly than 1/P, so this contracts
        last = point
        point = np.divide(pfa, _factor(last, extent, axes, freedom, snapshots))
        point = np.minimum(point, _LARGEST_POINT_PFA)
        if not (np.abs(point - last) > _TOLERANCE * last).any():
            break
    return point
