"""The Doppler search of one primary.

The highest peak of T is refined, fitted as a tone and taken out, and the search is repeated on what
is left. Tones are refitted in turn until they settle (RELAX; Li and Stoica, 1996), so that a strong
one leaves no ghost.
"""

import math

import numpy as np

from anmf.detection.autoregressive.filters import WHITENED, finish_solve
from anmf.detection.autoregressive.levels import Calibration, level_along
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

# The columns of `Tones.values`. SPEED is the whitened unit vector's arc length for one cycle a
# pulse, and EXTENT that for its BIN. OUTPUT is the energy that the tone alone explains. MARGIN is
# ln(pfa / p) as it would be in steady clutter, and SHARE is its `clutter_share`.
FREQUENCY, GAIN, SPEED, OUTPUT, ODDS, LEVEL_VARIANCE, BIN, EXTENT, MARGIN, SHARE = range(10)

# A peak with this share of the energy may be one of up to so many targets that mask each other.
_MASKED_SHARE, _MOST_MASKED = 0.3, 3
# A notch is too sharp for the fine grid if the gain rises by this factor in one step.
_SHARP_NOTCH = 3.0
# In resolution cells. A tone this near a stronger one only mends its shape, and is not reported.
_RESOLUTION = 0.8
_MOST_SWEEPS = 40
# Refining one tone stops when it would gain less than the first share of the noise in one sample,
# and refitting them all at the second.
_SETTLED_TONE, _SETTLED_SWEEP = 0.01, 0.1
# A peak on the fine grid has at least this much of its height against the threshold.
_GRID_LOSS = 0.85
# Single precision hides anything this far below the energy of the primary.
_ROUNDING = 1e-13


@kernel
def steer(tones: Tones, k: int, taps: Complexes, order: int) -> None:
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
def inner(a: Complexes, b: Complexes) -> complex:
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
    energy, amplitude = inner(residual, residual).real, 0j
    best, step = -1.0, 0.0
    for _ in range(_MOST_SWEEPS):
        values[k, FREQUENCY] += step
        steer(tones, k, taps, order)
        gain, along = inner(vector, vector).real, inner(vector, slope)
        amplitude = inner(vector, residual) * (1 / gain)
        across = inner(slope, slope).real - (along.real**2 + along.imag**2) / gain
        across = max(across, 1e-12 * gain)
        values[k, GAIN], values[k, SPEED] = gain, 2 * math.pi * math.sqrt(across / gain)
        squared = amplitude.real**2 + amplitude.imag**2
        enough = _SETTLED_TONE * max(energy - squared * gain, 0.0) / len(vector) + 1e-15 * energy
        if squared * gain < best - enough:  # beside a notch T turns quickly, and a step overshoots
            step = -abs(step) / 2 * largest_step / abs(largest_step)
            continue
        best = squared * gain
        pull = (
            amplitude.conjugate() * (inner(slope, residual) - along.conjugate() * amplitude)
        ).real
        if pull**2 <= enough * squared * across:
            break
        step = pull / (2 * math.pi * squared * across)
        # In a notch the vector's length changes as quickly as its direction.
        in_notch = step / (1 - 2 * math.pi * step * along.real / gain)
        step = in_notch if abs(in_notch) < abs(largest_step) else step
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
    for t in range(len(steering)):
        steering[t] = tables.twiddles[np.uint64(-place * t & len(tables.twiddles) - 1)]
    gain = 1 / np.float64(spectra.fine[INVERSE_GAIN, place])
    squares_along(spectra, calibration.rows, steering, gain)
    odds = level_along(spectra, calibration, len(steering), gain)[0]
    return bool(square / (1 - square) < _GRID_LOSS * ratio * odds)


@kernel
def is_resolved(tones: Tones, found: int, frequency: float) -> bool:
    """Whether a frequency stands clear of the first `found` tones."""
    for k in range(found):
        apart = tones.values[k, FREQUENCY] - frequency
        if abs(apart - math.floor(apart + 0.5)) * len(tones.residual) < _RESOLUTION:
            return False
    return True


@kernel
def _start_tone(tones: Tones, k: int, model: Filter, order: int, place: int, points: int) -> float:
    """Fit tone k to signal[WHITENED], from a place on the fine grid. Return the energy left."""
    for t in range(len(tones.residual)):
        tones.residual[t] = complex(model.signal[WHITENED, 0, t], model.signal[WHITENED, 1, t])
    tones.values[k, FREQUENCY], tones.amplitudes[k] = place / points, 0
    _refit(tones, k, model.taps, order, 1 / points)
    return inner(tones.residual, tones.residual).real


@kernel
def _occupied_notch(
    tones: Tones, found: int, spectra: Spectra, model: Filter, order: int, rest: float, ratio: float
) -> int:
    """The place of a sharp notch in which a tone may cross, or −1.

    A target's own sidelobes in the training dig one. Its peak of T is then as narrow as the notch,
    and falls between the points of the grid. The filter nulls such a tone only once it has seen
    `order` samples, so the energy of those shows at little cost whether there can be one.
    """
    size, gain, points, start = len(tones.residual), spectra.gain, len(spectra.gain), 0.0
    for t in range(order):
        start += model.signal[WHITENED, 0, t] ** 2 + model.signal[WHITENED, 1, t] ** 2
    if start * (size - order) <= (order + ratio / 2) * (rest - start):
        return -1
    for f in range(points):
        below, above = gain[(f - 1) & (points - 1)], gain[(f + 1) & (points - 1)]
        sharp = gain[f] <= min(below, above) and _SHARP_NOTCH * gain[f] < max(below, above)
        if sharp and is_resolved(tones, found, f / points):
            left = _start_tone(tones, found, model, order, as_variable(f), points)
            if (rest - left) * size > _GRID_LOSS * ratio * left:
                return f
    return -1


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
        masked, merit = found < min(len(tones.amplitudes) - 1, _MOST_MASKED), math.inf
        while True:
            place, merit = _next_peak(spectra.fine, points, masked, merit)
            if place < 0 or (masked and spectra.fine[SQUARE, place] > _MASKED_SHARE):
                break
            if not _falls_short(spectra, tables, tones.steering, calibration, place, ratio):
                break
        if place < 0:
            place = _occupied_notch(tones, found, spectra, model, order, rest, ratio)
        if place < 0:
            break
        rest = _start_tone(tones, found, model, order, place, points)
        found += 1
        for _ in range(_MOST_SWEEPS if found > 1 else 0):
            for k in range(found):
                _refit(tones, k, model.taps, order, 1 / points)
            before, rest = rest, inner(residual, residual).real
            if before - rest < _SETTLED_SWEEP * rest / size:
                break
        rest = max(rest, _ROUNDING * energy)
        for t in range(size):
            signal[WHITENED, 0, t], signal[WHITENED, 1, t] = residual[t].real, residual[t].imag
    return found, rest
