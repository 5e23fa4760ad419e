"""The directions and Dopplers at which a channel looks for targets."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from anmf.config.channel import ChannelConfig
from anmf.errors import InvalidInputError
from anmf.model.geometry import ARRAY_FIELDS
from anmf.model.grid import Axis, Grid, bank_grid, wrapped
from anmf.model.samples import Floats, Samples

_POSITIONS = 2**14


@dataclass(frozen=True)
class Coverage:
    shape: tuple[int, int]
    """Of a row: elements × pulses. The elements of a single pulse count as pulses."""
    positions: Floats
    """(K, 2): spatial frequencies and Dopplers, drawn evenly over the bank but not its notch."""
    delays: list[float]
    notched: bool

    @classmethod
    def of(cls, config: ChannelConfig) -> Self:
        grid = bank_grid(config.steering, config.dimension)
        if grid is None:
            raise InvalidInputError(
                "bad_steering",
                "targets are added at random Dopplers, which listed vectors do not cover: give "
                "the bank by a count, or as FIRST:LAST:COUNT",
            )
        if given := [name for name in ARRAY_FIELDS if getattr(config.geometry, name, None)]:
            raise InvalidInputError(
                "bad_option",
                f"the FFT that is compared takes an ideal line of elements: leave out {given[0]}",
            )
        rng = np.random.default_rng(0)
        vectors = rng.choice(np.flatnonzero(~config.notched_vectors), _POSITIONS)
        directions, dopplers = np.unravel_index(vectors, grid.shape)
        delays = [0.0] * grid.spatial.samples
        if config.elements > 1:
            geometry = config.geometry
            visible = np.array([min(geometry.element_spacing, 0.5) if geometry else 0.5])
            grid = Grid(Axis(0 * visible, -visible, visible, config.elements), grid.temporal)
            delays = geometry.element_delays(config.elements) if geometry else [0.0]
        spatial, doppler = (
            wrapped(rng.uniform(axis.low[bins], axis.high[bins]))
            for axis, bins in zip(grid.axes, (directions, dopplers), strict=True)
        )
        positions = np.column_stack([spatial, doppler])
        if config.doppler_notch is not None:
            positions = positions[np.abs(doppler) > config.doppler_notch]
        if grid.temporal.samples == 1:
            return cls((1, grid.spatial.samples), positions[:, ::-1], [0.0], notched=False)
        shape = grid.spatial.samples, grid.temporal.samples
        return cls(shape, positions, delays, config.doppler_notch is not None)

    def tones(self, positions: Floats) -> Samples:
        """(targets, elements, pulses), of power 1 a sample."""
        elements, pulses = self.shape
        times = np.arange(pulses) + np.array(self.delays)[:, None]
        spatial, doppler = positions.T[..., None, None]
        cycles = spatial * np.arange(elements)[:, None] + doppler * times
        return np.asarray(np.exp(2j * np.pi * cycles))
