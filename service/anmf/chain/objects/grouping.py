"""Which plots belong to one body.

The plots of a vehicle link in a chain. Everything else joins one better plot at most, so that the
limbs between two people cannot chain them together.
"""

from typing import NamedTuple

import numpy as np

from anmf.chain.objects import vehicles
from anmf.chain.objects.points import Pairs, Points
from anmf.chain.objects.scale import Scale
from anmf.chain.objects.vehicles import WALKING_MPS
from anmf.model.samples import Integers, Mask

_PERSON_M = 0.9  # from the trunk to an outstretched foot, or to the end of a bicycle
_FOOT_MPS = 3.0  # against the trunk
_HAND_MPS = 2.0  # likewise, in any direction and even if the trunk stands still
_LIMB = 1 / 4  # of the trunk's power

_FAINT = 1 / 100  # of a vehicle's power: its echoes by way of the surroundings


class Groups(NamedTuple):
    best: Integers
    """For each plot, the best plot of its object."""
    ghost: Mask
    """Echoes of an object in other directions, which say nothing of its place."""


def group(points: Points, pairs: Pairs, scale: Scale) -> Groups:
    count = len(points.power)
    together = vehicles.move_together(points, pairs)
    # Plots with different range rates join only as limbs or wheels, which are close.
    wanted = together | (pairs.range <= max(vehicles.SHORTEST_M, scale.cell_m))
    pairs, together = pairs.take(wanted), together[wanted]
    if not len(together):
        return Groups(np.arange(count), np.zeros(count, bool))

    limb = _is_limb(points, pairs, scale, together)
    swinging = limb & ~together
    swings, has_limbs = (np.bincount(end[swinging], minlength=count) > 0 for end in pairs[:2])
    rows = pairs.take(together & ~(swings[pairs.weak] | swings[pairs.strong]))
    bodies = vehicles.find_vehicles(points, rows, scale, has_limbs)

    # From here on, a plot stands for its whole vehicle.
    body, power, near, far, long, _ = bodies
    wanted = body[pairs.strong] < body[pairs.weak]
    pairs, together, limb = pairs.take(wanted), together[wanted], limb[wanted]
    weak, strong = pairs.weak, pairs.strong
    part = limb | vehicles.is_vehicle_part(points, pairs, scale, together, bodies)
    # A long body is no part of one that it passes, or is abreast of.
    in_line = (near[weak] >= far[strong]) | (far[weak] <= near[strong])
    part &= ~long[weak] | (together & in_line)
    faint = (power[weak] < _FAINT * power[strong]) & (pairs.range <= _PERSON_M)
    ghost = faint & long[strong] & together & ~part
    joins = part | ghost
    groups = _joined(points, pairs.take(joins), ghost[joins], body)
    return groups if scale.knows_range else _without_couples(groups)


def _is_limb(points: Points, pairs: Pairs, scale: Scale, together: Mask) -> Mask:
    """Whether the weaker plot can be part of a person at the stronger one."""
    depth = _PERSON_M**2 + (scale.cell_m / 2) ** 2 + pairs.slack(points.variance[0])
    across, slack = pairs.across(points, scale)
    near = pairs.range**2 / depth + across / (_PERSON_M**2 + slack) <= 1
    together, pairs = together[near], pairs.take(near)
    limb, trunk = points.rate[pairs.weak], points.rate[pairs.strong]
    small = points.power[pairs.weak] <= _LIMB * points.power[pairs.strong]
    # No limb moves backwards half as fast as the trunk goes forwards, as a passer-by would.
    foot = (pairs.rate <= _FOOT_MPS) & (limb * trunk >= -(trunk**2) / 2)
    if scale.cell_m > 2 * _PERSON_M:  # it has room for two people, so strength must tell
        foot &= small
    hand = small & (pairs.rate <= _HAND_MPS)
    on_foot = np.minimum(np.abs(limb), np.abs(trunk)) <= WALKING_MPS
    near[near] = together | (on_foot & (foot | hand))
    return near


def _joined(points: Points, pairs: Pairs, ghost: Mask, body: Integers) -> Groups:
    """Each body joins the source of its ghosts, or else the nearest that it can be a part of."""
    distance = pairs.range**2 + (pairs.angle * points.range[pairs.strong]) ** 2
    distance[ghost] = -1
    joining, nearest = body[pairs.weak], np.full(len(body), np.inf)
    np.minimum.at(nearest, joining, distance)
    chosen = distance == nearest[joining]
    parent = body.copy()
    np.minimum.at(parent, joining[chosen], body[pairs.strong[chosen]])
    ghosts = nearest < 0
    while ((higher := parent[parent]) != parent).any():
        parent, ghosts = higher, ghosts | ghosts[parent]
    return Groups(parent, ghosts)


def _without_couples(groups: Groups) -> Groups:
    """With no size to go by, only a crowd of plots shows a body. Two are two targets."""
    best, ghost = groups
    couple = ~ghost & (np.bincount(best, ~ghost)[best] == 2)
    return Groups(np.where(couple, np.arange(len(best)), best), ghost)
