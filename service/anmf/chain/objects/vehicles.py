"""Vehicles: rows of plots that share a range rate."""

from typing import NamedTuple

import numpy as np

from anmf.chain.objects.points import Pairs, Points
from anmf.chain.objects.scale import Scale
from anmf.model.resolution import SAME_TARGET
from anmf.model.samples import Floats, Integers, Mask

WALKING_MPS = 2.5  # above this, people run or ride
RIGID_MPS = 0.3  # what sway and turning add to the range rates of one body
SHORTEST_M, WIDTH_M = 3.0, 2.5

_LONGEST_M = 18.0
_GAP_M = 6.0  # between the scatterers along a truck's flat side
_GAP_CELLS = 16  # the same, where the cells have no known size
_BLEND_CELLS = 1.5  # scatterers that are not resolved give one plot, which widens a gap
_BETWEEN_LANES_M = 1.5  # the least that is clear between two vehicles abreast
_FEWEST_IN_A_ROW = 4  # which are unlikely to share a range rate by chance
_RIGID_SHARE = 0.75  # of a slow row's plots; the wheels of the others may look like limbs
_WHEEL = 1 / 10  # of the power of the vehicle's best plot


class Bodies(NamedTuple):
    """Each plot's vehicle, or else the plot itself."""

    best: Integers
    """Its best plot."""
    power: Floats
    """Of that plot."""
    near: Floats
    far: Floats
    """The ranges of its ends."""
    long: Mask
    has_limbs: Mask


def longest_gap(scale: Scale) -> float:
    """In metres, between the plots of one vehicle. No plot joins one that is farther in range."""
    if not scale.knows_range:
        return _GAP_CELLS * scale.cell_m
    return max(min(_GAP_M + _BLEND_CELLS * scale.cell_m, _LONGEST_M), SAME_TARGET * scale.cell_m)


def move_together(points: Points, pairs: Pairs) -> Mask:
    """A vehicle's parts are seen from different angles, and so differ a little in range rate."""
    turn = WIDTH_M / 2 / np.maximum(points.range, WIDTH_M)
    spread = RIGID_MPS + np.where(_is_fast(points), np.abs(points.rate) * turn, 0)
    return pairs.rate <= spread[pairs.strong] + np.sqrt(pairs.slack(points.variance[1]))


def find_vehicles(points: Points, pairs: Pairs, scale: Scale, has_limbs: Mask) -> Bodies:
    """The `pairs` are those that move together.

    Above walking pace, little follows as closely as a vehicle's own parts. Below it people do, so
    there it takes a row as long as a car, whose plots move and mostly have no limbs.
    """
    fast, itself = _is_fast(points), np.arange(len(has_limbs))
    across, slack = pairs.across(points, scale)
    in_lane = across <= _BETWEEN_LANES_M**2 + slack
    if not scale.knows_array:  # their delays would scatter a fast target over several directions
        in_lane |= fast[pairs.strong]
    body = _connected(len(fast), pairs.weak[in_lane], pairs.strong[in_lane])
    plots = np.bincount(body, minlength=len(body))
    sure = fast & (plots >= (1 if _is_known(scale) else _FEWEST_IN_A_ROW))
    if (slow := ~fast & (plots >= _FEWEST_IN_A_ROW)).any():
        rigid = np.bincount(body, ~(has_limbs | (np.abs(points.rate) <= RIGID_MPS)), len(body))
        near, far = _ends(points, body)
        sure |= slow & (rigid >= _RIGID_SHARE * plots) & (far - near >= SHORTEST_M)
    body = np.where(sure[body], body, itself)
    near, far = _ends(points, body)
    return Bodies(body, points.power[body], near, far, far - near >= SHORTEST_M, has_limbs)


def _ends(points: Points, body: Integers) -> tuple[Floats, Floats]:
    """For each plot, the least and the greatest range of its body."""
    near, far = points.range.copy(), points.range.copy()
    np.minimum.at(near, body, points.range)
    np.maximum.at(far, body, points.range)
    return near[body], far[body]


def is_vehicle_part(
    points: Points, pairs: Pairs, scale: Scale, together: Mask, bodies: Bodies
) -> Mask:
    """Whether the weaker plot's body is another piece of the stronger's vehicle, or a wheel."""
    fast = _is_fast(points)
    part = (bodies.long | (fast & _is_known(scale)))[pairs.strong]
    if not part.any():
        return part
    together, pairs = together[part], pairs.take(part)
    weak, strong = pairs.weak, pairs.strong
    # A wheel's rim has from none to twice the vehicle's speed.
    wheel = pairs.rate <= np.abs(points.rate)[strong] + RIGID_MPS
    wheel &= (bodies.power[weak] <= _WHEEL * bodies.power[strong]) & (pairs.range <= SHORTEST_M)
    # It must not be a person beside the vehicle, or another target in a long cell.
    wheel &= (fast | ~bodies.has_limbs)[weak] & (scale.cell_m <= SHORTEST_M)
    wheel &= (fast | ~np.isnan(points.angle))[weak] | bodies.long[strong]
    across, slack = pairs.across(points, scale)
    part[part] = (together | wheel) & (across <= WIDTH_M**2 + slack)
    return part


def _is_fast(points: Points) -> Mask:
    return np.abs(points.rate) > WALKING_MPS


def _is_known(scale: Scale) -> bool:
    return scale.knows_range and scale.knows_rate


def _connected(count: int, weak: Integers, strong: Integers) -> Integers:
    """For each plot, the best that a chain of these links leads to.

    SciPy's `connected_components` spends longer on checking its graph than this takes.
    """
    best = np.arange(count)
    while len(weak):
        np.minimum.at(best, weak, strong)
        while ((higher := best[best]) != best).any():
            best = higher
        ends = best[weak], best[strong]
        apart = ends[0] != ends[1]
        weak, strong = np.maximum(*ends)[apart], np.minimum(*ends)[apart]
    return best
