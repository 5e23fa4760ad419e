"""Frames through a channel with the preset."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from anmf import Channel
from anmf.config.channel import ChannelConfig
from anmf.model.answers import FrameResult
from anmf.model.grid import wrapped
from anmf.model.samples import Samples

NEIGHBOURS = {"neighbours": 32, "guard": 2}


def preset(pulses: int, pfa: float, **fields: Any) -> ChannelConfig:
    return ChannelConfig(dimension=pulses, pfa=pfa, preset="recommended", **fields)


def answers(config: ChannelConfig, frames: Iterable[Samples]) -> Iterator[FrameResult]:
    channel = Channel(**config.answer())
    return (channel.send_frame(frame, maps=True) for frame in frames)


def has_plot(
    answer: FrameResult, cells: tuple[float, float], doppler: float, within: float
) -> bool:
    """Whether a plot lies between these cells, and `within` so many cycles of the Doppler."""
    inside = [plot.doppler for plot in answer.plots if cells[0] <= plot.cell <= cells[1]]
    return bool(np.any(np.abs(wrapped(np.array(inside) - doppler)) <= within))
