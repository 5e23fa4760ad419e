"""Checks on the arrays that a caller brings."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from anmf.errors import InvalidInputError

Samples = NDArray[np.complexfloating[Any, Any]]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def usable_rows(rows: NDArray[Any]) -> NDArray[np.bool_]:
    """Which rows are not all zero, as a blanked pulse is."""
    usable = np.asarray(rows[..., 0] != 0)  # nearly always enough, and far quicker
    return usable if usable.all() else np.asarray(rows.any(axis=-1))


def largest_parts(rows: Samples) -> Floats:
    """Of each row (..., E, N), the largest real or imaginary part. No square can overflow here."""
    parts = rows.view(rows.real.dtype)
    return np.asarray(np.maximum(parts.max(axis=(-2, -1)), -parts.min(axis=(-2, -1))), np.float64)


def as_samples(
    name: str,
    values: ArrayLike,
    layouts: dict[int, str],
    dimension: int | None = None,
    kinds: str = "c",
) -> Samples:
    """`values` as a finite, C-contiguous complex array; not copied if it is one already.

    `layouts` names the shape expected for each number of axes that is allowed.
    """
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InvalidInputError("wrong_shape", f"{name} has rows of unequal length") from error
    if array.ndim not in layouts or array.size == 0 or dimension not in (None, array.shape[-1]):
        expected = " or ".join(layouts.values()) + (f" with N = {dimension}" if dimension else "")
        raise InvalidInputError(
            "wrong_shape", f"{name} has shape {array.shape}; expected {expected}"
        )
    if array.dtype.kind not in kinds:
        raise InvalidInputError(
            "invalid_sample", f"{name} holds {array.dtype} values; expected complex I/Q samples"
        )
    single = array.dtype == np.complex64
    array = np.ascontiguousarray(array, dtype=np.complex64 if single else np.complex128)
    if not np.isfinite(array.view(np.float32 if single else np.float64)).all():
        position = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InvalidInputError(
            "invalid_sample", f"{name}{position} is {array[*position]}; expected a finite number"
        )
    return array


def as_windows(secondary: ArrayLike) -> Samples:
    """Secondary data, shaped (cells, n, N)."""
    array = as_samples("secondary", secondary, {2: "(n, N)", 3: "(cells, n, N)"})
    if array.shape[-1] < 2:
        raise InvalidInputError(
            "wrong_shape", f"secondary has shape {array.shape}; expected N of 2 or more"
        )
    return array.reshape(-1, *array.shape[-2:])


def as_unit_bank(steering: ArrayLike, dimension: int) -> NDArray[np.complex128]:
    """Steering vectors of unit length, shaped (M, N). Real ones, such as broadside, are fine."""
    bank = as_samples("steering", steering, {1: "(N,)", 2: "(M, N)"}, dimension, kinds="ciuf")
    parts = bank.astype(np.complex128).reshape(-1, dimension).view(np.float64)
    peaks = np.abs(parts).max(axis=1, keepdims=True)
    if not peaks.all():
        raise InvalidInputError(
            "zero_steering", f"steering vector {peaks.argmin()} is zero; it has no direction"
        )
    parts /= peaks
    parts /= np.sqrt((parts * parts).sum(axis=1, keepdims=True))
    return parts.view(np.complex128)
