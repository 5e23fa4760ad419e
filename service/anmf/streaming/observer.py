"""What the engine tells of its writes."""

from anmf.chain.report import FitReport
from anmf.config.channel import ChannelConfig
from anmf.model.answers import FrameResult


class Observer:
    """Told once of each write, in order, when it is known to be stored; on a writer's thread."""

    def framed(self, channel: str, config: ChannelConfig, frame: FrameResult) -> None:
        """A frame was tested."""

    def batched(self, channel: str) -> None:
        """A batch of snapshots was taken."""

    def lost(self, channel: str) -> None:
        """A write may have been stored that will never be told of."""

    def ingested(self, channel: str, accepted: int, skipped: int) -> None:
        """Rows of a batch or a frame came in."""

    def fitted(self, channel: str, report: FitReport) -> None:
        """Cells were refitted. Also called for a batch that is refused because its fit failed."""

    def scored(self, channel: str, tests: int, crossings: int) -> None:
        """Rows were tested against designs that had not seen them: the observed rate."""

    def scored_clutter(self, channel: str, tests: int, crossings: int) -> None:
        """The part of `scored` that does not look like targets: the false-alarm rate."""
