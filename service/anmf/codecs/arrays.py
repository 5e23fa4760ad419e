"""The forms of a complex array, and the shapes that routes ask of one."""

import io
import math
import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
from numpy.lib import format as npy

from anmf.codecs.documents import JsonList, describe
from anmf.codecs.number_lists import not_finite, read_numbers
from anmf.errors import InvalidInputError
from anmf.model.samples import Samples

NPY_MAGIC = b"\x93NUMPY"

_FORMS = '[re, im] pairs, {"re", "im"} or {"dtype", "shape", "base64"}'
_PART_TYPES: dict[str, np.dtype[Any]] = {
    "complex64": np.dtype("<f4"),
    "complex128": np.dtype("<f8"),
    "int16": np.dtype("<i2"),
}
_ARRAY_FIELDS = {"re", "im", "real", "imag", "dtype", "shape", "base64"}
_BASE64_BLOCK = 2**18
_NOT_BASE64 = re.compile(r"[^A-Za-z0-9+/=]")
# Version 3 differs from 2 only in the encoding of field names, which a complex array lacks.
_NPY_HEADER_READERS = {
    (1, 0): npy.read_array_header_1_0,
    (2, 0): npy.read_array_header_2_0,
    (3, 0): npy.read_array_header_2_0,
}


def read_vector(value: object, field: str, dimension: int | None = None) -> Samples:
    """One complex vector. `dimension` only words the messages: the engine holds the true one."""
    expected = f"expected complex samples of shape ({dimension or 'N'},)"
    samples = _read_any_form(value, field, expected)
    if samples.ndim != 1:
        raise _wrong_shape(field, samples.shape, expected)
    return samples


def read_matrix(value: object, field: str, dimension: int | None = None) -> Samples:
    """Complex rows from a JSON value or the bytes of a .npy file. One vector counts as one row."""
    expected = f"expected complex samples of shape (n, {dimension or 'N'}) with n at least 1"
    return _read_rows(value, field, expected, most_axes=2)


def read_frame(value: object, field: str, dimension: int | None = None) -> Samples:
    """As `read_matrix`, or cells × elements × pulses. The engine knows which its channel takes.

    The innermost list of nested JSON lists is always [re, im], so the shape is never a guess.
    """
    pulses = dimension or "N"
    expected = (
        f"expected complex samples of shape (n, {pulses}) with n at least 1, "
        f"or (n, elements, {pulses}) for a channel of several elements"
    )
    return _read_rows(value, field, expected, most_axes=3)


def _read_rows(value: object, field: str, expected: str, most_axes: int) -> Samples:
    if isinstance(value, bytes):
        samples = _read_npy(value, field, expected)
    else:
        samples = _read_any_form(value, field, expected)
    if not 1 <= samples.ndim <= most_axes:
        raise _wrong_shape(field, samples.shape, expected)
    return samples if samples.ndim > 1 else samples[np.newaxis]


def is_array(value: object) -> bool:
    """Whether `value` is meant as a complex array, well formed or not."""
    return isinstance(value, JsonList) or (
        isinstance(value, dict) and not value.keys().isdisjoint(_ARRAY_FIELDS)
    )


def _check_fields(value: Mapping[str, object], field: str, names: Collection[str]) -> None:
    """Refuse an object whose fields are not exactly `names`."""
    listed = ", ".join(names)
    for name in value:
        if name not in names:
            raise InvalidInputError(
                "unknown_field", f"{field} has an unknown field {describe(name)}; expected {listed}"
            )
    for name in names:
        if name not in value:
            raise InvalidInputError(
                "missing_field", f"{field}.{name} is missing; expected {listed}"
            )


def _wrong_shape(field: str, shape: tuple[int, ...], expected: str) -> InvalidInputError:
    return InvalidInputError("wrong_shape", f"{field} has shape {shape}; {expected}")


def _real_only(field: str, shape: tuple[int, ...], expected: str) -> InvalidInputError:
    return InvalidInputError(
        "wrong_shape", f"{field} holds real numbers only, of shape {shape}; {expected}"
    )


def _read_any_form(value: object, field: str, expected: str) -> Samples:
    if isinstance(value, JsonList):
        numbers = read_numbers(value, field, expected)
        if numbers.shape[-1] != 2 or numbers.ndim == 1:
            raise _real_only(field, numbers.shape, f"{expected}, each written as [re, im]")
        return numbers.view(np.complex128)[..., 0]
    if isinstance(value, dict):
        if value.keys() & {"dtype", "shape", "base64"}:
            return _read_encoded(value, field, expected)
        if value.keys() & {"re", "im"}:
            return _read_parts(value, ("re", "im"), field, expected)
        if value.keys() & {"real", "imag"}:
            return _read_parts(value, ("real", "imag"), field, expected)
        if value:
            name = describe(next(iter(value)))
            raise InvalidInputError(
                "unknown_field", f"{field} has an unknown field {name}; expected {_FORMS}"
            )
    raise InvalidInputError(
        "invalid_field", f"{field} is {describe(value)}; expected a complex array: {_FORMS}"
    )


def _read_parts(
    value: dict[str, object], names: tuple[str, str], field: str, expected: str
) -> Samples:
    _check_fields(value, field, names)
    real, imaginary = (
        read_numbers(_list(value[name], f"{field}.{name}"), f"{field}.{name}", expected)
        for name in names
    )
    if real.shape != imaginary.shape:
        raise _wrong_shape(
            f"{field}.{names[1]}", imaginary.shape, f"expected {real.shape}, as {field}.{names[0]}"
        )
    samples = real.astype(np.complex128)
    samples.imag = imaginary
    return samples


def _list(value: object, field: str) -> JsonList:
    if not isinstance(value, JsonList):
        raise InvalidInputError(
            "invalid_field", f"{field} is {describe(value)}; expected a list of numbers"
        )
    return value


def _read_encoded(value: dict[str, object], field: str, expected: str) -> Samples:
    _check_fields(value, field, ("dtype", "shape", "base64"))
    name = value["dtype"]
    part = _PART_TYPES.get(name.strip().lower()) if isinstance(name, str) else None
    if part is None:
        raise InvalidInputError(
            "invalid_field", f"{field}.dtype is {describe(name)}; expected {', '.join(_PART_TYPES)}"
        )
    shape = _read_shape(value["shape"], f"{field}.shape", expected)
    data = _read_base64(value["base64"], f"{field}.base64")
    _check_size(field, shape, 2 * part.itemsize, len(data))
    parts = np.frombuffer(data, part)
    if part.itemsize == 8:
        return _finite(parts.astype(np.float64, copy=False).view(np.complex128), shape, field)
    return _finite(parts.astype(np.float32, copy=False).view(np.complex64), shape, field)


def _read_shape(value: object, field: str, expected: str) -> tuple[int, ...]:
    # MATLAB writes a list of one as its item.
    lengths: list[Any] = (
        [value] if type(value) in (int, float) else _list(value, field).items(field)
    )
    if not 1 <= len(lengths) <= 3:
        raise InvalidInputError("wrong_shape", f"{field} has {len(lengths)} axes; {expected}")
    for axis, length in enumerate(lengths):
        if type(length) not in (int, float) or not 1 <= length < 2**63 or length % 1:
            raise InvalidInputError(
                "wrong_shape",
                f"{field}[{axis}] is {describe(length)}, not a whole number from 1 up; {expected}",
            )
    return tuple(map(int, lengths))


def _read_base64(value: object, field: str) -> bytearray:
    if not isinstance(value, str):
        raise InvalidInputError("invalid_field", f"{field} is {describe(value)}; expected a string")
    # Many encoders wrap their lines.
    text = value.replace("\n", "").replace("\r", "") if "\n" in value or "\r" in value else value
    if len(unpadded := text.rstrip("=")) % 4 == 0:  # and some pad where nothing is missing
        text = unpadded
    data = bytearray()
    try:
        # msgspec is several times faster than binascii. It holds the GIL, hence blocks.
        for start in range(0, len(text), _BASE64_BLOCK):
            data += msgspec.convert(text[start : start + _BASE64_BLOCK], bytes)
    except (msgspec.ValidationError, UnicodeError):
        stranger = _NOT_BASE64.search(text)
        cause = f"it holds {describe(stranger[0])}" if stranger else "its padding is wrong"
        raise InvalidInputError(
            "invalid_field", f"{field} is not standard, padded base64: {cause}"
        ) from None
    return data


def _read_npy(file: bytes, field: str, expected: str) -> Samples:
    """A read-only view of `file`, unless its byte order or layout has to change."""
    try:
        header = _npy_header(file)
        shape, fortran_order, dtype = _parse_npy_header(header)
    except Exception:  # the header is Python source, and its parser raises many types
        raise InvalidInputError(
            "invalid_npy", "the body is not a .npy file, or its header is damaged"
        ) from None
    if dtype.hasobject:
        raise InvalidInputError(
            "invalid_npy", "the .npy file holds pickled objects; expected complex64 or complex128"
        )
    if len(shape) > 4 or not all(type(length) is int and 0 <= length < 2**63 for length in shape):
        raise InvalidInputError(
            "invalid_npy", f"the .npy header has an unusable shape of {len(shape)} axes; {expected}"
        )
    if dtype.kind in "iuf":
        raise _real_only(f"{field} ({dtype.name})", shape, expected)
    if dtype.type not in (np.complex64, np.complex128):
        raise InvalidInputError(
            "invalid_npy", f"the .npy file holds {dtype.name}; expected complex64 or complex128"
        )
    if 0 in shape:
        raise _wrong_shape(field, shape, expected)
    _check_size(field, shape, dtype.itemsize, len(file) - len(header))
    stored = np.frombuffer(file, dtype, offset=len(header))
    samples = stored.reshape(shape, order="F" if fortran_order else "C")
    native = dtype.newbyteorder("=")
    samples = samples.astype(native, order="C", copy=not samples.flags.aligned)
    return _finite(samples, shape, field)


def _npy_header(file: bytes) -> bytes:
    """The magic string, the version, a length of 2 bytes in version 1 or else 4, and the text."""
    start = 10 if file[6] == 1 else 12
    return file[: start + int.from_bytes(file[8:start], "little")]


# Every frame of a stream has the same header, and parsing it costs more than the rest.
@lru_cache(maxsize=64)
def _parse_npy_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    stream = io.BytesIO(header)
    return _NPY_HEADER_READERS[npy.read_magic(stream)](stream)


def _check_size(field: str, shape: tuple[int, ...], sample_bytes: int, size: int) -> None:
    needed = math.prod(shape) * sample_bytes
    if size != needed:
        raise InvalidInputError(
            "wrong_shape",
            f"{field} declares shape {shape}, which takes {needed} bytes at {sample_bytes} a "
            f"sample, but holds {size} bytes",
        )


def _finite(samples: Samples, shape: tuple[int, ...], field: str) -> Samples:
    # NumPy tests real numbers several times faster than complex ones.
    finite = np.isfinite(samples.reshape(-1).view(samples.real.dtype))
    if not finite.all():
        raise not_finite(field, int(finite.argmin()) // 2, shape)
    return samples.reshape(shape)
