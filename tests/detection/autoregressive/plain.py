"""The whole decision of "ar" in plain NumPy, from a window and a primary to detections.

The steps have the numbers that docs/reference/autoregressive.md gives them. This shares no code and
no constant with the kernels. `rows` is (n, N), oldest first, and holds no blank or repeated row.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import brentq

FEWEST_ROWS, MOST_TARGETS, OWN_ORDER, TARGET_RATIO, NEARLY_WHITE = 6, 1 / 3, 3, 10, 0.9
SERIAL_DECAY, DRIFT_SCORES, MEMORY = 0.7, (-0.3, 1.2), 8
OWN_DIRECTION, CHANCE_TRACE = (3.2, 0.5), (5, 1.25)
ORDER_PENALTY, LEAST_ORDER_GAIN = 2.5, 0.005
CLUTTER_GAIN, NOISE_GAIN, TARGET_CHANCE, SPIKE_RATIO = 0.2, 0.8, 1e-3, 20
DRIFT_CORRELATION, DRIFT_LAGS, DRIFT_ERRORS, CLUTTER_MEMORY, FOLLOWED = 0.06, 4, 0.5, 5, 0.7
UNEVENNESS_GAIN, UNEVENNESS_ERRORS, MOST_UNEVENNESS = 1.4, 1.5, 0.28
SHORT_ROW, MOST_LOCAL, SPILL_BINS, FEWEST_BINS, STATIC_BINS = 16, 0.5, 3.5, 16, 1.2
MASKED_SHARE, MOST_MASKED, RESOLUTION, SPIKE_MARGIN, TONE_FREEDOM = 0.3, 3, 0.6, 150, 1.5
MAY_CROSS, LEAST_WIDTH, LEAST_RATIO, FORECAST_ROWS = 0.85, 2.5, 0.5, 8
MOST_WEIGHT, SHORT_ROWS, LEAST_BLEND, SURPRISE = 0.75, (4, 16), 0.85, (1.8, 3)


def steering(dopplers, size):
    return np.exp(2j * np.pi * np.multiply.outer(dopplers, np.arange(size)))


def energy(values):
    return np.sum(np.abs(values) ** 2, axis=-1)


def odds(share):
    return share / (1 - share)


def p_value(x, s1, s2, extent=None):
    """E exp(−x·G₁·G₂) by Laplace's method, and with an `extent` the same for a searched bin."""
    y = 2 * x / (1 + x * (s1 + s2) + np.sqrt(1 + 2 * x * (s1 + s2) + (x * (s1 - s2)) ** 2))
    g1, g2 = np.maximum(1 - y * s1, 1e-300), np.maximum(1 - y * s2, 1e-300)
    p = np.exp(y + np.log(g1) / s1 + np.log(g2) / s2) / np.sqrt(g1 + g2 - g1 * g2)
    return p if extent is None else p * extent * np.sqrt((x * g2 + 0.5) / np.pi)


def critical_ratio(pfa, s1, s2, extent=None):
    return np.exp(brentq(lambda log: p_value(np.exp(log), s1, s2, extent) - pfa, -5, 30))


def predictor(covariance, order):
    """The taps of the leading block's predictor, oldest sample first, and its error."""
    last = np.linalg.inv(covariance[: order + 1, : order + 1])[-1]
    return last / last[-1], 1 / last[-1].real


def fit(rows):
    """Steps 1 to 5: the whitening filter L, its order, and the runs that it was fitted to."""
    count, size = rows.shape
    highest = min(max(size * 5 // 8, min(size * 3 // 4, 6)), 12)
    runs = sliding_window_view(rows, highest + 1, axis=1)
    runs = np.concatenate([runs, runs[..., ::-1].conj()], axis=1)
    each = runs.mT @ runs.conj()

    # 1. Each row is scaled by its own prediction error.
    low = min(OWN_ORDER, size // 4) + 1
    short = np.mean([each[:, k : k + low, k : k + low] for k in range(highest + 2 - low)], axis=0)
    errors = np.array([predictor(own, low - 1)[1] for own in short])
    each, log_power = each / errors[:, None, None], np.log(short[:, 0, 0].real)

    # 2. Recent rows count more if the power drifts.
    swing, age = log_power - log_power.mean(), np.arange(count)[::-1]
    earlier = np.tril(SERIAL_DECAY ** np.abs(age - age[:, None]), -1) @ swing
    score = swing @ earlier / (swing @ swing + 1e-12) * np.sqrt(count)
    weights = (1 + np.interp(score, DRIFT_SCORES, (0, 1)) * age / MEMORY) ** -2

    # 3. A row that is far more predictable than the others holds a target.
    predictability = log_power - np.log(errors)
    excess = np.maximum(predictability - predictability.mean() - np.log(TARGET_RATIO), 0)
    if np.count_nonzero(excess) <= MOST_TARGETS * count:
        weights *= np.exp(-2 * excess)

    # 4. So does one that has a direction to itself.
    covariance = np.average(each, 0, weights)
    coloured = predictor(covariance, highest)[1] <= NEARLY_WHITE * covariance[0, 0].real
    if count >= FEWEST_ROWS and coloured:
        traces = np.trace(np.linalg.solve(covariance, each), axis1=1, axis2=2).real / (highest + 1)
        share, chance = (min(a / np.sqrt(size), most) for a, most in (OWN_DIRECTION, CHANCE_TRACE))
        weights[traces > 1 + max(share * count / (highest + 1), chance)] = 0
        covariance = np.average(each, 0, weights)

    # 5. The order, and the filter.
    total = count * min(2 * (size - highest), size)
    fits = [predictor(covariance, order) for order in range(min(highest, total // 2) + 1)]
    penalty = max(ORDER_PENALTY / total, LEAST_ORDER_GAIN)
    order = int(np.argmin([np.log(error) + penalty * p for p, (_, error) in enumerate(fits)]))
    whitener = np.zeros((size, size), complex)
    for t in range(size):
        taps, error = fits[min(t, order)]
        whitener[t, t + 1 - len(taps) : t + 1] = taps / np.sqrt(error)
    return whitener, order, total


class Window:
    """The fit, and steps 6 to 8: what the training rows' own T² says about the threshold."""

    def __init__(self, rows):
        count, self.size = rows.shape
        self.whitener, self.order, self.runs = fit(rows)
        self.rows, size = rows @ self.whitener.T, self.size
        points = 1 << (max(size, min(2 * size, 64), 16) - 1).bit_length()
        self.dopplers, self.step = np.fft.fftfreq(points), size / points
        gains = energy(self.whitened(np.arange(4 * points) / (4 * points)))
        self.noise_gain = np.mean(gains**2) / np.mean(gains)
        self.grid = self.whitened(self.dopplers)
        squares, share = self.squares(self.rows, self.grid), self.share(self.grid)

        # 6. A row that stands out at some Doppler is left out of the level.
        others = (squares.sum(axis=0) - squares) / (count - 1)
        limit = critical_ratio(TARGET_CHANCE / size, 1 / (size - 1), 1 / (count - 1))
        out = (odds(squares) > limit * (1 + SPIKE_RATIO * share) * odds(others)).any(axis=1)
        self.kept = ~out | (count < FEWEST_ROWS or out.sum() > MOST_TARGETS * count)
        kept = int(self.kept.sum())
        swing = (squares / squares[self.kept].mean(axis=0) - 1) * self.kept[:, None]
        in_clutter = max(share.sum(), 1e-30)
        variance = np.sum(swing**2, axis=0) / kept
        chance = 1 / np.sqrt(kept * max(in_clutter * self.step, 1))

        # 7. Drift.
        serial = sum(np.sum(swing[:-k] * swing[k:], axis=0) for k in range(1, DRIFT_LAGS + 1))
        correlation = share @ serial / (DRIFT_LAGS * kept * (share @ variance) + 1e-300)
        doubt = DRIFT_ERRORS * chance / np.sqrt(DRIFT_LAGS)
        drift = np.clip((correlation - doubt) / DRIFT_CORRELATION, 0, 1)
        recent = np.exp(-drift / CLUTTER_MEMORY * np.arange(kept)[::-1])
        self.even, self.recent = np.full(kept, 1 / kept), recent / recent.sum()

        # 8. Unevenness, and its spill into every Doppler.
        excess = share * (variance - (size - 1) / (size + 1)) / in_clutter
        uneven = UNEVENNESS_GAIN * (excess.sum() - UNEVENNESS_ERRORS * chance)
        self.unevenness = np.clip(uneven, 0, MOST_UNEVENNESS) * (1 - FOLLOWED * drift)
        moving = (np.abs(self.dopplers) * size > STATIC_BINS) | (self.dopplers == -0.5)
        roving = np.clip(excess[moving].sum() / MOST_UNEVENNESS, 0, 1)
        self.spill = self.unevenness * roving * SPILL_BINS / max(size, FEWEST_BINS)

    def whitened(self, dopplers):
        return steering(dopplers, self.size) @ self.whitener.T

    def squares(self, rows, vectors):
        """T² of whitened rows along whitened vectors."""
        return np.abs(rows @ vectors.conj().T) ** 2 / np.multiply.outer(
            energy(rows), energy(vectors)
        )

    def share(self, vectors):
        """How surely each is in the clutter."""
        return np.interp(energy(vectors) / self.noise_gain, (CLUTTER_GAIN, NOISE_GAIN), (1, 0))

    def level(self, vectors):
        """The level along whitened vectors, and its variance s₂."""
        squares, share = self.squares(self.rows[self.kept], vectors), self.share(vectors)
        level = (1 - share) * (self.even @ squares) + share * (self.recent @ squares)
        excess = self.even @ squares**2 / (self.even @ squares) ** 2 - 2
        here = np.minimum(SHORT_ROW / self.size + np.maximum(excess, 0), 1)
        growth = np.maximum(share * energy(self.recent - self.even), here * self.unevenness)
        local = np.clip(self.unevenness * (excess - len(self.rows) ** -0.5) / 2, 0, MOST_LOCAL)
        return level, self.even[0] + self.spill + share * growth + local

    def thresholds(self, vectors, pfa):
        """On T, along given vectors of ‖p‖² = N."""
        level, s2 = self.level(vectors @ self.whitener.T)
        limit = odds(level) * [critical_ratio(pfa, 1 / (self.size - 1), each) for each in s2]
        return np.sqrt(limit / (1 + limit))


def climb(window, row, doppler):
    """The Doppler of the peak of T that is nearest to a start."""
    for reach in 0.25 / window.size / 8.0 ** np.arange(8):
        dopplers = doppler + reach * np.linspace(-1, 1, 33)
        doppler = dopplers[window.squares(row, window.whitened(dopplers)).argmax()]
    return doppler


def tones_of(window, row, pfa):
    """Step 9: the Dopplers and the amplitudes of the tones in a whitened row, and what is left."""
    size, dopplers, amplitudes, left = window.size, [], np.empty(0), row
    fine, most = np.arange(8 * size) / (8 * size), min(max(size // 4, 1), 16)
    vectors = window.whitened(fine)
    gains, levels = energy(vectors), window.level(vectors)[0]
    notches = fine[(gains < np.roll(gains, 1)) & (gains < np.roll(gains, -1))]
    s1 = with_forecast(window, 1e-300, 1 / (size - 1))[1]  # of a row that is no surprise
    least = MAY_CROSS * critical_ratio(pfa, s1, window.even[0] + window.spill, np.pi / np.sqrt(3))
    while len(dopplers) < most:
        squares = window.squares(left, vectors)
        starts = fine[squares.argmax()], fine[(odds(squares) / odds(levels)).argmax()], *notches
        peaks = np.array([climb(window, left, start) for start in starts])
        squares = window.squares(left, window.whitened(peaks))
        ratios = odds(squares) / odds(window.level(window.whitened(peaks))[0])
        if squares.max() > MASKED_SHARE and len(dopplers) < min(most - 1, MOST_MASKED):
            dopplers.append(peaks[squares.argmax()])
        elif ratios.max() > least:
            dopplers.append(peaks[ratios.argmax()])
        else:
            break
        for k in [*range(len(dopplers))] * (6 if len(dopplers) > 1 else 1):
            tones = window.whitened(np.array(dopplers))
            amplitudes = np.linalg.lstsq(tones.T, row)[0]
            left = row - amplitudes @ tones
            dopplers[k] = climb(window, left + amplitudes[k] * tones[k], dopplers[k])
    return np.array(dopplers), amplitudes, left


def noise_band(window, left):
    """Step 11: the band's weight w, its variance σ², its width, and the primary's energy in it."""
    part, size = (1 - window.share(window.grid)) ** 2, window.size
    scaled = part / window.level(window.grid)[0]
    width, freedom = window.step * part.sum(), window.step * part.sum() ** 2 / (part @ part)
    ratios = window.squares(window.rows[window.kept], window.grid) @ scaled / part.sum()
    excess = max(np.mean((ratios - 1) ** 2) - (1 / freedom - 1 / size), 0)
    sampling = max(1 / (freedom - 1) - 1 / (size - 1), 1e-9)
    own = window.step * window.squares(left, window.grid) @ scaled * energy(left)
    weight = excess / (excess + sampling) if width > LEAST_WIDTH else 0
    return weight, sampling, width, own * (1 - window.even[0])


def with_forecast(window, power, variance):
    """Step 12: the power of a sample to test against, and its variance s₁."""
    logs, size = np.log(energy(window.rows[window.kept]) / window.size), window.size
    error, speckle = np.var(logs, ddof=1) * (1 + 1 / len(logs)), 1 / (size - 0.5)
    spread = max(error - speckle, 0) + error / len(logs)
    forecast = np.exp(logs.mean() + (speckle - spread) / 2 + 2 * window.order / window.runs)
    weight = 1 / (1 + (size - 1) * (spread + error / np.sqrt(2 * len(logs))) / 2)
    weight = min(weight, np.interp(size, SHORT_ROWS, (0, MOST_WEIGHT)))
    weight *= np.interp(power / forecast, SURPRISE, (1, 0)) * (len(logs) >= FORECAST_ROWS)
    blend = max(power + weight * (forecast - power), LEAST_BLEND * power)
    return blend, (1 - weight) ** 2 * variance + weight**2 * spread / 2


class Tone(NamedTuple):
    doppler: float
    statistic: float
    p_value: float


def search(window, primary, pfa):
    """Every tone of a primary, for a bank of N Doppler bins. It is detected if p_value < pfa."""
    size = window.size
    dopplers, amplitudes, left = tones_of(window, window.whitener @ primary, pfa)
    tones = window.whitened(dopplers)
    overlaps = window.squares(tones, tones) * (1 - np.eye(len(tones)))
    outputs = np.abs(amplitudes) ** 2 * energy(tones) * np.prod(1 - overlaps, axis=1)
    slopes = (steering(dopplers, size) * 2j * np.pi * np.arange(size)) @ window.whitener.T
    turning = energy(slopes) - np.abs(np.vecdot(tones, slopes)) ** 2 / energy(tones)
    extents = np.sqrt(turning / energy(tones)) / size
    (levels, s2), share = window.level(tones), window.share(tones)
    weight, sampling, width, in_band = noise_band(window, left)
    part = (1 - share) ** 2

    def test(k, sure, level_variance):
        """Step 10: the other tones stay in the denominator, unless they are `sure`."""
        others = np.arange(len(tones)) != k
        staying, leaving = others & ~sure, others & sure
        rest, freedom = energy(left) + outputs @ staying, size - 1 - TONE_FREEDOM * leaving.sum()
        cells = max(width - part[k] - TONE_FREEDOM * part @ leaving, 1)
        r = (in_band + (outputs * part / levels) @ staying) / (cells * size * rest / freedom)
        power = rest / freedom * (1 + (1 - share[k]) * max(weight * (r - 1), LEAST_RATIO - 1))
        power, s1 = with_forecast(window, power, 1 / freedom + (1 - share[k]) * weight * sampling)
        x = outputs[k] / (power * (size - 1) * odds(levels[k]))
        statistic = np.sqrt(outputs[k] / (outputs[k] + rest))
        return statistic, max(p_value(x, s1, level_variance, extents[k]), 1e-300)

    every = np.ones(len(tones), bool)
    margins = np.log([pfa / test(k, every, window.even[0])[1] for k in range(len(tones))])
    dopplers, found = (dopplers + 0.5) % 1 - 0.5, []
    for k, doppler in enumerate(dopplers):
        if np.all(np.abs((dopplers[:k] - doppler + 0.5) % 1 - 0.5) * size >= RESOLUTION):
            sure = margins > SPIKE_MARGIN * window.unevenness * (1 + share[k])
            found.append(Tone(doppler, *test(k, sure, s2[k])))
    return found
