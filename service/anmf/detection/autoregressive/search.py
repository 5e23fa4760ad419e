"""The Doppler search of one primary.

The highest peak of T is refined, fitted as a tone and taken out, and the search is repeated on what
is left. Tones are refitted in turn until they settle (RELAX; Li and Stoica, 1996), so that a strong
one leaves no ghost.
"""

import math

import numpy as np

from anmf.detection.autoregressive.levels import Calibration, level_along
from anmf.detection.autoregressive.spectra import primary_squares, squares_along
from anmf.detection.autoregressive.workspace import (
    Complexes,
    Filter,
    Fine,
    Spectra,
    Tables,
    ToneSearch,
)
from anmf.detection.compiler import as_variable, kernel
from anmf.detection.linalg.simd import LANES, WIDTH, larger, largest, load, store, zeros_like
from anmf.detection.tone_fit import add_row, fit_tones, inner, three_inners
from anmf.detection.whitening import finish_solve, whiten_tone
from anmf.model.resolution import SAME_TARGET
from anmf.model.samples import Floats

# A peak with this share of the energy may be one of up to so many targets that mask each other.
_MASKED_SHARE, _MOST_MASKED = 0.3, 3
# A notch is too sharp for the fine grid if the gain rises by this factor in one step.
_SHARP_NOTCH = 3.0
_MOST_SWEEPS = 40
# Refining one tone stops when it would gain less than the first share of the noise in one sample,
# and refitting them all at the second.
_SETTLED_TONE, _SETTLED_SWEEP = 0.01, 0.1
# A peak on the fine grid has at least this much of its height against the threshold.
_GRID_LOSS = 0.85
# Single precision hides anything this far below the energy of the primary.
_ROUNDING = 1e-13


@kernel
def _steer(
    tone: np.void, vector: Floats, slope: Floats, columns: Floats, order: int, size: int
) -> None:
    """Fill the rows of a tone at its frequency, and their inner products."""
    whiten_tone(columns, order, tone["frequency"], size, vector, slope)
    gain, cross, slope_gain, value, moment = 0.0, 0j, 0.0, 0j, 0j
    for t in range(order + 1):
        value, moment = complex(vector[0, t], vector[1, t]), complex(slope[0, t], slope[1, t])
        gain += value.real**2 + value.imag**2
        cross += moment.conjugate() * value
        slope_gain += moment.real**2 + moment.imag**2
    # u samples past the head they are `value` and `moment` + ju·`value`, times one phase.
    count = size - 1.0 - order
    first, second = count * (count + 1) / 2, count * (count + 1) * (2 * count + 1) / 6
    power, product = value.real**2 + value.imag**2, moment.conjugate() * value
    slope_gain += count * (moment.real**2 + moment.imag**2) - 2 * first * product.imag
    tone["gain"], tone["slope_gain"] = gain + count * power, slope_gain + second * power
    tone["cross"] = cross + count * product - 1j * first * power


@kernel
def _refit(tones: ToneSearch, k: int, columns: Floats, order: int, largest_step: float) -> None:
    """Move one tone to the peak of T in what the others leave, by Gauss-Newton steps."""
    tone, linear, newton, rows = tones.fitted[k], tones.linear, tones.newton, tones.rows
    size, last = len(tones.steering), len(rows) - 1
    add_row(tones.residual, tone.amplitude, rows[2 * k], size)
    best, step = -1.0, 0.0
    for _ in range(_MOST_SWEEPS):
        if step:
            tone.frequency += step
            _steer(tone, rows[2 * k], rows[2 * k + 1], columns, order, size)
        linear[0, 0], linear[1, 0], linear[1, 1] = tone.gain, tone.cross, tone.slope_gain
        products = three_inners(rows, last, (2 * k, 2 * k + 1, last), size)
        linear[2, 0], linear[2, 1], linear[2, 2] = products
        fit_tones(linear, as_variable(1), as_variable(1), newton)
        tone.amplitude = linear[0, 2]
        tone.speed = 2 * math.pi * math.sqrt(max(linear[1, 1].real / tone.gain, 1e-12))
        left = linear[2, 2].real
        explained = (tone.amplitude.real**2 + tone.amplitude.imag**2) * tone.gain
        enough = _SETTLED_TONE * max(left, 0.0) / len(tones.steering) + 1e-15 * explained
        if explained < best - enough:  # beside a notch T turns quickly, and a step overshoots
            step = -abs(step) / 2 * largest_step / abs(largest_step)
            continue
        best, radians = explained, newton[0, 1].real
        if radians**2 <= enough * newton[0, 0].real:
            break
        step = radians / (2 * math.pi)
        # In a notch the vector's length changes as quickly as its direction.
        in_notch = step / (1 - radians * linear[0, 1].real)
        step = in_notch if abs(in_notch) < abs(largest_step) else step
        largest_step = math.copysign(largest_step, step)
        step = step if abs(step) < abs(largest_step) else largest_step
    add_row(tones.residual, -tone.amplitude, rows[2 * k], size)


@kernel
def _next_peak(fine: Fine, points: int, masked: bool, below: float) -> tuple[int, float]:
    """The place on the fine grid of the most merit `below` a bound, or −1, and that merit.

    If targets may be `masked`, a peak that dominates has merit whatever its threshold.
    """
    square = screened = zeros_like(fine.square)
    last = points - 1
    for f in range(0, points, WIDTH):
        square = larger(load(fine.square, f), square)
        screened = larger(load(fine.square, f) * load(fine.inverse_screen, f), screened)
    dominant = masked and largest(square) > _MASKED_SHARE
    place, best = -1, _MASKED_SHARE if dominant else 1.0
    for first in range(0, points if dominant or largest(screened) > best else 0, WIDTH):
        merits = load(fine.square, first)
        if largest(merits if dominant else merits * load(fine.inverse_screen, first)) > best:
            for f in range(first, first + WIDTH):
                value = fine.square[f]
                merit = value if dominant else value * fine.inverse_screen[f]
                beside = max(fine.square[(f + 1) & last], fine.square[(f - 1) & last])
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
    square = spectra.fine.square[place]
    for t in range(len(steering)):
        steering[t] = tables.twiddles[np.uint64(-place * t & len(tables.twiddles) - 1)]
    gain = 1 / np.float64(spectra.fine.inverse_gain[place])
    squares_along(spectra, calibration.rows, steering, gain)
    odds = level_along(spectra, calibration, len(steering), gain)[0]
    return bool(square / (1 - square) < _GRID_LOSS * ratio * odds)


@kernel
def is_resolved(tones: ToneSearch, found: int, frequency: float) -> bool:
    """Whether a frequency stands clear of the first `found` tones. If not, it refines one."""
    for k in range(found):
        apart = tones.fitted[k].frequency - frequency
        if abs(apart - math.floor(apart + 0.5)) * len(tones.steering) < SAME_TARGET:
            return False
    return True


@kernel
def _start_tone(
    tones: ToneSearch, k: int, model: Filter, order: int, place: int, points: int
) -> float:
    """Fit tone k to `signal.whitened`, from a place on the fine grid. Return the energy left."""
    size = len(tones.steering)
    for t in range(0, size, LANES):
        store(tones.residual, t, load(model.signal.whitened, t))
    tones.fitted[k].frequency, tones.fitted[k].amplitude = place / points, 0
    _steer(tones.fitted[k], tones.rows[2 * k], tones.rows[2 * k + 1], model.columns, order, size)
    _refit(tones, k, model.columns, order, 1 / points)
    return inner(tones.residual, tones.residual, size).real


@kernel
def _occupied_notch(
    tones: ToneSearch,
    found: int,
    spectra: Spectra,
    model: Filter,
    order: int,
    rest: float,
    ratio: float,
) -> int:
    """The place of a sharp notch in which a tone may cross, or −1.

    A target's own sidelobes in the training dig one. Its peak of T is then as narrow as the notch,
    and falls between the points of the grid. The filter nulls such a tone only once it has seen
    `order` samples, so the energy of those shows at little cost whether there can be one.
    """
    size, gain, points, start = len(tones.steering), spectra.fine.gain, len(spectra.fine.gain), 0.0
    for t in range(order):
        start += model.signal.whitened[0, t] ** 2 + model.signal.whitened[1, t] ** 2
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
    tones: ToneSearch,
    spectra: Spectra,
    tables: Tables,
    model: Filter,
    calibration: Calibration,
    energy: float,
    ratio: float,
) -> tuple[int, float]:
    """Fit tones to the primary in `signal.whitened`. Return their number and the energy left.

    `ratio` is the least that crosses. That row and `fine.square` end as those of what is left.
    """
    signal, residual, points = model.signal, tones.residual, len(spectra.fine.gain)
    found, rest, size, order = as_variable(0), energy, len(tones.steering), calibration.order
    while True:
        finish_solve(model.columns, order, signal.whitened, size, signal.part, signal.solved)
        primary_squares(spectra, tables, signal, rest)
        if found == len(tones.fitted) or rest <= _ROUNDING * energy:
            break
        # Masked targets are few, and all but the last of them dominate in turn.
        masked, merit = found < min(len(tones.fitted) - 1, _MOST_MASKED), math.inf
        while True:
            place, merit = _next_peak(spectra.fine, points, masked, merit)
            if place < 0 or (masked and spectra.fine.square[place] > _MASKED_SHARE):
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
                _refit(tones, k, model.columns, order, 1 / points)
            before, rest = rest, inner(residual, residual, size).real
            if before - rest < _SETTLED_SWEEP * rest / size:
                break
        rest = max(rest, _ROUNDING * energy)
        for t in range(0, size, LANES):
            store(signal.whitened, t, load(residual, t))
    return found, rest
