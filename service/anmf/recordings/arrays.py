"""Arrays that stay on disk until a part of them is asked for."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from anmf.errors import InvalidInputError

Selection = tuple[slice, ...]

NETCDF_FILL = 9.969209968386869e36
"""What netCDF gives for a float that was never written. It survives export to other formats."""

# Names of the real and imaginary parts, in lower case, as compound types give them.
PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"), ("real", "imaginary"))


class RecordingError(InvalidInputError):
    """A recording cannot be read as it was described."""

    def __init__(self, detail: str) -> None:
        super().__init__("bad_recording", detail)


@dataclass(frozen=True)
class Acquisition:
    """What a file says of how its samples were taken. Options override it."""

    axes: str | None = None
    """As `--axes` takes them."""
    without_axes: str | None = None
    """Why a file that should name its axes does not."""
    block: int | None = None
    geometry: Mapping[str, Any] = field(default_factory=dict)
    """Fields of a channel's geometry. With fast time, the range step is that of a whole sweep."""
    frame_interval_s: float | None = None
    positions: tuple[tuple[float, float] | None, ...] | None = None
    """Each element's y and z in wavelengths, or None for one whose place is not known."""
    element_delays: tuple[float, ...] | None = None
    """How late each element is sampled, in pulse intervals."""
    element_corrections: tuple[complex, ...] | None = None
    """What each element's range cells must be multiplied by."""
    image_band: bool = False
    """Whether the negative beat frequencies of complex samples hold no echoes."""
    raw: bool = False
    """Whether this is a radar's own capture, which takes the recommended preset."""
    has_gaps: bool = False
    """Whether NaN stands for a sample that was lost on its way."""


@dataclass(frozen=True)
class StoredArray:
    """A numeric array of a file. `read` takes one slice an axis, each with a start and a stop."""

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Selection], NDArray[Any]]
    name: str = ""
    notes: tuple[str, ...] = ()
    acquisition: Acquisition = field(default_factory=Acquisition)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def transposed(self) -> "StoredArray":
        return replace(self, shape=self.shape[::-1], read=lambda part: self.read(part[::-1]).T)

    def __str__(self) -> str:
        form = f"{shape_text(self.shape)} {'complex' if self.is_complex else 'real'}"
        return f"{self.name!r} ({form})" if self.name else f"the array ({form})"


def shape_text(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "scalar"


def join_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """Complex samples in the narrowest type that holds both parts exactly."""
    samples = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    samples.real, samples.imag = real, imaginary
    return samples


def pair(real: StoredArray, imaginary: StoredArray, name: str) -> StoredArray:
    return StoredArray(
        real.shape, True, lambda part: join_parts(real.read(part), imaginary.read(part)), name
    )


def numeric_arrays(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    read: Callable[[Selection], NDArray[Any]],
) -> list[StoredArray]:
    """What a stored array offers: itself, its compound parts as one, each field, or nothing."""
    if dtype.names is None:
        return [StoredArray(shape, dtype.kind == "c", read, name)] if dtype.kind in "iufc" else []

    def field_arrays(key: str) -> list[StoredArray]:
        label = f"{name}.{key}" if name else key
        return numeric_arrays(label, shape, dtype[key], lambda part: read(part)[key])

    real_fields = {key.lower(): key for key in dtype.names if dtype[key].kind in "iuf"}
    parts = next((parts for parts in PART_NAMES if set(parts) <= set(real_fields)), None)
    if parts is None:
        return [array for key in dtype.names for array in field_arrays(key)]

    def read_joined(part: Selection) -> NDArray[Any]:
        records = read(part)
        return join_parts(records[real_fields[parts[0]]], records[real_fields[parts[1]]])

    return [StoredArray(shape, True, read_joined, name)]


def flat_reader(
    file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype[Any], offset: int = 0
) -> Callable[[Selection], NDArray[Any]]:
    """Reads parts of a row-major array that lies in `file` from byte `offset` on."""
    wanted = math.prod(shape) * dtype.itemsize
    present = file.seek(0, os.SEEK_END) - offset
    if present < wanted:
        raise RecordingError(
            f"the file is cut short at byte {offset + present:,}: "
            f"its header promises {offset + wanted:,} bytes"
        )

    def read(part: Selection) -> NDArray[Any]:
        # A map that outlived the read would keep every page it had touched resident.
        rows = np.memmap(
            file,
            dtype,
            mode="r",
            offset=offset + part[0].start * math.prod(shape[1:]) * dtype.itemsize,
            shape=(part[0].stop - part[0].start, *shape[1:]),
        )
        return np.array(rows[(slice(None), *part[1:])])

    return read
