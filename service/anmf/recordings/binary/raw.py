"""Headerless files of interleaved I and Q."""

import os
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import RecordingError, Selection, StoredArray, flat_reader, join_parts
from anmf.recordings.options import RawType

_PART_TYPES = {
    RawType.INT8: "i1",
    RawType.UINT8: "u1",
    RawType.INT16: "<i2",
    RawType.INT16_BIG_ENDIAN: ">i2",
    RawType.UINT16: "<u2",
    RawType.UINT16_BIG_ENDIAN: ">u2",
    RawType.COMPLEX64: "<f4",
    RawType.COMPLEX128: "<f8",
}

# Only suffixes that state the type: .bin, .dat, .raw and .iq are used for all of them.
RAW_SUFFIXES = {
    ".cs8": RawType.INT8,
    ".cu8": RawType.UINT8,
    ".cu16": RawType.UINT16,
    **dict.fromkeys((".cs16", ".sc16", ".ci16"), RawType.INT16),
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), RawType.COMPLEX64),
}


def raw_array(file: IO[bytes], kind: RawType, header_bytes: int) -> StoredArray:
    part_type = np.dtype(_PART_TYPES[kind])
    length = file.seek(0, os.SEEK_END)
    if length <= header_bytes:
        raise RecordingError(f"no samples follow the header: the file has {length:,} bytes")
    count, spare = divmod(length - header_bytes, 2 * part_type.itemsize)
    if spare:
        raise RecordingError(
            f"the file ends inside sample {count:,}, at byte {length:,} ({kind} takes "
            f"{2 * part_type.itemsize} bytes a sample): it is cut short, of another type, "
            "or needs --header-bytes"
        )
    array = interleaved_array(file, (count,), part_type, header_bytes)
    if part_type.kind != "f":
        level = np.median(np.abs(array.read((slice(0, min(count, 4096)),)).real))
        if level > 0.8 * 2 ** (8 * part_type.itemsize - 1):
            other = kind.removeprefix("u") if part_type.kind == "u" else f"u{kind}"
            note = f"Warning: as {kind}, most samples lie near full scale. Are they {other}?"
            return replace(array, notes=(note,))
    return array


def interleaved_array(
    file: IO[bytes], shape: tuple[int, ...], part_type: np.dtype[Any], offset: int
) -> StoredArray:
    """Complex samples stored as I then Q. Unsigned ones are offset binary."""
    read_parts = flat_reader(file, (*shape, 2), part_type, offset)
    zero = 2.0 ** (8 * part_type.itemsize - 1) * (1 + 1j) if part_type.kind == "u" else 0

    def read(part: Selection) -> NDArray[Any]:
        parts = read_parts((*part, slice(0, 2)))
        samples = join_parts(parts[..., 0], parts[..., 1])
        samples -= zero
        return samples

    return StoredArray(shape, True, read)
