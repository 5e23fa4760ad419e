"""The test of each tone, with the sure ones among the others out of its denominator."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anmf.detection.autoregressive.forecast import PowerForecast, blend_power
from anmf.detection.autoregressive.levels import Calibration, clutter_share, level_along
from anmf.detection.autoregressive.noise_band import NoiseBand, band_ratio, in_band
from anmf.detection.autoregressive.null_distribution import critical_ratio, p_value
from anmf.detection.autoregressive.search import is_resolved
from anmf.detection.autoregressive.spectra import squares_along
from anmf.detection.autoregressive.workspace import Complexes, Spectra, ToneSearch
from anmf.detection.compiler import kernel
from anmf.detection.tone_fit import inner
from anmf.model.samples import Floats

# A spike of clutter is a few tones too. So a tone is sure only if its margin is over this many
# times the unevenness, or twice that for the sake of a tone in the clutter.
_SPIKE_MARGIN = 150.0
# A tone's complex amplitude and its frequency take this many complex degrees of freedom.
_TONE_FREEDOM = 1.5


@kernel
def _fill_steering(p: Complexes, frequency: float) -> None:
    angle = 2 * math.pi * frequency
    p[0], turn, known = 1, complex(math.cos(angle), math.sin(angle)), 1
    while known < len(p):
        for t in range(min(known, len(p) - known)):
            p[np.uint64(known + t)] = p[t] * turn
        turn, known = turn * turn, 2 * known


@kernel
def measure_tones(
    tones: ToneSearch, found: int, spectra: Spectra, calibration: Calibration
) -> None:
    """Fill each tone's `output`, `clutter_share`, `odds` and `level_variance`."""
    fitted, size = tones.fitted, len(tones.steering)
    for k in range(found):
        gain, amplitude, alone = fitted[k].gain, fitted[k].amplitude, 1.0
        for j in range(found):
            if j != k:
                overlap = inner(tones.rows[2 * j], tones.rows[2 * k], size)
                alone *= 1 - (overlap.real**2 + overlap.imag**2) / (gain * fitted[j].gain)
        fitted[k].output = (amplitude.real**2 + amplitude.imag**2) * gain * max(alone, 0.0)
        fitted[k].clutter_share, fitted[k].margin = clutter_share(gain, calibration.noise_gain), 0
        _fill_steering(tones.steering, fitted[k].frequency)
        squares_along(spectra, calibration.rows, tones.steering, gain)
        fitted[k].odds, fitted[k].level_variance = level_along(spectra, calibration, size, gain)


class Power(NamedTuple):
    """What the tones of one primary are tested against."""

    rest: float
    """The energy that they all leave."""
    forecast: PowerForecast
    band: NoiseBand


@kernel
def _test_tone(
    tones: ToneSearch, k: int, found: int, sure: float, power: Power
) -> tuple[float, float, float]:
    """T²/(1 − T²) of a tone, its value at a ratio of 1, and s₁.

    The other tones stay in its denominator, unless their margin is over `sure`.
    """
    fitted, size, band = tones.fitted, len(tones.steering), power.band
    left, freedom, energy, width = power.rest, size - 1.0, band.energy, band.width
    for j in range(found):
        part = in_band(fitted[j].clutter_share)
        if j == k:
            width -= part
        elif fitted[j].margin > sure:
            freedom -= _TONE_FREEDOM
            width -= _TONE_FREEDOM * part
        else:
            left += fitted[j].output
            energy += fitted[j].output * part * (1 + 1 / fitted[j].odds)
    own, in_noise = left / freedom, 1 - fitted[k].clutter_share
    ratio = 1 + in_noise * (band_ratio(band, energy, width, own * size) - 1)
    variance = 1 / freedom + in_noise * band.variance
    blend, s1 = blend_power(power.forecast, math.log(own * ratio), variance)
    return fitted[k].output / left, blend * ratio * fitted[k].odds * (size - 1) / freedom, s1


@kernel
def judge_tones(
    tones: ToneSearch,
    found: int,
    power: Power,
    calibration: Calibration,
    bins: NDArray[np.void],
    pfa: Floats,
    maps: tuple[Floats, Floats],
    peaks: NDArray[np.void],
) -> int:
    """Write each tone to its bin of the `maps`, and each that crosses to `peaks`. Count those."""
    fitted, (statistic, threshold) = tones.fitted, maps
    for k in range(found):
        fitted[k].frequency -= math.floor(fitted[k].frequency + 0.5)
        fitted[k].bin = vector = _locate(bins, fitted[k].frequency)
        fitted[k].extent = fitted[k].speed * bins[vector].width
        odds, unit, s1 = _test_tone(tones, k, found, -math.inf, power)
        p = p_value(odds / unit, s1, calibration.sampling, fitted[k].extent)
        fitted[k].margin = math.log(pfa[vector if len(pfa) > 1 else 0] / p)

    reported = 0
    for k in range(found):
        vector = fitted[k].bin
        resolved = is_resolved(tones, k, fitted[k].frequency)
        if vector < 0 or not resolved or statistic[vector] > threshold[vector]:
            continue
        wanted, s2 = pfa[vector if len(pfa) > 1 else 0], fitted[k].level_variance
        sure = _SPIKE_MARGIN * calibration.unevenness * (1 + fitted[k].clutter_share)
        odds, unit, s1 = _test_tone(tones, k, found, sure, power)
        limit = unit * critical_ratio(wanted, s1, s2, fitted[k].extent)
        value, limit = math.sqrt(odds / (1 + odds)), math.sqrt(limit / (1 + limit))
        if value > min(limit, statistic[vector]):
            statistic[vector], threshold[vector] = value, limit
        if value > limit:
            p = min(p_value(odds / unit, s1, s2, fitted[k].extent), wanted)
            peak = peaks[reported]
            peak.vector, peak.p_value, peak.frequency = vector, p, fitted[k].frequency
            reported += 1
    return reported


@kernel
def _locate(bins: NDArray[np.void], frequency: float) -> int:
    """The first bin that covers a frequency, or −1."""
    for vector in range(len(bins)):
        offset = frequency - bins[vector].low + 1e-12
        if offset - math.floor(offset) <= bins[vector].width + 2e-12:
            return vector
    return -1
