"""Peaks that belong to one target."""

import numpy as np

from anmf.config.channel import ChannelConfig
from anmf.detection.scans import Peaks
from anmf.model.banks import SpaceTimeSteering, SteeringBank, bank_size
from anmf.model.grid import bank_grid, wrapped
from anmf.model.resolution import SAME_TARGET
from anmf.model.samples import Floats, Integers, Mask

# Two peaks touch if one target between them could account for both. In range, and along a list of
# vectors, places are whole numbers, so those that touch are the adjacent ones.
_TOUCHING = 2 * SAME_TARGET
_FEW = 100  # up to here, comparing every pair is quicker than a tree
_NO_WRAP = 0.0  # in place of an axis's period


def merged(peaks: Peaks, config: ChannelConfig) -> Mask:
    """Which peaks stay: of those that touch, also at a corner, the one with the least p-value."""
    stays = np.zeros(len(peaks.row), bool)
    if len(stays):
        best_first = np.argsort(peaks.p_value, kind="stable")
        axes = [(peaks.row, _NO_WRAP), *_bank_axes(peaks, config)]
        periods = np.array([period or places.max() + 2 for places, period in axes], float)
        points = np.array([places[best_first] for places, _ in axes], float).T
        stays[best_first] = _first_of_groups(len(stays), *_touching(points, periods))
    return stays


def _bank_axes(peaks: Peaks, config: ChannelConfig) -> list[tuple[Floats | Integers, float]]:
    """Where the peaks lie along each axis of the bank, and the period of that axis."""
    grid = bank_grid(config.steering, config.dimension)
    if grid is None:
        return [(places[peaks.vector], period) for places, period in _list_axes(config.steering)]
    bins = np.unravel_index(peaks.vector, grid.shape)
    found = peaks.spatial_frequency, peaks.doppler
    return [
        (places, len(axis.centre) if axis.wraps else _NO_WRAP)
        if np.isnan(cycles).any()
        else (cycles * axis.samples, axis.samples)
        for axis, places, cycles in zip(grid.axes, bins, found, strict=True)
    ]


def _list_axes(bank: SteeringBank) -> list[tuple[Integers, float]]:
    """A list is one axis in its own order, unless both direction and Doppler vary in it."""
    if isinstance(bank, list):
        pairs = [(v.spatial_frequency, v.doppler) for v in bank if isinstance(v, SpaceTimeSteering)]
        if len(pairs) == len(bank) and np.ptp(pairs, axis=0).all():
            return [_ranks(cycles) for cycles in np.array(pairs).T]
    return [(np.arange(bank_size(bank)), _NO_WRAP)]


def _ranks(cycles: Floats) -> tuple[Integers, float]:
    """Places around the circle. A gap over twice the usual one parts its two sides."""
    values, ranks = np.unique(wrapped(cycles).round(9), return_inverse=True)
    gaps = np.diff(values, append=values[0] + 1)
    ends = np.cumsum(np.where(gaps > 2 * np.sort(gaps)[(len(gaps) - 1) // 2], 2, 1))
    return np.append(0, ends)[ranks], float(ends[-1])


def _touching(points: Floats, periods: Floats) -> tuple[Integers, Integers]:
    """The pairs of points that touch."""
    if len(points) <= _FEW:
        turns = (points / periods).T
        apart = np.abs(wrapped(turns[:, :, np.newaxis] - turns[:, np.newaxis]))
        first, second = np.nonzero((apart <= (_TOUCHING / periods)[:, None, None]).all(axis=0))
        return first, second
    from scipy.spatial import KDTree  # here, since it would slow the service's start-up

    # Twice, since the remainder of a tiny negative number rounds to the period itself.
    tree = KDTree(points % periods % periods, boxsize=periods)
    first, second = tree.query_pairs(_TOUCHING, np.inf, output_type="ndarray").T
    return first, second


def _first_of_groups(count: int, first: Integers, second: Integers) -> Mask:
    """Which items come before all that are linked to them, directly or through others."""
    leader = np.arange(count)
    while (leader[first] != leader[second]).any():
        ends = leader[first], leader[second]
        np.minimum.at(leader, np.maximum(*ends), np.minimum(*ends))
        while (leader[leader] != leader).any():
            leader = leader[leader]
    return np.asarray(leader == np.arange(count))
