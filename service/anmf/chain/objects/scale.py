"""A channel's resolution in metres, metres a second and radians."""

from typing import NamedTuple, Self

from anmf.config.channel import ChannelConfig
from anmf.model.banks import AngleBank, AngleSteering, GridBank, SpaceTimeSteering
from anmf.model.geometry import NO_GEOMETRY

MOST_NEIGHBOURS = 64
"""The plots on each side in range that a plot is compared with, which bounds time and memory."""

# What stands in for a missing geometry: a short-range radar, which resolves bodies into many plots.
_USUAL_CELL_M, _USUAL_CYCLE_MPS = 0.25, 16.0


class Scale(NamedTuple):
    start_m: float
    cell_m: float
    cycle_mps: float
    """The range rate of one cycle a pulse, with its sign."""
    bin_mps: float
    beam: float
    """In radians, at broadside."""
    knows_range: bool
    knows_rate: bool
    knows_array: bool
    """Without a geometry, transmitters may be taking turns unknown to the channel."""

    @classmethod
    def of(cls, config: ChannelConfig) -> Self:
        geometry = config.geometry or NO_GEOMETRY
        elements, pulses = _elements_and_pulses(config)
        cycle = abs(geometry.cycle_mps)
        sign = 1 if geometry.positive_doppler == "receding" else -1
        return cls(
            start_m=geometry.range_start_m or 0.0,
            cell_m=geometry.range_step_m or _USUAL_CELL_M,
            cycle_mps=sign * (cycle or _USUAL_CYCLE_MPS),
            bin_mps=(cycle or _USUAL_CYCLE_MPS) / pulses,
            beam=1 / float(geometry.layout(elements).aperture[0]),
            knows_range=bool(geometry.range_step_m),
            knows_rate=bool(cycle),
            knows_array=config.geometry is not None,
        )


def _elements_and_pulses(config: ChannelConfig) -> tuple[int, int]:
    bank = config.steering[0] if isinstance(config.steering, list) else config.steering
    if isinstance(bank, GridBank):
        elements, pulses = bank.extents(config.dimension)
    elif isinstance(bank, SpaceTimeSteering):
        elements, pulses = bank.elements, bank.pulses
    elif isinstance(bank, AngleBank | AngleSteering):
        elements, pulses = config.dimension, 1
    else:
        elements, pulses = 1, config.dimension
    return max(elements, config.elements), pulses
