"""WAV files, as software-defined radios and sound-card radars record them."""

import io
import os
import struct
import warnings
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import Selection, StoredArray, flat_reader, pair

_LONGEST_HEADER = 1 << 20
_HUGE = 0x7FFF0000  # writers put 0x7FFFF000, 0x80000000 or 0xFFFFFFFF for an unknown size


class _Samples(NamedTuple):
    stored: NDArray[Any]
    """At least the first, to show their type and channels. All, if there is no offset."""
    offset: int | None
    rows: int


def wav_arrays(path: Path, file: IO[bytes], *, by_channel: bool) -> list[StoredArray]:
    """Two channels are I and Q. With `by_channel`, each is an array named by its number."""
    stored, offset, count = _of_unknown_length(file) or _of_known_length(path)
    shape = (count, stored.shape[1] if stored.ndim > 1 else 1)
    read_stored = (
        stored.reshape(shape).__getitem__
        if offset is None
        else flat_reader(file, shape, stored.dtype, offset)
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


def _of_known_length(path: Path) -> _Samples:
    try:
        stored = _read(path, mmap=True)
    except ValueError:  # 24-bit samples cannot be mapped
        stored = _read(path)
    return _Samples(stored, stored.offset if isinstance(stored, np.memmap) else None, len(stored))


def _of_unknown_length(file: IO[bytes]) -> _Samples | None:
    """A writer to a pipe cannot go back to fill in the sizes. The samples then run to the end."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = bytearray(file.read(_LONGEST_HEADER))
    order = ">" if head.startswith(b"RIFX") else "<"
    at, row_bytes, channels = 12, 0, 1
    while at + 22 <= len(head) and head[at : at + 4] != b"data":
        if head[at : at + 4] == b"fmt ":
            channels, row_bytes = struct.unpack_from(f"{order}H8xH", head, at + 10)
        at += 8 + (struct.unpack_from(f"{order}I", head, at + 4)[0] + 1) // 2 * 2
    if head.startswith(b"RF64") or head[at : at + 4] != b"data" or not row_bytes:
        return None
    [whole], [stated] = (struct.unpack_from(f"{order}I", head, place + 4) for place in (0, at))
    start, is_mapped = at + 8, row_bytes // max(channels, 1) in (1, 2, 4, 8)
    is_open = stated == 0 or (stated >= _HUGE and start + stated > size) or stated == 2**32 - 1
    if not is_open and start <= whole + 8 and not (whole >= _HUGE and whole > size):
        return None
    count = (size - start if is_open else stated) // row_bytes
    length = row_bytes * (min(count, 1) if is_mapped else count)
    struct.pack_into(f"{order}I", head, 4, at + length)
    struct.pack_into(f"{order}I", head, at + 4, length)
    file.seek(start)
    stored = _read(io.BytesIO(head[:start] + file.read(length)))
    return _Samples(stored, start if is_mapped else None, count)


def _read(source: Path | IO[bytes], *, mmap: bool = False) -> NDArray[Any]:
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # of the recorders' own chunks
        warnings.filterwarnings("error", message="Reached EOF")
        return wavfile.read(source, mmap=mmap)[1]
