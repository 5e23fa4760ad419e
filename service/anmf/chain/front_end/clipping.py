"""Counting the samples that an ADC gave at its rails."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_FEWEST_LEVELS = 128


def clipped_values(values: NDArray[Any]) -> int:
    """Of real values. A rail is an end of a binary word's range, at which the values pile up."""
    count = 0
    for extreme, inwards in (np.fmax.reduce(values, None), -1), (np.fmin.reduce(values, None), 1):
        if np.isfinite(extreme) and _is_rail(float(extreme)):
            at_rail = int(np.count_nonzero(values == extreme))
            beside = int(np.count_nonzero(np.abs(values - (float(extreme) + 2.5 * inwards)) < 2))
            count += at_rail * (2 < at_rail < values.size and at_rail > beside)
    return count


def _is_rail(value: float) -> bool:
    size = int(abs(value))
    is_end = any(end >= _FEWEST_LEVELS and end.bit_count() == 1 for end in (size, size + 1))
    return value.is_integer() and (is_end or not size)
