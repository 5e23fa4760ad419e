"""Frames through a channel with the preset."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from anmf.model.grid import wrapped
from anmf.model.results import FrameResult
from anmf.model.samples import Samples
from anmf.storage import open_store
from anmf.streaming import ChannelConfig, Engine

NEIGHBOURS = {"neighbours": 32, "guard": 2}


def preset(pulses: int, pfa: float, **fields: Any) -> ChannelConfig:
    return ChannelConfig(dimension=pulses, pfa=pfa, preset="recommended", **fields)


def answers(config: ChannelConfig, frames: Iterable[Samples]) -> Iterator[FrameResult]:
    with closing(Engine(open_store("memory"))) as engine:
        engine.configure("scene", config)
        yield from (engine.frame("scene", frame) for frame in frames)


def has_plot(
    answer: FrameResult, cells: tuple[float, float], doppler: float, within: float
) -> bool:
    """Whether a plot lies between these cells, and `within` so many cycles of the Doppler."""
    plots = answer.plots
    inside = (plots.cell >= cells[0]) & (plots.cell <= cells[1])
    return bool(np.any(inside & (np.abs(wrapped(plots.doppler - doppler)) <= within)))
