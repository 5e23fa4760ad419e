"""Arrays within a stored record."""

from typing import Any

import numpy as np


def packed_array(array: Any) -> object:
    return array.dtype.str, array.shape, np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def unpacked_array(stored: Any) -> Any:
    dtype, shape, data = stored
    return np.frombuffer(data, dtype).reshape(shape)
