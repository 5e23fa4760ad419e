"""The library's way into the search: a design's own steering vectors give the bins."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from anmf.detection.designs import Design
from anmf.errors import InvalidInputError
from anmf.model.grid import Axis, Grid, wrapped
from anmf.model.options import ThresholdRule, check_pfa
from anmf.model.samples import Floats, Integers, Samples
from anmf.model.steering import ElementOrder

_SAME = 1e-6  # cycles; a bank in single precision is rounded by less


@dataclass(frozen=True, slots=True)
class Target:
    """A peak that crosses. `statistic` and `threshold` are on the scale of T."""

    cell: int
    vector: int
    """The steering vector whose bin holds the peak."""
    doppler: float | None
    """Cycles a pulse, from −0.5 to 0.5; None with one pulse."""
    spatial_frequency: float | None
    """Cycles an element, likewise; None with one element."""
    statistic: float
    threshold: float
    p_value: float


def find_targets(
    fitted: Design,
    primary: ArrayLike,
    *,
    pfa: float = 1e-4,
    rule: ThresholdRule = "calibrated",
    elements: int = 1,
    order: ElementOrder = "element_major",
) -> list[Target]:
    """Search between a design's steering vectors for the targets of each cell's primary.

    `primary` is (cells, N), or (N,) for a design of one cell. The bank must come from
    `doppler_steering`; from `angle_steering`, with `elements` = N; or from `space_time_steering`,
    with every Doppler for one direction and then for the next. Each vector covers half the way to
    its neighbours, and `pfa` is the expected number of false targets for one cell and one vector.
    """
    check_pfa(pfa)
    grid, given = _grid_of(fitted.steering, elements, order), np.atleast_2d(primary)
    if given.ndim > 2:
        raise InvalidInputError(
            "wrong_shape", f"primary has shape {given.shape}; expected (N,) or (cells, N)"
        )
    fitted.check()
    scan = fitted.scan(given, pfa=pfa, rule=rule, grid=grid)
    peaks, at = scan.peaks, (scan.peaks.row, scan.peaks.vector)
    bins = np.unravel_index(peaks.vector, grid.shape)
    spatial, doppler = (
        _reported(axis, found, places)
        for axis, found, places in zip(
            grid.axes, (peaks.spatial_frequency, peaks.doppler), bins, strict=True
        )
    )
    columns = *at, doppler, spatial, scan.statistic[at], scan.threshold[at], peaks.p_value
    return [Target(*fields) for fields in zip(*(each.tolist() for each in columns), strict=True)]


def _reported(axis: Axis, found: Floats, bins: Integers) -> Floats:
    if axis.samples == 1:
        return np.full(len(bins), None)
    return found if axis.searched else axis.centre[bins]


def _grid_of(steering: Samples, elements: int, order: ElementOrder) -> Grid:
    dimension = steering.shape[1]
    if not isinstance(elements, int | np.integer) or elements < 1 or dimension % elements:
        raise InvalidInputError(
            "invalid_option", f"elements is {elements!r}; expected a divisor of N = {dimension}"
        )
    if order not in get_args(ElementOrder):
        expected = " or ".join(map(repr, get_args(ElementOrder)))
        raise InvalidInputError("invalid_option", f"order is {order!r}; expected {expected}")
    pulses = dimension // elements
    strides = (pulses, 1) if order == "element_major" else (1, elements)
    turns = steering[:, np.remainder(strides, dimension)] * steering[:, :1].conj()
    positions = np.angle(turns) / (2 * np.pi) * [elements > 1, pulses > 1]
    first_direction = np.abs(wrapped(positions[:, 0] - positions[0, 0])) < _SAME
    dopplers = int(first_direction.sum()) if pulses > 1 else 1
    grid = Grid(
        _axis(positions[::dopplers, 0], elements), _axis(positions[:dopplers, 1], pulses), order
    )
    centres = np.stack(np.meshgrid(*(a.centre for a in grid.axes), indexing="ij"), axis=-1)
    rebuilt = grid.steering(centres.reshape(-1, 2))
    if (
        rebuilt.shape != steering.shape
        or (np.abs(np.vecdot(rebuilt, steering)) < dimension * (1 - _SAME)).any()
        or not grid.searched.any()
    ):
        raise InvalidInputError(
            "bad_steering",
            f"the design's bank is no grid for {elements} element(s) × {pulses} pulse(s); expected "
            "two or more steering vectors, with every Doppler for one direction, then for the next",
        )
    return grid


def _axis(centres: Floats, samples: int) -> Axis:
    """Bins that meet midway. A gap much wider than both beside it is the outside of a range."""
    centres = wrapped(centres)
    order = centres.argsort()
    gaps = np.diff(centres[order], append=centres.min() + 1)
    if gaps.max() > 1 - _SAME:
        return Axis(centres, centres, centres, samples)
    above, below = gaps / 2, np.roll(gaps, 1) / 2
    last = int(gaps.argmax())
    first = (last + 1) % len(gaps)
    if above[last] > 1.5 * max(below[last], above[first]):
        above[last], below[first] = below[last], above[first]
    back = order.argsort()
    return Axis(centres, centres - below[back], centres + above[back], samples)
