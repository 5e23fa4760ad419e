"""WAV files, as software-defined radios and sound-card radars record them."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import Selection, StoredArray, flat_reader, pair


def wav_arrays(path: Path, file: IO[bytes], *, by_channel: bool) -> list[StoredArray]:
    """Two channels are I and Q. With `by_channel`, each is an array named by its number."""
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # of the recorders' own chunks
        warnings.filterwarnings("error", message="Reached EOF")
        try:
            _, stored = wavfile.read(path, mmap=True)
        except ValueError:  # 24-bit samples cannot be mapped
            _, stored = wavfile.read(path)
    shape = (len(stored), stored.size // max(len(stored), 1))
    read_stored = (
        flat_reader(file, shape, stored.dtype, stored.offset)
        if isinstance(stored, np.memmap)
        else stored.reshape(shape).__getitem__
    )
    zero = 128 if stored.dtype == np.uint8 else 0

    def read(part: Selection) -> NDArray[Any]:
        values: NDArray[Any] = read_stored(part)
        return values.astype(np.int16) - zero if zero else values

    def channel(index: int) -> StoredArray:
        column = slice(index, index + 1)
        return StoredArray(shape[:1], False, lambda part: read((*part, column))[:, 0], str(index))

    if by_channel:
        return [channel(index) for index in range(shape[1])]
    if shape[1] == 2:
        note = "The left channel is read as I, and the right as Q."
        return [replace(pair(channel(0), channel(1), ""), notes=(note,))]
    return [StoredArray(shape, False, read)]
