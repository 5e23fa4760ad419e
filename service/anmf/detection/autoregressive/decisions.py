"""The test of each tone, with the sure ones among the others out of its denominator."""

import math
from typing import NamedTuple

from anmf.detection.autoregressive.forecast import PowerForecast, blend_power
from anmf.detection.autoregressive.levels import Calibration, clutter_share, level_along
from anmf.detection.autoregressive.noise_band import NoiseBand, band_ratio, in_band
from anmf.detection.autoregressive.null_distribution import critical_ratio, p_value
from anmf.detection.autoregressive.spectra import squares_along
from anmf.detection.autoregressive.tones import (
    BIN,
    EXTENT,
    FREQUENCY,
    GAIN,
    LEVEL_VARIANCE,
    MARGIN,
    ODDS,
    OUTPUT,
    SHARE,
    SPEED,
    inner,
    is_resolved,
    steer,
)
from anmf.detection.autoregressive.workspace import Complexes, Spectra, Tones
from anmf.detection.compiler import kernel
from anmf.model.samples import Floats

# A spike of clutter is a few tones too. So a tone is sure only if its MARGIN is over this many
# times the unevenness, or twice that for the sake of a tone in the clutter.
_SPIKE_MARGIN = 150.0
# A tone's complex amplitude and its frequency take this many complex degrees of freedom.
_TONE_FREEDOM = 1.5


@kernel
def measure_tones(
    tones: Tones, found: int, spectra: Spectra, taps: Complexes, calibration: Calibration
) -> None:
    """Fill OUTPUT, SHARE, ODDS and LEVEL_VARIANCE. The odds are those of the level, t/(1 − t)."""
    values, size = tones.values, len(tones.steering)
    for k in range(found):
        gain, amplitude, alone = values[k, GAIN], tones.amplitudes[k], 1.0
        for j in range(found):
            if j != k:
                overlap = inner(tones.vectors[j], tones.vectors[k])
                alone *= 1 - (overlap.real**2 + overlap.imag**2) / (gain * values[j, GAIN])
        values[k, OUTPUT] = (amplitude.real**2 + amplitude.imag**2) * gain * max(alone, 0.0)
        values[k, SHARE], values[k, MARGIN] = clutter_share(gain, calibration.noise_gain), 0
        steer(tones, k, taps, calibration.order)
        squares_along(spectra, calibration.rows, tones.steering, gain)
        values[k, ODDS], values[k, LEVEL_VARIANCE] = level_along(spectra, calibration, size, gain)


class Power(NamedTuple):
    """What the tones of one primary are tested against."""

    rest: float
    """The energy that they all leave."""
    forecast: PowerForecast
    band: NoiseBand


@kernel
def _test_tone(
    tones: Tones, k: int, found: int, sure: float, power: Power
) -> tuple[float, float, float]:
    """T²/(1 − T²) of a tone, its value at a ratio of 1, and s₁.

    The other tones stay in its denominator, unless their MARGIN is over `sure`.
    """
    values, size, band = tones.values, len(tones.residual), power.band
    left, freedom, energy, width = power.rest, size - 1.0, band.energy, band.width
    for j in range(found):
        part = in_band(values[j, SHARE])
        if j == k:
            width -= part
        elif values[j, MARGIN] > sure:
            freedom -= _TONE_FREEDOM
            width -= _TONE_FREEDOM * part
        else:
            left += values[j, OUTPUT]
            energy += values[j, OUTPUT] * part * (1 + 1 / values[j, ODDS])
    own, in_noise = left / freedom, 1 - values[k, SHARE]
    ratio = 1 + in_noise * (band_ratio(band, energy, width, own * size) - 1)
    variance = 1 / freedom + in_noise * band.variance
    blend, s1 = blend_power(power.forecast, math.log(own * ratio), variance)
    return values[k, OUTPUT] / left, blend * ratio * values[k, ODDS] * (size - 1) / freedom, s1


@kernel
def judge_tones(
    tones: Tones,
    found: int,
    power: Power,
    calibration: Calibration,
    edges: Floats,
    pfa: Floats,
    maps: tuple[Floats, Floats],
    peaks: Floats,
) -> int:
    """Write each tone to its bin of the `maps`, and each that crosses to a row of `peaks`.

    `edges` (2, M) bound the bins. A row of `peaks` gets the bin, the p-value and the frequency.
    Return the number of those rows.
    """
    values, (statistic, threshold) = tones.values, maps
    for k in range(found):
        values[k, FREQUENCY] -= math.floor(values[k, FREQUENCY] + 0.5)
        values[k, BIN] = vector = _locate(edges, values[k, FREQUENCY])
        values[k, EXTENT] = values[k, SPEED] * (edges[1, vector] - edges[0, vector])
        odds, unit, s1 = _test_tone(tones, k, found, -math.inf, power)
        p = p_value(odds / unit, s1, calibration.sampling, values[k, EXTENT])
        values[k, MARGIN] = math.log(pfa[vector if len(pfa) > 1 else 0] / p)

    reported = 0
    for k in range(found):
        vector = int(values[k, BIN])
        resolved = is_resolved(tones, k, values[k, FREQUENCY])
        if vector < 0 or not resolved or statistic[vector] > threshold[vector]:
            continue
        wanted, s2 = pfa[vector if len(pfa) > 1 else 0], values[k, LEVEL_VARIANCE]
        sure = _SPIKE_MARGIN * calibration.unevenness * (1 + values[k, SHARE])
        odds, unit, s1 = _test_tone(tones, k, found, sure, power)
        limit = unit * critical_ratio(wanted, s1, s2, values[k, EXTENT])
        value, limit = math.sqrt(odds / (1 + odds)), math.sqrt(limit / (1 + limit))
        if value > min(limit, statistic[vector]):
            statistic[vector], threshold[vector] = value, limit
        if value > limit:
            p = min(p_value(odds / unit, s1, s2, values[k, EXTENT]), wanted)
            peaks[reported, 0], peaks[reported, 1] = vector, p
            peaks[reported, 2] = values[k, FREQUENCY]
            reported += 1
    return reported


@kernel
def _locate(edges: Floats, frequency: float) -> int:
    """The first bin that covers a frequency, or −1."""
    for vector in range(edges.shape[1]):
        offset = frequency - edges[0, vector] + 1e-12
        if offset - math.floor(offset) <= edges[1, vector] - edges[0, vector] + 2e-12:
            return vector
    return -1
