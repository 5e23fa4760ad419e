"""Where an echo lies in range, and which other echoes are its main lobe or its sidelobes.

The range response is not known. It is read from the echo's *profile*: the output, in every cell, of
the filter that measured the echo.
"""

import math
from functools import cached_property

import numpy as np

from anmf.model.samples import Floats, Samples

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
_ENVELOPE_MARGIN = 1.5
_PEAK_OVER_RMS = 2.0  # of sidelobes; √2 for a sinc, and the rest is margin


class EchoResponse:
    """The peak of a profile at or beside `cell`. `noise` is the variance of that cell's value."""

    def __init__(self, profile: Samples, cell: int, noise: float) -> None:
        self._profile, self._level = profile, np.abs(profile)
        self.noise = noise * self._noise_factor(cell, noise)
        self.cell = self._climb(cell)
        self.amplitude: float = self._level.item(self.cell)
        self.position, self.variance = float(self.cell), CELL_VARIANCE
        self.resolution = 1.0
        """In cells: the distance to the first null of the sinc that has this peak's curvature."""
        if 0 < self.cell < len(profile) - 1 and self.amplitude > 0:
            self._interpolate(self._stride())

    def _noise_factor(self, cell: int, noise: float) -> float:
        """The other cells show the filter's true output noise, if it is even along the range.

        A cell's own estimate follows spiky clutter, but it is rough, and it also counts clutter
        that a loaded Ĉ leaves at other Dopplers.
        """
        first = max(min(cell - _MOST_NOISE_CELLS // 2, len(self._level) - _MOST_NOISE_CELLS), 0)
        level = np.sort(self._level[first : first + _MOST_NOISE_CELLS])
        quarter = len(level) // 4
        lower = level[: len(level) - quarter]
        uneven = lower.item(-1) ** 2 >= _EVEN_QUARTILES * lower.item(quarter) ** 2
        if len(level) < _FEWEST_NOISE_CELLS or uneven:
            return 1.0
        usual = float(lower @ lower) / (len(lower) * _LOWER_MEAN * noise)
        doubt = 1 + 1 / math.sqrt(len(level))
        factor = min(max(usual / doubt, 1.0), usual * doubt)
        return min(max(factor, _NOISE_LIMITS[0]), _NOISE_LIMITS[1])

    def _climb(self, cell: int) -> int:
        """To the top of the lobe, but not into something far stronger that was not detected."""
        level, last = self._level.item, len(self._level) - 1
        ceiling = _HIGHEST_CLIMB * level(cell)
        while True:
            higher = max(cell, max(cell - 1, 0), min(cell + 1, last), key=level)
            if higher == cell or level(higher) > ceiling:
                return cell
            cell = higher

    def _stride(self) -> int:
        """The distance to the flank of the lobe, where a value says most about the position."""
        level, cell = self._level.item, self.cell
        most = min(_WIDEST_STRIDE, cell, len(self._level) - 1 - cell)
        stride, flank = 1, 0.7 * self.amplitude
        while stride < most and min(level(cell - stride), level(cell + stride)) > flank:
            stride += 1
        return stride

    def _interpolate(self, stride: int) -> None:
        """Fit the response of a taper sin²ᵐ, whatever m, to three values.

        The family runs from no taper (m = 0) through Hann (1) to wide lobes. For a target δ strides
        above the middle value, the other two stand to it as

            above = (m + δ) / (m + 1 − δ),   below = (m − δ) / (m + 1 + δ)
        """
        value = self._profile.item
        middle = value(self.cell)
        up = value(self.cell + stride) / middle
        down = (value(self.cell - stride) / middle).conjugate()
        # Both are real but for one phase, which the range processing sets. `below` may be negative.
        turn = (up * up + down * down) ** 0.5
        turn = turn.conjugate() / abs(turn) if turn else 1.0
        above, below = (up * turn).real, (down * turn).real
        if above + below < 0:
            above, below = -above, -below
        above, below = min(above, 1.5), min(below, 1.5)
        curvature = 1 - above * below
        if curvature < 0.05:
            self.variance, self.resolution = CELL_VARIANCE * stride**2, 2.0 * stride
            return
        offset = min(max((above - below) / (2 * curvature), -0.6), 0.6)
        order = max((above + below + 2 * above * below) / (2 * curvature), 0.0)
        snr = self.amplitude**2 / self.noise
        variance = _offset_variance(above, below, order) / snr + _LEAST_ERROR**2

        if 2 * stride <= self.cell < len(self._level) - 2 * stride:
            far_up, far_down = (value(self.cell + 2 * side) / middle for side in (stride, -stride))
            misfit = ((far_up + far_down.conjugate()) * turn**2).real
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

        self.position += stride * offset
        self.variance = stride**2 * min(variance, CELL_VARIANCE)
        self.amplitude *= math.exp(offset**2 / (order + 0.6))
        self.resolution = stride * math.sqrt(math.pi**2 / 6 * (order + 0.6))

    def explains(self, cell: int, amplitude: float, noise: float) -> bool:
        """Whether a weaker echo from the same direction is part of this response."""
        deviation = math.sqrt(noise)
        return self._on_main_lobe(cell, deviation) or self._on_sidelobe(cell, amplitude, deviation)

    def _on_main_lobe(self, cell: int, deviation: float) -> bool:
        """It is, unless the profile dips on the way by more than noise would make it."""
        first, last = sorted((cell, self.cell))
        if last - first <= 1:
            return True
        if last - first > 4 * self.resolution:
            return False
        dip = self._level.item(cell) - self._level[first + 1 : last].min()
        return bool(dip < min(2 * deviation, 0.3 * self._level.item(cell)))

    def _on_sidelobe(self, cell: int, amplitude: float, deviation: float) -> bool:
        """Sidelobes lie under a sinc's envelope, are alike nearby, and are alike on both sides."""
        cells = len(self._level)
        distance = abs(cell - self.position)
        distance = max(min(distance, cells - distance), 1.0)  # a range FFT wraps
        sidelobe = _ENVELOPE_MARGIN * self.amplitude * self.resolution / (math.pi * distance)
        # A sidelobe under the noise still lifts the noise over the threshold.
        needed = max(amplitude - 3 * deviation, 0.5 * deviation)
        if sidelobe < needed:
            return False
        reach = max(round(distance / 4), round(self.resolution / 2), 1)
        mirror = round(2 * self.position - cell)
        places = (cell, mirror) if 0 <= mirror < cells else (cell,)
        power = min(self._mean_power(place, reach) for place in places) - deviation**2
        return _PEAK_OVER_RMS**2 * power > needed**2

    def _mean_power(self, cell: int, reach: int) -> float:
        first, last = max(cell - reach, 0), min(cell + reach + 1, len(self._level))
        return float(self._energy.item(last) - self._energy.item(first)) / (last - first)

    @cached_property
    def _energy(self) -> Floats:
        return np.concatenate(([0.0], np.square(self._level, dtype=np.float64).cumsum()))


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
