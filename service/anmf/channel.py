"""A channel in the caller's own process."""

from dataclasses import replace
from time import time as now
from typing import Any

from numpy.typing import ArrayLike

from anmf.chain.cells import cells_under_test
from anmf.chain.detector import Detector
from anmf.chain.frame import process_frame
from anmf.chain.state import ChainState
from anmf.chain.status import Census, detector_status
from anmf.codecs.arguments import Time, configuration_body, npy_body, samples, time_text
from anmf.codecs.arrays import read_frame
from anmf.codecs.documents import read_object
from anmf.codecs.requests import channel_config
from anmf.codecs.times import unix_seconds
from anmf.detection.threads import temporary_threads
from anmf.model.answers import FrameResult


class Channel:
    """The service's detector, with its very answers and refusals, but with no server or store.

    The arguments are those of `Client.configure`. What it learns lasts as long as it does, and it
    is for one caller at a time.
    """

    def __init__(self, *, dimension: int, **fields: Any) -> None:
        # Arguments are read as the service reads a client's, so that the two cannot differ.
        config = channel_config(read_object(configuration_body(dimension=dimension, **fields)))
        self._detector, self._state = Detector(config), ChainState.new(config)

    def send_frame(
        self, frame: ArrayLike, time: Time | None = None, maps: bool = False
    ) -> FrameResult:
        """Test a frame for the whole bank, and feed the windows from it.

        It is shaped (cells, N), or (cells, elements, N) for an array, and is not kept. `time` is
        that of its measurement, and by default the present. A refused frame changes nothing.
        """
        config, text = self._detector.config, time_text(time)
        seconds = now() if text is None else unix_seconds(text)
        checked = read_frame(npy_body(samples(frame, "frame")), "frame", config.dimension)
        state = self._state.of_cells(cells_under_test(checked, config)[0])
        with temporary_threads():
            step = process_frame(self._detector, state, checked, seconds, measured=text is not None)
        self._state = step.after.with_rest_of(self._state)
        return step.answer if maps else replace(step.answer, statistic=None, threshold=None)

    def configuration(self) -> dict[str, Any]:
        """Every field, with any `warnings`."""
        return self._detector.config.answer()

    def status(self) -> dict[str, Any]:
        """The achieved false-alarm rate beside the wanted one, the cells, and their training."""
        config, state = self._detector.config, self._state
        census = Census.of(state.records, state.spacing.least_snapshots(config))
        return vars(detector_status(config, census, state.rate, state.spacing))
