"""Where an echo lies in range, and how wide its lobe is.

The range response is not known. It is read from the echo's *profile*: the output, in every cell, of
the filter that measured the echo.
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import as_variable, entry_point, kernel, reads
from anmf.model.samples import Floats, Integers, Samples

RESPONSE = np.dtype(
    [
        ("cell", "i8"),  # of the peak
        ("position", "f8"),
        ("variance", "f8"),  # of that position
        ("amplitude", "f8"),
        ("noise", "f8"),  # the variance of that amplitude
        ("resolution", "f8"),  # cells to the first null of the sinc that has this peak's curvature
    ]
)

CELL_VARIANCE = 1 / 12  # of a position known only to lie in its cell
_WIDEST_STRIDE = 8
_HIGHEST_CLIMB = 20.0  # in amplitude
_FEWEST_NOISE_CELLS, _MOST_NOISE_CELLS = 24, 256
_LOWER_MEAN = 1 - math.log(4) / 3  # of the lower three quarters of exponential powers of mean 1
_EVEN_QUARTILES = 12.0  # the ratio of those powers' quartiles is 4.8; above this, noise is uneven
_NOISE_LIMITS = 1 / 6, 1.3  # on what the other cells may make of the cell's own noise
# The bias for a response outside the family below, over its misfit. Worked out for ten tapers and
# for padding up to 4, it lies from 0.27 to 0.76.
_BIAS, _BIAS_SPREAD = 0.42, 0.15
_LEAST_ERROR = 5e-4  # cells
# On the values of a profile, and on their ratios, so that no square overflows.
_HIGHEST_LEVEL, _HIGHEST_RATIO = 1e150, 1e30


def range_responses(
    profiles: Samples, cell: Integers, noise: Floats
) -> tuple[NDArray[np.void], Floats]:
    """The peak of each profile (P, cells) at or beside its `cell`, and the sizes of its values.

    `noise` is the variance of that cell's value.
    """
    levels = np.abs(profiles)
    if not (usual := levels <= _HIGHEST_LEVEL).all():
        profiles, levels = (np.where(usual, each, _HIGHEST_LEVEL) for each in (profiles, levels))
    responses = np.empty(len(cell), RESPONSE)
    responses["cell"], responses["noise"] = cell, _output_noise(levels, cell, noise)
    measure_responses(profiles, levels, responses)
    return responses, levels


def _output_noise(levels: Floats, cell: Integers, noise: Floats) -> Floats:
    """The other cells show the filter's true output noise, if it is even along the range.

    A cell's own estimate follows spiky clutter, but it is rough, and it also counts clutter that a
    loaded Ĉ leaves at other Dopplers.
    """
    cells = min(levels.shape[1], _MOST_NOISE_CELLS)
    if cells < _FEWEST_NOISE_CELLS:
        return noise
    if cells < levels.shape[1]:
        first = np.clip(cell - cells // 2, 0, levels.shape[1] - cells)
        levels = np.take_along_axis(levels, first[:, np.newaxis] + np.arange(cells), axis=1)
    lower = np.square(np.sort(levels)[:, : cells - cells // 4])
    usual, doubt = lower.sum(axis=1) / (lower.shape[1] * _LOWER_MEAN), 1 + 1 / math.sqrt(cells)
    found = np.minimum(np.maximum(usual / doubt, noise), usual * doubt)
    found = np.minimum(np.maximum(found, _NOISE_LIMITS[0] * noise), _NOISE_LIMITS[1] * noise)
    return np.where(lower[:, -1] >= _EVEN_QUARTILES * lower[:, cells // 4], noise, found)


@kernel
def _climb(level: Floats, cell: int) -> int:
    """To the top of the lobe, but not into something far stronger that was not detected."""
    ceiling = _HIGHEST_CLIMB * level[cell]
    while True:
        higher = cell
        for beside in max(cell - 1, 0), min(cell + 1, len(level) - 1):
            higher = beside if level[beside] > level[higher] else higher
        if higher == cell or level[higher] > ceiling:
            return cell
        cell = higher


@kernel
def _stride(level: Floats, cell: int) -> int:
    """The distance to the flank of the lobe, where a value says most about the position."""
    most = min(_WIDEST_STRIDE, cell, len(level) - 1 - cell)
    stride, flank = as_variable(1), 0.7 * level[cell]
    while stride < most and min(level[cell - stride], level[cell + stride]) > flank:
        stride += 1
    return stride


@kernel
def _sides(profile: Samples, level: Floats, cell: int, distance: int) -> tuple[complex, complex]:
    """The value so far above a cell, and the conjugate of that below, over the cell's own."""
    middle = max(level[cell], max(level[cell + distance], level[cell - distance]) / _HIGHEST_RATIO)
    own = complex(profile[cell].real / level[cell], -profile[cell].imag / level[cell])
    inverse = own * (1 / max(middle, 1e-300))
    return profile[cell + distance] * inverse, (profile[cell - distance] * inverse).conjugate()


@kernel
def _interpolate(response: np.void, profile: Samples, level: Floats) -> None:
    """Fit the response of a taper sin²ᵐ, whatever m, to three values.

    The family runs from no taper (m = 0) through Hann (1) to wide lobes. For a target δ strides
    above the middle value, the other two stand to it as

        above = (m + δ) / (m + 1 − δ),   below = (m − δ) / (m + 1 + δ)
    """
    cell = response["cell"]
    stride = _stride(level, cell)
    up, down = _sides(profile, level, cell, stride)
    # Both are real but for one phase, which the range processing sets. `below` may be negative.
    squares = up * up + down * down
    phase = math.atan2(squares.imag, squares.real) / 2
    turn = complex(math.cos(phase), -math.sin(phase))
    above, below = (up * turn).real, (down * turn).real
    if above + below < 0:
        above, below = -above, -below
    above, below = min(above, 1.5), min(below, 1.5)
    curvature = 1 - above * below
    if curvature < 0.05:
        response["variance"], response["resolution"] = CELL_VARIANCE * stride**2, 2.0 * stride
        return
    offset = min(max((above - below) / (2 * curvature), -0.6), 0.6)
    order = max((above + below + 2 * above * below) / (2 * curvature), 0.0)
    snr = level[cell] ** 2 / response["noise"]
    snr = min(snr, _HIGHEST_LEVEL) if snr > 1 / _HIGHEST_LEVEL else 1 / _HIGHEST_LEVEL
    variance = _offset_variance(above, below, order) / snr + _LEAST_ERROR**2

    if 2 * stride <= cell < len(level) - 2 * stride:
        far_up, far_down = _sides(profile, level, cell, 2 * stride)
        misfit = ((far_up + far_down) * turn * turn).real
        misfit -= above * (order - 1 + offset) / (order + 2 - offset)
        misfit -= below * (order - 1 - offset) / (order + 2 + offset)
        # The limit is for a second target there. The bias vanishes where the values are even.
        misfit = min(max(misfit, -0.5), 0.5) * offset * (1 - 4 * offset**2)
        offset += _BIAS * misfit
        variance += (_BIAS_SPREAD * misfit) ** 2

    # Without a taper, δ and −δ differ only in that above + below = ±2δ² / (1 − δ²).
    total = above + below
    expected = max(2 * offset**2 / (1 - offset**2), total - 2 / math.sqrt(snr))
    sign = math.tanh(expected * total * snr)
    variance += offset**2 * (1 - sign**2)
    offset *= sign

    response["position"] += stride * offset
    response["variance"] = stride**2 * min(variance, CELL_VARIANCE)
    response["amplitude"] *= math.exp(offset**2 / (order + 0.6))
    response["resolution"] = stride * math.sqrt(math.pi**2 / 6 * (order + 0.6))


@kernel
def _offset_variance(above: float, below: float, order: float) -> float:
    """The variance of δ, times the signal-to-noise ratio.

    The three values share their noise. Its correlation is the response of order 2m after a range
    FFT, and of order m after a matched filter; this takes the order between them.
    """
    order *= 1.5
    next_one = order / (order + 1)
    next_but_one = next_one * (order - 1) / (order + 2)
    scale = 2 * (1 - above * below) ** 2
    up, down = (1 - below**2) / scale, (above**2 - 1) / scale
    middle = -(up * above + down * below)
    shared = next_one * middle * (up + down) + next_but_one * up * down
    return max(up**2 + down**2 + middle**2 + 2 * shared, 0.0) / 2


@entry_point(
    reads("complex128", 2),
    reads("float64", 2),
    numba.typeof(np.empty(0, RESPONSE)),
    allocates=False,
)
def measure_responses(profiles: Samples, levels: Floats, responses: NDArray[np.void]) -> None:
    """From the `cell` and the `noise` that each has already."""
    for at in range(len(responses)):
        response, level = responses[at], levels[at]
        response["cell"] = cell = _climb(level, response["cell"])
        response["position"], response["variance"] = cell, CELL_VARIANCE
        response["amplitude"], response["resolution"] = level[cell], 1.0
        if 0 < cell < len(level) - 1 and level[cell] > 0:
            _interpolate(response, profiles[at], level)
