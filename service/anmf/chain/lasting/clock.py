"""The time between frames, and gaps in it."""

from dataclasses import dataclass
from typing import NamedTuple

from anmf.config.channel import ChannelConfig

# A pause is a gap from this many usual intervals on.
_GAP_INTERVALS = 4.0
# Times of arrival also hold the delays of the network and the queue.
_ARRIVAL_SLACK_SECONDS = 10.0
_FOLLOWING = 0.25  # the share of a change of interval that is taken up in one frame


class FrameTime(NamedTuple):
    seconds: float
    measured: bool = True
    """False if it is only the time of arrival."""


@dataclass(frozen=True)
class Clock:
    latest: float
    interval: float = 0.0
    """The usual one, or 0 until there has been one."""

    def is_gap(self, time: FrameTime) -> bool:
        """Time that runs backwards is one too."""
        pause, slack = time.seconds - self.latest, 0 if time.measured else _ARRIVAL_SLACK_SECONDS
        return pause < -slack or 0 < _GAP_INTERVALS * self.interval < pause - slack

    def elapsed(self, time: FrameTime, config: ChannelConfig) -> float:
        """Frames with no time of measurement are taken to follow each other without a pause."""
        if time.measured:
            return time.seconds - self.latest
        prf_hz = config.geometry and config.geometry.prf_hz
        return config.dimension / prf_hz if prf_hz else 0.0

    def after(self, time: FrameTime) -> "Clock":
        if self.is_gap(time):
            return Clock(time.seconds)
        pause = max(time.seconds - self.latest, 0)
        usual = self.interval or pause
        return Clock(time.seconds, usual + _FOLLOWING * (pause - usual))
