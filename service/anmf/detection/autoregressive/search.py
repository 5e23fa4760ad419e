"""The Doppler search of one primary.

The highest peak of T is refined, fitted as a tone and taken out, and the search is repeated on what
is left. Tones are refitted in turn until they settle (RELAX; Li and Stoica, 1996), so that a strong
one leaves no ghost.
"""

import math

import numpy as np

from anmf.detection.autoregressive.filters import finish_solve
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
from anmf.detection.linalg.simd import WIDTH, larger, largest, load, zeros_like
from anmf.detection.tone_fit import fit_tones, inner
from anmf.model.resolution import SAME_TARGET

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
def steer(tones: ToneSearch, frequency: float, taps: Complexes, order: int) -> None:
    """Fill `steering`, its whitened `vector` and that one's `slope`."""
    p, vector, slope = tones.steering, tones.vector, tones.slope
    angle = 2 * math.pi * frequency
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
def _add(out: Complexes, factor: complex, vector: Complexes) -> None:
    for t in range(len(out)):
        out[t] += factor * vector[t]


@kernel
def _refit(tones: ToneSearch, k: int, taps: Complexes, order: int, largest_step: float) -> None:
    """Move one tone to the peak of T in what the others leave, by Gauss-Newton steps."""
    tone, linear, newton = tones.fitted[k], tones.linear, tones.newton
    _add(tones.residual, tone.amplitude, tones.vectors[k])
    best, step = -1.0, 0.0
    for _ in range(_MOST_SWEEPS):
        tone.frequency += step
        steer(tones, tone.frequency, taps, order)
        fit_tones(tones.basis, tones.basis, as_variable(1), linear, newton)
        tone.gain, tone.amplitude = 1 / linear[0, 0].real, linear[0, 2]
        tone.speed = 2 * math.pi * math.sqrt(max(linear[1, 1].real / tone.gain, 1e-12))
        left = linear[2, 2].real
        explained = (tone.amplitude.real**2 + tone.amplitude.imag**2) * tone.gain
        enough = _SETTLED_TONE * max(left, 0.0) / len(tones.residual) + 1e-15 * explained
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
    for t in range(len(tones.vector)):
        tones.vectors[k, t] = tones.vector[t]
    _add(tones.residual, -tone.amplitude, tones.vector)


@kernel
def _next_peak(fine: Fine, points: int, masked: bool, below: float) -> tuple[int, float]:
    """The place on the fine grid of the most merit `below` a bound, or −1, and that merit.

    If targets may be `masked`, a peak that dominates has merit whatever its threshold.
    """
    square, last = zeros_like(fine.square), points - 1
    for f in range(0, points, WIDTH):
        square = larger(load(fine.square, f), square)
    dominant = masked and largest(square) > _MASKED_SHARE
    place, best = -1, _MASKED_SHARE if dominant else 1.0
    for first in range(0, points, WIDTH):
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
        if abs(apart - math.floor(apart + 0.5)) * len(tones.residual) < SAME_TARGET:
            return False
    return True


@kernel
def _start_tone(
    tones: ToneSearch, k: int, model: Filter, order: int, place: int, points: int
) -> float:
    """Fit tone k to `signal.whitened`, from a place on the fine grid. Return the energy left."""
    for t in range(len(tones.residual)):
        tones.residual[t] = complex(model.signal.whitened[0, t], model.signal.whitened[1, t])
    tones.fitted[k].frequency, tones.fitted[k].amplitude = place / points, 0
    _refit(tones, k, model.taps, order, 1 / points)
    return inner(tones.residual, tones.residual).real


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
    size, gain, points, start = len(tones.residual), spectra.fine.gain, len(spectra.fine.gain), 0.0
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
    found, rest, size, order = as_variable(0), energy, len(residual), calibration.order
    while True:
        finish_solve(model.taps, order, signal, size)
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
                _refit(tones, k, model.taps, order, 1 / points)
            before, rest = rest, inner(residual, residual).real
            if before - rest < _SETTLED_SWEEP * rest / size:
                break
        rest = max(rest, _ROUNDING * energy)
        for t in range(size):
            signal.whitened[0, t], signal.whitened[1, t] = residual[t].real, residual[t].imag
    return found, rest
