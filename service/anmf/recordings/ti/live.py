"""A live stream as an array of one frame, which is always the latest."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import RecordingError, Selection, StoredArray
from anmf.recordings.ti.capture import TiOptions
from anmf.recordings.ti.survey import clearest
from anmf.recordings.ti.words import WORD, WordFormat, of_expected_size

_LARGEST_FRAME_BYTES = 32 << 20


class LiveCapture:
    def __init__(self, options: TiOptions, interval_s: float | None = None) -> None:
        self._formats = of_expected_size(options.formats())
        expected = self._formats[0]
        self._format: WordFormat | None = None
        self.config, self.frame_bytes = expected.config, expected.frame_words * WORD.itemsize
        self.interval_s = interval_s or self.config.frame_interval_s
        if self.frame_bytes > _LARGEST_FRAME_BYTES:
            raise RecordingError(
                f"{self.config.name!r} describes frames of {self.frame_bytes:,} bytes, and a "
                f"stream's may have {_LARGEST_FRAME_BYTES:,}"
            )
        kind = np.complex64 if self.config.is_complex else np.float32
        self._latest: NDArray[Any] = np.zeros((1, *self.config.frame_shape), kind)

    def array(self) -> StoredArray:
        def read(part: Selection) -> NDArray[Any]:
            return self._latest[part]

        config = self.config
        return StoredArray(
            self._latest.shape, config.is_complex, read, "", config.notes, config.acquisition()
        )

    def take(self, content: bytearray) -> list[str]:
        """Make this frame the latest. Returns any notes on the order of the words."""
        words, notes = np.frombuffer(content, WORD), list[str]()
        self._format = self._format or clearest(self._formats, lambda _: words, notes)
        self._latest = self._format.samples(words)
        return notes
