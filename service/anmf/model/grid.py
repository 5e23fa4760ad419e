"""The part of Doppler and direction that each vector of a bank covers.

A *position* is a pair on an array's last axis: spatial frequency in cycles an element, then Doppler
in cycles a pulse.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from anmf.model.banks import (
    Bins,
    DopplerBank,
    GridAxis,
    GridBank,
    Span,
    SteeringBank,
    axis_values,
)
from anmf.model.samples import Floats, Integers, Mask, Samples
from anmf.model.steering import ElementOrder, angle_frequency

NO_BIN = -1
_ROUNDING = 1e-9  # cycles


def wrapped(cycles: Floats) -> Floats:
    """The same frequencies, from −0.5 to 0.5."""
    return np.asarray(cycles - np.floor(cycles + 0.5))


@dataclass(frozen=True, eq=False)
class Axis:
    """Bin k covers `low[k]` to `high[k]` cycles. A value that is tested as given has no width."""

    centre: Floats
    low: Floats
    high: Floats
    samples: int
    """The elements or the pulses along this axis."""

    @cached_property
    def searched(self) -> bool:
        return bool((self.high > self.low).any())

    @cached_property
    def wraps(self) -> bool:
        """Whether the bins cover the whole circle, so that the last touches the first."""
        return bool(self.high.max() - self.low.min() > 1 - _ROUNDING) and self.searched

    def tones(self, cycles: Floats) -> Samples:
        """`doppler_steering` by repeated products: ten times as quick, and a little less exact."""
        steps = np.ones((*cycles.shape, self.samples), complex)
        if self.samples > 1:
            steps[..., 1:] = np.exp(2j * np.pi * cycles)[..., np.newaxis]
        return steps.cumprod(axis=-1)

    def locate(self, cycles: Floats) -> Integers:
        """The bin that covers each frequency, the nearest if several do, or `NO_BIN`."""
        offset = wrapped(cycles[..., np.newaxis] - (self.low + self.high) / 2)
        outside = np.abs(offset) - (self.high - self.low) / 2
        return np.where(outside.min(axis=-1) < _ROUNDING, outside.argmin(axis=-1), NO_BIN)


@dataclass(frozen=True, eq=False)
class Grid:
    """Every pairing of two axes' bins. Doppler runs fastest along the bank."""

    spatial: Axis
    temporal: Axis
    order: ElementOrder = "element_major"

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return self.spatial, self.temporal

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.spatial.centre), len(self.temporal.centre)

    @cached_property
    def searched(self) -> Mask:
        return np.array([axis.searched for axis in self.axes])

    @property
    def doppler(self) -> Floats:
        """The Doppler of each vector."""
        return np.tile(self.temporal.centre, self.shape[0])

    def steering(self, positions: Floats) -> Samples:
        """The vectors (..., N) at positions (..., 2)."""
        if self.spatial.samples == 1:
            return self.temporal.tones(positions[..., 1])
        spatial, temporal = (axis.tones(positions[..., at]) for at, axis in enumerate(self.axes))
        slow, fast = (spatial, temporal) if self.order == "element_major" else (temporal, spatial)
        both = slow[..., :, np.newaxis] * fast[..., np.newaxis, :]
        return both.reshape(*both.shape[:-2], self.spatial.samples * self.temporal.samples)

    def locate(self, positions: Floats) -> Integers:
        """The vector whose bin covers each position, or `NO_BIN`."""
        direction = self.spatial.locate(positions[..., 0])
        doppler = self.temporal.locate(positions[..., 1])
        covered = (direction != NO_BIN) & (doppler != NO_BIN)
        return np.where(covered, direction * self.shape[1] + doppler, NO_BIN)

    def separation(self, first: Floats, second: Floats) -> Floats:
        """How far apart positions are, in resolution cells of 1/elements and 1/pulses cycles."""
        cells = wrapped(first - second) * [axis.samples for axis in self.axes]
        return np.asarray(np.hypot(cells[..., 0], cells[..., 1]))


def bank_grid(bank: SteeringBank, dimension: int) -> Grid | None:
    """None for listed vectors, which are tested as given."""
    if isinstance(bank, DopplerBank):
        return _doppler_grid(bank.doppler_bins, dimension)
    if not isinstance(bank, GridBank):
        return None
    elements, pulses = bank.extents(dimension)
    spatial = _axis(bank.direction, elements)
    if bank.angle_deg is not None:
        # The spatial frequency falls as the angle rises.
        angles = spatial.centre, spatial.high.clip(max=90), spatial.low.clip(min=-90)
        centre, low, high = map(angle_frequency, angles)
        spatial = Axis(centre, low, high, elements)
    grid = Grid(spatial, _axis(bank.doppler, pulses), bank.order)
    return grid if grid.searched.any() else None


@lru_cache(maxsize=64)
def _doppler_grid(bins: int, dimension: int) -> Grid:
    return Grid(_axis(None, 1), _axis(Bins(bins=bins), dimension))


def _axis(given: GridAxis | None, samples: int) -> Axis:
    centre, width = axis_values(given), 0.0
    if isinstance(given, Bins):
        width = 1 / given.bins
    elif isinstance(given, Span) and given.count > 1:
        width = abs(given.last - given.first) / (given.count - 1)
    return Axis(centre, centre - width / 2, centre + width / 2, samples)
