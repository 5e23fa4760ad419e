"""How high the sums of clutter alone peak, as measured on the channel's own frames.

Spikes last for many frames, so no formula for independent frames holds. Each bin's sums are put on
one scale, the *height* y = (S − mean) / deviation, where only sums over the mean count in the
deviation. The peaks of all bins are then counted by height. Beyond the heights that are passed
often, their rate is continued as exp(A − B·yᵏ), with the k of noise.
"""

import math
from typing import NamedTuple

import numpy as np

from anmf.detection.compiler import kernel
from anmf.detection.integration.tables import HEIGHT_STEPS, FrameMaps, Learnt, SumBins
from anmf.model.samples import Floats, Mask

LOWEST_PEAK, _HEIGHT_STEP = 1.0, 1 / 6
# No sum adds more than this height to a bin's statistics, so that a target cannot hide itself.
_OUTLIER = np.float32(5)
# A bin's statistics include this many samples of the average bin, for each frame of memory.
_PRIOR_SAMPLES = 16
# The rate is measured down to this many peaks a frame, which a few weak targets do not make up, and
# to this many in all for each frame of memory. In a small frame it is measured at the last rate.
_PEAKS_A_FRAME, _PEAKS_IN_ALL, _HIGHEST_RATE = 2.0, 8.0, 5e-4
_FEWEST_PEAKS = 2.0
_SKEW = 1.4  # the squared excess of the sums of noise, over their squared shortfall


@kernel
def _of_average_bin(learnt: Learnt, maps: FrameMaps, tested: Mask) -> tuple[float, float]:
    """The mean sum and the mean squared excess. With nothing learnt, they are this frame's.

    Targets would raise that excess, so it is then taken from the sums under the mean.
    """
    samples = total = excess = 0.0
    for moments in learnt.moments:
        samples, total, excess = samples + moments[0], total + moments[1], excess + moments[2]
    if samples == 0:
        for sums in maps.sums:
            for c in range(len(tested)):
                samples, total = samples + tested[c], total + tested[c] * sums[c]
        for sums in maps.sums:
            for c in range(len(tested)):
                excess += _SKEW * tested[c] * min(sums[c] - total / samples, 0.0) ** 2
    return total / samples, excess / samples


@kernel
def fill_heights(learnt: Learnt, bins: SumBins, tested: Mask, memory: int, maps: FrameMaps) -> None:
    """An untested cell's sums become the mean."""
    usual_sum, usual_excess = _of_average_bin(learnt, maps, tested)
    start, column, weight = bins.alike
    for c in range(len(tested)):
        maps.highest[c] = -np.inf
    for p in range(len(maps.sums)):
        samples = float(_PRIOR_SAMPLES * memory)
        total, excess = samples * usual_sum, samples * usual_excess
        for k in range(start[p], start[p + 1]):
            samples += weight[k] * learnt.moments[column[k], 0]
            total += weight[k] * learnt.moments[column[k], 1]
            excess += weight[k] * learnt.moments[column[k], 2]
        maps.mean_sum[p], maps.deviation[p] = total / samples, math.sqrt(excess / samples + 1e-6)
        mean, factor = np.float32(maps.mean_sum[p]), np.float32(1 / maps.deviation[p])
        sums, heights = maps.sums[p], maps.heights[p]
        for c in range(len(sums)):
            sums[c] = sums[c] if tested[c] else mean
        for c in range(len(sums)):
            heights[c] = (sums[c] - mean) * factor
        for c in range(len(sums)):
            maps.highest[c] = max(maps.highest[c], heights[c])


@kernel
def learn_moments(learnt: Learnt, maps: FrameMaps, kept: float) -> None:
    """Add the frame's clutter to this share of what was there, and make room for its peaks."""
    for step in range(len(learnt.peaks)):
        learnt.peaks[step] *= kept
    for p in range(len(maps.sums)):
        heights, clutter, moments = maps.heights[p], maps.clutter[p], learnt.moments[p]
        samples = total = excess = np.float32(0)
        for c in range(len(heights)):
            height = min(heights[c], _OUTLIER) * np.float32(clutter[c])
            samples += np.float32(clutter[c])
            total += height
            excess += height * max(height, np.float32(0))
        moments[0] = kept * moments[0] + samples
        moments[1] = kept * moments[1] + samples * maps.mean_sum[p] + total * maps.deviation[p]
        moments[2] = kept * moments[2] + excess * maps.deviation[p] ** 2
        learnt.peaks[HEIGHT_STEPS] += samples


@kernel
def count_peak(learnt: Learnt, height: float, frames: float) -> None:
    step = min(max((height - LOWEST_PEAK) / _HEIGHT_STEP, 0.0), HEIGHT_STEPS - 1.0)
    learnt.peaks[int(step)] += frames


class Tail(NamedTuple):
    """With the measured `log_rates`, the rate of peaks over a height in one bin, cell and frame."""

    measured_to: float
    """The height beyond which the rate is continued. NaN while there are too few peaks."""
    offset: float
    """A, like B and k in the next two."""
    slope: float
    power: float


@kernel
def measure_tail(peaks: Floats, places_a_frame: int, memory: int, log_rates: Floats) -> Tail:
    """It also fills `log_rates`, for each step of height."""
    places, above = peaks[HEIGHT_STEPS], 0.0
    for step in range(HEIGHT_STEPS - 1, -1, -1):
        above += peaks[step]
        log_rates[step] = math.log((above + 0.5 / (step + 1)) / places)
    count = max(_PEAKS_A_FRAME * places / places_a_frame, _PEAKS_IN_ALL * memory)
    count = min(count, _HIGHEST_RATE * places, above / 10)
    if count < _FEWEST_PEAKS:
        return Tail(math.nan, math.nan, math.nan, math.nan)
    log_rate = math.log(count / places)
    low, high = (
        _measured_height(log_rates, log_rate + math.log(10)),
        _measured_height(log_rates, log_rate),
    )
    power = 1.5 - 0.5 / memory  # 1 for one exponential term, and more for a sum of many
    # The slope is taken to be gentler by its own error.
    slope = math.log(10) / max(high**power - low**power, 0.1) / (1 + 1 / math.sqrt(count))
    return Tail(high, log_rate + slope * high**power, slope, power)


@kernel
def _measured_height(log_rates: Floats, log_rate: float) -> float:
    step = 0
    while step < HEIGHT_STEPS - 2 and log_rates[step + 1] > log_rate:
        step += 1
    part = (log_rates[step] - log_rate) / (log_rates[step] - log_rates[step + 1])
    return float(LOWEST_PEAK + _HEIGHT_STEP * (step + min(max(part, 0.0), 1.0)))


@kernel
def height_at(tail: Tail, log_rates: Floats, rate: float) -> float:
    continued = (tail.offset - math.log(rate)) / tail.slope
    if continued > tail.measured_to**tail.power:
        return float(continued ** (1 / tail.power))
    return _measured_height(log_rates, math.log(rate))


@kernel
def rate_at(tail: Tail, log_rates: Floats, height: float) -> float:
    if height > tail.measured_to:
        return math.exp(tail.offset - tail.slope * height**tail.power)
    place = max(height - LOWEST_PEAK, 0.0) / _HEIGHT_STEP
    step = min(int(place), HEIGHT_STEPS - 2)
    below, above = log_rates[step], log_rates[step + 1]
    return math.exp(below + (place - step) * (above - below))
