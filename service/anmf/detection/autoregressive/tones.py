"""The Doppler search of one primary.

The highest peak of T is refined, fitted as a tone and taken out, and the search is repeated on what
is left. Tones are refitted in turn until they settle (RELAX; Li and Stoica, 1996), so that a strong
one leaves no ghost. Each is then tested with the sure ones among the others out of its denominator.
"""

import math
from typing import NamedTuple

import numpy as np

from anmf.detection.autoregressive.filters import WHITENED, finish_solve
from anmf.detection.autoregressive.forecast import PowerForecast, blend_power
from anmf.detection.autoregressive.levels import Calibration, clutter_share, level_along
from anmf.detection.autoregressive.noise_band import NoiseBand, band_ratio, in_band
from anmf.detection.autoregressive.null_distribution import critical_ratio, p_value
from anmf.detection.autoregressive.registers import WIDTH, larger, largest, load, zeros
from anmf.detection.autoregressive.spectra import (
    INVERSE_GAIN,
    INVERSE_SCREEN,
    SQUARE,
    primary_squares,
    squares_along,
)
from anmf.detection.autoregressive.workspace import (
    Complexes,
    Filter,
    Singles,
    Spectra,
    Tables,
    Tones,
)
from anmf.detection.compiler import as_variable, kernel
from anmf.model.samples import Floats

# The columns of `Tones.values`. SPEED is the whitened unit vector's arc length for one cycle a
# pulse, and EXTENT that for its BIN. OUTPUT is the energy that the tone alone explains, and
# MARGIN the factor by which it would pass in steady clutter. SHARE is its `clutter_share`.
FREQUENCY, GAIN, SPEED, OUTPUT, ODDS, LEVEL_VARIANCE, BIN, EXTENT, MARGIN, SHARE = range(10)

# A peak with this share of the energy may be one of two or three targets that mask each other.
_MASKED_SHARE = 0.3
# Fitting several tones to noise makes each look better, so a sure one must pass by this factor.
_SURE_MARGIN = 10.0
# A spike of clutter is a few tones too. So the logarithm of that factor grows at this rate with
# the unevenness, and twice as fast for the sake of a tone in the clutter.
_SPIKE_MARGIN = 150.0
# A tone's complex amplitude and its frequency take this many complex degrees of freedom.
_TONE_FREEDOM = 1.5
# In resolution cells. A tone this near a stronger one only mends its shape, and is not reported.
_RESOLUTION = 0.8
_MOST_SWEEPS = 40
# A peak on the fine grid has at least this much of its height against the threshold.
_GRID_LOSS = 0.85
# Single precision hides anything this far below the energy of the primary.
_ROUNDING = 1e-13


@kernel
def _steer(tones: Tones, k: int, taps: Complexes, order: int) -> None:
    """Fill `steering`, the tone's whitened vector and its `slope`, at the tone's frequency."""
    p, vector, slope = tones.steering, tones.vectors[k], tones.slope
    angle = 2 * math.pi * tones.values[k, FREQUENCY]
    p[0], turn, known = 1, complex(math.cos(angle), math.sin(angle)), 1
    while known < len(p):
        for t in range(min(known, len(p) - known)):
            p[known + t] = p[t] * turn
        turn, known = turn * turn, 2 * known
    response = moment = 0j
    for t in range(order + 1):
        response = moment = 0j
        for i in range(t + 1):
            term = taps[t, i] * p[i]
            response += term
            moment += complex(-i * term.imag, i * term.real)
        vector[t], slope[t] = response, moment
    for t in range(1, len(p) - order):
        at = np.uint64(order + t)
        vector[at] = response * p[t]
        slope[at] = (moment + complex(-t * response.imag, t * response.real)) * p[t]


@kernel
def _inner(a: Complexes, b: Complexes) -> complex:
    re = im = 0.0
    for t in range(len(a)):
        re += a[t].real * b[t].real + a[t].imag * b[t].imag
        im += a[t].real * b[t].imag - a[t].imag * b[t].real
    return complex(re, im)


@kernel
def _add(out: Complexes, factor: complex, vector: Complexes) -> None:
    for t in range(len(out)):
        out[t] += factor * vector[t]


@kernel
def _refit(tones: Tones, k: int, taps: Complexes, order: int, largest_step: float) -> None:
    """Move one tone to the peak of T in what the others leave, by Gauss-Newton steps."""
    vector, slope, residual, values = tones.vectors[k], tones.slope, tones.residual, tones.values
    _add(residual, tones.amplitudes[k], vector)
    energy, amplitude = _inner(residual, residual).real, 0j
    best, step = -1.0, 0.0
    for _ in range(_MOST_SWEEPS):
        values[k, FREQUENCY] += step
        _steer(tones, k, taps, order)
        gain, along = _inner(vector, vector).real, _inner(vector, slope)
        amplitude = _inner(vector, residual) * (1 / gain)
        across = _inner(slope, slope).real - (along.real**2 + along.imag**2) / gain
        across = max(across, 1e-12 * gain)
        values[k, GAIN], values[k, SPEED] = gain, 2 * math.pi * math.sqrt(across / gain)
        squared = amplitude.real**2 + amplitude.imag**2
        # Less than this is lost by stopping: a hundredth of the noise in one sample.
        enough = (0.01 * max(energy - squared * gain, 0.0) / len(vector)) + 1e-15 * energy
        if squared * gain < best - enough:  # beside a notch T turns quickly, and a step overshoots
            step = -abs(step) / 2 * largest_step / abs(largest_step)
            continue
        best = squared * gain
        pull = (
            amplitude.conjugate() * (_inner(slope, residual) - along.conjugate() * amplitude)
        ).real
        if pull**2 <= enough * squared * across:
            break
        step = pull / (2 * math.pi * squared * across)
        largest_step = math.copysign(largest_step, step)
        step = step if abs(step) < abs(largest_step) else largest_step
    tones.amplitudes[k] = amplitude
    _add(residual, -amplitude, vector)


@kernel
def _next_peak(fine: Singles, points: int, masked: bool, below: float) -> tuple[int, float]:
    """The place on the fine grid of the most merit `below` a bound, or −1, and that merit.

    If targets may be `masked`, a peak that dominates has merit whatever its threshold.
    """
    square, last = zeros(), points - 1
    for f in range(0, points, WIDTH):
        square = larger(load(fine, SQUARE, f), square)
    dominant = masked and largest(square) > _MASKED_SHARE
    place, best = -1, _MASKED_SHARE if dominant else 1.0
    for first in range(0, points, WIDTH):
        merits = load(fine, SQUARE, first)
        if largest(merits if dominant else merits * load(fine, INVERSE_SCREEN, first)) > best:
            for f in range(first, first + WIDTH):
                value = fine[SQUARE, f]
                merit = value if dominant else value * fine[INVERSE_SCREEN, f]
                beside = max(fine[SQUARE, (f + 1) & last], fine[SQUARE, (f - 1) & last])
                if best < merit < below and value >= beside:
                    place, best = f, merit
    return place, best


@kernel
def _falls_short(
    spectra: Spectra,
    tables: Tables,
    steering: Complexes,
    calibration: Calibration,
    place: int,
    ratio: float,
) -> bool:
    """Whether a peak is well below the threshold that the level at its very Doppler gives."""
    square = spectra.fine[SQUARE, place]
    if square > _MASKED_SHARE:
        return False
    for t in range(len(steering)):
        steering[t] = tables.twiddles[np.uint64(-place * t & len(tables.twiddles) - 1)]
    gain = 1 / np.float64(spectra.fine[INVERSE_GAIN, place])
    squares_along(spectra, calibration.rows, steering, gain)
    odds = level_along(spectra, calibration, len(steering), gain, 0.0)[0]
    return bool(square / (1 - square) < _GRID_LOSS * ratio * odds)


@kernel
def find_tones(
    tones: Tones,
    spectra: Spectra,
    tables: Tables,
    model: Filter,
    calibration: Calibration,
    energy: float,
    ratio: float,
) -> tuple[int, float]:
    """Fit the tones of the primary in signal[WHITENED]. Return their number and the energy left.

    `ratio` is the least that crosses. signal[WHITENED] and SQUARE end as those of what is left.
    """
    signal, residual, points = model.signal, tones.residual, len(spectra.gain)
    found, rest, size, order = as_variable(0), energy, len(residual), calibration.order
    while True:
        finish_solve(model.taps, order, signal, size)
        primary_squares(spectra, tables, signal, rest)
        if found == len(tones.amplitudes) or rest <= _ROUNDING * energy:
            break
        # Masked targets are few, and all but the last of them dominate in turn.
        masked, merit = found + 1 < min(len(tones.amplitudes), 4), math.inf
        while True:
            place, merit = _next_peak(spectra.fine, points, masked, merit)
            if place < 0:
                break
            if not _falls_short(spectra, tables, tones.steering, calibration, place, ratio):
                break
        if place < 0:
            break
        for t in range(size):
            residual[t] = complex(signal[WHITENED, 0, t], signal[WHITENED, 1, t])
        tones.values[found, FREQUENCY], tones.amplitudes[found] = place / points, 0
        _refit(tones, found, model.taps, order, 1 / points)
        found += 1
        rest = _inner(residual, residual).real
        for _ in range(_MOST_SWEEPS if found > 1 else 0):
            for k in range(found):
                _refit(tones, k, model.taps, order, 1 / points)
            before, rest = rest, _inner(residual, residual).real
            if before - rest < 0.1 * rest / size:
                break
        rest = max(rest, _ROUNDING * energy)
        for t in range(size):
            signal[WHITENED, 0, t], signal[WHITENED, 1, t] = residual[t].real, residual[t].imag
    return found, rest


@kernel
def measure_tones(
    tones: Tones, found: int, spectra: Spectra, taps: Complexes, calibration: Calibration
) -> None:
    """Fill OUTPUT, SHARE, ODDS and LEVEL_VARIANCE. The odds are those of the level, t/(1 − t)."""
    values = tones.values
    for k in range(found):
        gain, amplitude, alone = values[k, GAIN], tones.amplitudes[k], 1.0
        for j in range(found):
            if j != k:
                overlap = _inner(tones.vectors[j], tones.vectors[k])
                alone *= 1 - (overlap.real**2 + overlap.imag**2) / (gain * values[j, GAIN])
        values[k, OUTPUT] = (amplitude.real**2 + amplitude.imag**2) * gain * max(alone, 0.0)
        values[k, SHARE], values[k, MARGIN] = clutter_share(gain, calibration.noise_gain), 0
        _steer(tones, k, taps, calibration.order)
        squares_along(spectra, calibration.rows, tones.steering, gain)
        start = tones.vectors[k, : calibration.order]
        head, size = _inner(start, start).real / gain, len(tones.steering)
        values[k, ODDS], values[k, LEVEL_VARIANCE] = level_along(
            spectra, calibration, size, gain, head
        )


class Power(NamedTuple):
    """What the tones of one primary are tested against."""

    rest: float
    """The energy that they all leave."""
    forecast: PowerForecast
    band: NoiseBand
    band_forecast: PowerForecast


@kernel
def _test_tone(
    tones: Tones, k: int, found: int, sure: float, power: Power, calibration: Calibration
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
    own, variance = left / freedom, calibration.power_variance * (size - 1) / freedom
    blend, s1 = blend_power(power.forecast, math.log(own), variance)
    ratio = band_ratio(band, energy, width, own * size)
    in_noise = blend_power(power.band_forecast, math.log(own * ratio), variance + band.variance)
    blend += (1 - values[k, SHARE]) * (ratio * in_noise[0] - blend)
    s1 += (1 - values[k, SHARE]) * (in_noise[1] - s1)
    return values[k, OUTPUT] / left, blend * values[k, ODDS] * (size - 1) / freedom, s1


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
    values, size, (statistic, threshold) = tones.values, len(tones.residual), maps
    steady = calibration.sampling[0]
    for k in range(found):
        values[k, FREQUENCY] -= math.floor(values[k, FREQUENCY] + 0.5)
        values[k, BIN] = vector = _locate(edges, values[k, FREQUENCY])
        values[k, EXTENT] = values[k, SPEED] * (edges[1, vector] - edges[0, vector])
        odds, unit, s1 = _test_tone(tones, k, found, -math.inf, power, calibration)
        p = p_value(odds / unit, s1, steady, values[k, EXTENT])
        values[k, MARGIN] = pfa[vector if len(pfa) > 1 else 0] / p

    reported = 0
    for k in range(found):
        vector = int(values[k, BIN])
        for j in range(k):
            apart = values[j, FREQUENCY] - values[k, FREQUENCY]
            if abs(apart - math.floor(apart + 0.5)) * size < _RESOLUTION:
                vector = -1
        if vector < 0 or statistic[vector] > threshold[vector]:
            continue
        wanted, s2 = pfa[vector if len(pfa) > 1 else 0], values[k, LEVEL_VARIANCE]
        spiky = _SPIKE_MARGIN * calibration.unevenness * (1 + values[k, SHARE])
        sure = _SURE_MARGIN * math.exp(spiky)
        odds, unit, s1 = _test_tone(tones, k, found, sure, power, calibration)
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
