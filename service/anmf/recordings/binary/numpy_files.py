"""NumPy's .npy files and .npz archives."""

import functools
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from anmf.recordings.arrays import (
    RecordingError,
    Selection,
    StoredArray,
    flat_reader,
    numeric_arrays,
)

PICKLE_REFUSAL = (
    "the file holds pickled Python objects, which are never loaded because they can run code; "
    "save a plain complex array with numpy.save"
)


class _Header(NamedTuple):
    shape: tuple[int, ...]
    column_major: bool
    dtype: np.dtype[Any]
    offset: int


def npy_arrays(file: IO[bytes]) -> list[StoredArray]:
    header = read_header(file)
    if header.dtype.hasobject:
        raise RecordingError(PICKLE_REFUSAL)
    return numeric_arrays("", header.shape, header.dtype, _reader(file, header))


def npz_arrays(archive: zipfile.ZipFile, resources: ExitStack) -> list[StoredArray]:
    arrays: list[StoredArray] = []
    pickled = False
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                header = read_header(file)
            pickled |= header.dtype.hasobject
            if not header.dtype.hasobject:
                read = _member_reader(archive, member, header, resources)
                name = member.removesuffix(".npy")
                arrays += numeric_arrays(name, header.shape, header.dtype, read)
    if pickled and not arrays:
        raise RecordingError(PICKLE_REFUSAL)
    return arrays


def read_header(file: IO[bytes]) -> _Header:
    major, _ = npy.read_magic(file)
    read_fields = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, column_major, dtype = read_fields(file)
    return _Header(shape, column_major, dtype, file.tell())


def _reader(file: IO[bytes], header: _Header) -> Callable[[Selection], NDArray[Any]]:
    if not header.column_major:
        return flat_reader(file, header.shape, header.dtype, header.offset)
    read = flat_reader(file, header.shape[::-1], header.dtype, header.offset)
    return lambda part: read(part[::-1]).T


def _member_reader(
    archive: zipfile.ZipFile, member: str, header: _Header, resources: ExitStack
) -> Callable[[Selection], NDArray[Any]]:
    """A zip member can only be read forwards, so it is unpacked to disk on first use."""

    @functools.cache
    def unpacked() -> Callable[[Selection], NDArray[Any]]:
        copy = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with archive.open(member) as file:
            shutil.copyfileobj(file, copy)
        return _reader(copy, header)

    return lambda part: unpacked()(part)
