"""A Python caller's arguments, as a request carries them."""

import base64
import io
import json
from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from anmf import errors

Steering = ArrayLike | Mapping[str, Any]
Time = float | datetime | np.datetime64 | str


def time_text(time: Time | None) -> str | None:
    """The service refuses a `datetime` without a zone. A `datetime64` is in UTC."""
    if time is None or isinstance(time, str):
        return time
    if isinstance(time, np.datetime64):
        return f"{time.astype('datetime64[us]')}Z"
    return time.isoformat() if isinstance(time, datetime) else repr(float(time))


def samples(values: ArrayLike, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise errors.InvalidInputError(
            "wrong_shape", f"{name} has rows of unequal length"
        ) from None
    if array.dtype.kind != "c":
        raise errors.InvalidInputError(
            "wrong_shape",
            f"{name} is {array.dtype.name} of shape {array.shape}; expected complex, as I + 1j * Q",
        )
    return array.astype("<c8" if array.itemsize == 8 else "<c16", copy=False)


def steering_value(value: Steering) -> Mapping[str, Any]:
    return dict(value) if isinstance(value, Mapping) else encoded(np.asarray(value, "<c16"))


def encoded(array: NDArray[Any]) -> dict[str, Any]:
    text = base64.b64encode(array.tobytes()).decode()
    return {"dtype": array.dtype.name, "shape": array.shape, "base64": text}


def npy_body(array: NDArray[Any]) -> bytes:
    return b"".join([_npy_header(array.dtype.str, array.shape), np.ascontiguousarray(array).data])


@lru_cache(maxsize=16)
def _npy_header(dtype: str, shape: tuple[int, ...]) -> bytes:
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": dtype, "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def json_body(**fields: Any) -> bytes:
    # Unlike the quicker encoders, this one keeps NaN, for the service to refuse. Null is a default.
    given = {name: value for name, value in fields.items() if value is not None}
    return json.dumps(given, default=_plain).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    plain = value.tolist() if hasattr(value, "tolist") else value
    if plain is value:
        raise errors.InvalidInputError(
            "invalid_field",
            f"a field holds a {type(value).__name__}; expected numbers, text, lists or dicts",
        )
    return plain


def configuration_body(**fields: Any) -> bytes:
    """`steering` may be an (M, N) array."""
    bank = fields.get("steering")
    if isinstance(bank, np.ndarray):
        bank = list(np.atleast_2d(bank))
    if isinstance(bank, list | tuple):
        fields["steering"] = [steering_value(value) for value in bank]
    return json_body(**fields)
