"""What the training rows' own T² says about the threshold.

No autoregression fits real clutter exactly, and an error of a tenth in the filter's output power
doubles the false alarms. So the threshold does not trust the model. It follows the *level*, the
mean T² of the training rows along the same vector, and pays for that mean's variance s₂.

docs/reference/autoregressive.md gives each mechanism's formula and worth, and the source of the
constants.
"""

import math
from typing import NamedTuple

import numpy as np

from anmf.detection.autoregressive.null_distribution import NO_SEARCH, critical_ratio
from anmf.detection.autoregressive.weights import FEWEST_ROWS, MOST_TARGETS
from anmf.detection.autoregressive.workspace import FINE, ByRow, Singles, Spectra
from anmf.detection.compiler import kernel
from anmf.detection.linalg.simd import WIDTH, larger, load, store, total, zeros_like

# A Doppler is noise where the filter's gain is over the first share of that in noise (1 dB down),
# and clutter where it is under the second (7 dB down).
_NOISE_GAIN, _CLUTTER_GAIN = 0.8, 0.2
# A row is taken for a target if clutter would stand out so much in this share of rows. Spikes in
# the clutter must count, so there it has to stand out this many times more.
_TARGET_CHANCE, _SPIKE_RATIO = 1e-3, 20.0
# The clutter drifts in full if T² correlates by this much with that of the next few rows, beyond so
# many standard errors. The level in the clutter then forgets within `_CLUTTER_MEMORY` rows.
_DRIFT_CORRELATION, _DRIFT_LAGS, _DRIFT_ERRORS = 0.06, 4, 0.5
_CLUTTER_MEMORY = 5.0
_FOLLOWED = 0.7  # the share of the unevenness that is then drift, which the level follows
# The unevenness: a factor on the excess variance of T² beyond so many `chance`, and a bound.
_UNEVENNESS_GAIN, _UNEVENNESS_ERRORS, _MOST_UNEVENNESS = 1.4, 1.5, 0.28
# A long row has many bins in its clutter. Beyond so many pulses, a Doppler gets the full unevenness
# only as far as its own rows differ. Its own excess adds at most `_MOST_LOCAL` to s₂.
_SHORT_ROW, _MOST_LOCAL = 16, 0.5
# The next spike may come where there was noise, so the unevenness of this many bins goes to all the
# Dopplers, of which a short row is taken to have `_FEWEST_BINS`. Static echoes stay where they are.
_SPILL_BINS, _FEWEST_BINS = 3.5, 16
_STATIC_BINS = 1.2  # on each side of zero Doppler
_LEAST_LEVEL, _HIGHEST_LEVEL = 1e-12, 1 - 1e-6


class Calibration(NamedTuple):
    """What the threshold needs of one window, beside the level."""

    rows: int
    """The training rows, each counted once."""
    order: int
    leverage: float
    """The order over the runs of pulses that it was fitted to."""
    noise_gain: float
    """pᴴĈ⁻¹p at the Dopplers that hold only noise."""
    sampling: float
    """s₂ in steady clutter: 1 over the rows that make the level."""
    forgetting: float
    """What s₂ gains in clutter that drifts, where the level leans on the newest rows."""
    unevenness: float
    """What s₂ gains in clutter whose rows differ by more than chance."""
    spill: float
    """What s₂ then gains at every Doppler."""


@kernel
def clutter_share(gain: float, noise_gain: float) -> float:
    """From 0 at a Doppler of noise to 1 at one of clutter."""
    return min(max((_NOISE_GAIN - gain / noise_gain) / (_NOISE_GAIN - _CLUTTER_GAIN), 0.0), 1.0)


@kernel
def level_variance(calibration: Calibration, share: float, unevenness: float) -> float:
    """s₂ at a Doppler with this clutter share and this unevenness."""
    growth = max(share * calibration.forgetting, unevenness)
    return calibration.sampling + calibration.spill + share * growth


@kernel
def _level(squares: Singles, by_row: ByRow, place: int, count: int, share: float) -> float:
    """The mean of a row of `squares`. Clutter may drift, so there it leans on the newest rows."""
    weighted = zeros_like(squares)
    for i in range(0, count, WIDTH):
        even = load(by_row.even_weight, i)
        weight = even + share * (load(by_row.recent_weight, i) - even)
        weighted += weight * load(squares, place, i)
    return min(max(np.float64(total(weighted)), _LEAST_LEVEL), _HIGHEST_LEVEL)


@kernel
def level_along(
    spectra: Spectra, calibration: Calibration, size: int, gain: float
) -> tuple[float, float]:
    """The mean T²/(1 − T²) to expect along the vector that is last in `squares`, and its s₂.

    `gain` is the vector's pᴴĈ⁻¹p at ‖p‖² = N.
    """
    squares, by_row, last = spectra.squares, spectra.by_row, len(spectra.squares) - 1
    share = clutter_share(gain, calibration.noise_gain)
    mean = _level(squares, by_row, last, calibration.rows, share)
    first = second = zeros_like(squares)
    for i in range(0, calibration.rows, WIDTH):
        weighted = load(squares, last, i) * load(by_row.even_weight, i)
        first, second = first + weighted, second + weighted * load(squares, last, i)
    # An exponential variable's mean square is twice its squared mean.
    excess = total(second) / max(total(first), _LEAST_LEVEL) ** 2 - 2
    local = calibration.unevenness * max(excess - calibration.rows**-0.5, 0.0) / 2
    uneven = calibration.unevenness * min(_SHORT_ROW / size + max(excess, 0.0), 1.0)
    return mean / (1 - mean), level_variance(calibration, share, uneven) + min(local, _MOST_LOCAL)


@kernel
def _censor_targets(spectra: Spectra, count: int, size: int) -> int:
    """Set `kept` to 0 for rows that stand out at some Doppler, and count the others.

    `coarse.level` gets the plain mean of all the rows.
    """
    by_row, squares = spectra.by_row, spectra.squares
    for i in range(len(by_row.kept)):
        by_row.kept[i], by_row.excess[i] = i < count, -1
    each = 1 / max(count - 1, 1)
    limit = critical_ratio(_TARGET_CHANCE / size, 1 / (size - 1), each, NO_SEARCH)
    for f in range(len(squares) - 1):
        lanes = zeros_like(squares)
        for i in range(0, count, WIDTH):
            lanes += load(squares, f, i)
        summed, ratio = total(lanes), limit * (1 + _SPIKE_RATIO * spectra.coarse.clutter_share[f])
        spectra.coarse.level[f] = min(max(summed * (1 / count), _LEAST_LEVEL), _HIGHEST_LEVEL)
        for i in range(0, count, WIDTH):
            own = load(squares, f, i)
            others = (summed - own) * each
            excess = own * (1.0 - others) - ratio * others * (1.0 - own)
            store(by_row.excess, i, larger(excess, load(by_row.excess, i)))
    kept = 0
    for i in range(count):
        kept += by_row.excess[i] <= 0
    if count < FEWEST_ROWS or count - kept > MOST_TARGETS * count:
        return count
    for i in range(count):
        by_row.kept[i] = by_row.excess[i] <= 0
    return kept


@kernel
def _weigh(kept: Singles, count: int, decay: float, weights: Singles) -> None:
    """Weights that sum to 1, and fall by exp(−decay) with each row of age."""
    weight, factor, summed = 1.0, math.exp(-decay), 0.0
    for i in range(count - 1, -1, -1):
        weights[i] = weight * kept[i]
        summed += weights[i]
        if kept[i] and weight > 1e-12:
            weight *= factor
    scale = 1 / summed
    for i in range(len(weights)):
        weights[i] = weights[i] * scale if i < count else 0


@kernel
def _clutter_moments(
    spectra: Spectra, count: int, start: int, stop: int
) -> tuple[float, float, float]:
    """Sums over the clutter in a part of the coarse grid, with d = T²/level − 1 for each row.

    They are of 1, of d², and of d times the mean d of the next few rows.
    """
    by_row, squares = spectra.by_row, spectra.squares
    points, second, serial = 0.0, zeros_like(squares), zeros_like(squares)
    for place in range(start, stop):
        f = place & (len(squares) - 2)
        share = spectra.coarse.clutter_share[f]
        if share > 0:
            points += share
            inverse = 1 / spectra.coarse.level[f]
            for i in range(0, count, WIDTH):
                own, later = (
                    (load(squares, f, i) * inverse - 1.0) * load(by_row.kept, i),
                    zeros_like(squares),
                )
                for k in range(i + 1, i + 1 + _DRIFT_LAGS):
                    later += (load(squares, f, k) * inverse - 1.0) * load(by_row.kept, k)
                second += share * own * own
                serial += share * own * later
    return points, np.float64(total(second)), total(serial) / _DRIFT_LAGS


@kernel
def _fill_levels(spectra: Spectra, count: int) -> None:
    for f in range(len(spectra.squares) - 1):
        share = np.float64(spectra.coarse.clutter_share[f])
        spectra.coarse.level[f] = _level(spectra.squares, spectra.by_row, f, count, share)


@kernel
def calibrate(
    spectra: Spectra, size: int, count: int, order: int, runs: float, noise_gain: float
) -> Calibration:
    """Weigh the rows of `squares`, and fill `clutter_share` and `level` on the coarse grid."""
    by_row, coarse, points = spectra.by_row, spectra.coarse, len(spectra.squares) - 1
    for f in range(points):
        coarse.clutter_share[f] = clutter_share(spectra.fine.gain[np.uint64(FINE * f)], noise_gain)
    kept = _censor_targets(spectra, count, size)
    _weigh(by_row.kept, count, 0.0, by_row.even_weight)
    _weigh(by_row.kept, count, 0.0, by_row.recent_weight)
    if kept < count:
        _fill_levels(spectra, count)

    forgetting = unevenness = spill = 0.0
    edge = min(int(_STATIC_BINS * points / size) + 1, points // 2)
    static = _clutter_moments(spectra, count, 1 - edge, edge)
    moving = _clutter_moments(spectra, count, edge, points + 1 - edge)
    in_clutter, second, serial = static[0] + moving[0], static[1] + moving[1], static[2] + moving[2]
    if second > 0:
        scatter = (size - 1) / (size + 1)  # the variance of T² over its squared mean, in noise
        # About the standard error of a correlation, and half that of the rows' variance.
        chance = 1 / math.sqrt(kept * max(in_clutter * size / points, 1.0))
        excess = second / (in_clutter * kept) - scatter
        unevenness = _UNEVENNESS_GAIN * max(excess - _UNEVENNESS_ERRORS * chance, 0.0)
        unevenness = min(unevenness, _MOST_UNEVENNESS)
        doubt = _DRIFT_ERRORS * chance / math.sqrt(_DRIFT_LAGS)
        drift = min((serial / second - doubt) / _DRIFT_CORRELATION, 1.0)
        if drift > 0:
            _weigh(by_row.kept, count, drift / _CLUTTER_MEMORY, by_row.recent_weight)
            _fill_levels(spectra, count)
            for i in range(count):
                forgetting += (by_row.recent_weight[i] - by_row.even_weight[i]) ** 2
            unevenness *= 1 - _FOLLOWED * drift
        if unevenness:
            roving = max(moving[1] / kept - scatter * moving[0], 0.0) / in_clutter
            spread = min(roving / _MOST_UNEVENNESS, 1.0) * _SPILL_BINS / max(size, _FEWEST_BINS)
            spill = spread * unevenness
    return Calibration(
        count, order, order / runs, noise_gain, 1 / kept, forgetting, unevenness, spill
    )
