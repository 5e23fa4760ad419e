"""What a channel finds in the looks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from anmf.channel import Channel
from anmf.config.channel import ChannelConfig
from anmf.evaluation.recording.looks import Looks
from anmf.evaluation.recording.targets import Targets
from anmf.model.samples import Integers


@dataclass(frozen=True)
class Pass:
    """One run over the first frames of the looks. The counts are shaped (frames, cells)."""

    targets: Targets
    tests: Integers
    crossings: Integers


def play(
    config: ChannelConfig, looks: Looks, targets: Targets, frames: int, advance: Callable[[], None]
) -> Pass:
    """Send so many frames to a new channel, and call `advance` after each."""
    cells = looks.frames.shape[1]
    shape = (cells, config.elements, config.dimension)
    tests, crossings = np.zeros((2, frames, cells), np.int64)
    channel = Channel(**config.answer())
    for number in range(frames):
        rows = targets.added(looks.frames[number], number)
        answer = channel.send_frame(rows.reshape(shape), maps=True)
        assert answer.statistic is not None
        assert answer.threshold is not None
        tests[number] = np.count_nonzero(~np.isnan(answer.threshold), axis=1)
        crossings[number] = np.count_nonzero(answer.statistic > answer.threshold, axis=1)
        advance()
    return Pass(targets, tests, crossings)
