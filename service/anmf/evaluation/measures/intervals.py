"""95% confidence intervals for means over independent windows."""

from typing import NamedTuple

import numpy as np
from scipy import special

from anmf.evaluation.simulation.clutter import Reals
from anmf.model.samples import Integers

_NORMAL_QUANTILE = 1.96
_RESAMPLES, _RESAMPLES_AT_ONCE = 1000, 100


class Estimate(NamedTuple):
    """A measured value and its 95% interval."""

    value: float
    low: float
    high: float


def margin(samples: Reals) -> float:
    """Half the width of the normal interval for the mean."""
    return float(_NORMAL_QUANTILE * samples.std(ddof=1) / np.sqrt(len(samples)))


def mean_probability(samples: Reals) -> Estimate:
    """The mean of probabilities that are not rare."""
    mean, half = float(samples.mean()), margin(samples)
    return Estimate(mean, max(mean - half, 0.0), min(mean + half, 1.0))


def poisson_ratio(count: float, expected: float) -> Estimate:
    """Of a count of independent events to what was expected, with Garwood's interval."""
    least = special.gammaincinv(count, 0.025) if count else 0.0
    most = special.gammaincinv(count + 1, 0.975)
    return Estimate(float(count / expected), float(least / expected), float(most / expected))


def counted_ratio(counts: Integers, expected: float) -> Estimate:
    """Of independent counts, each with this expectation, whose events may come in bursts."""
    burst = max(counts.var(ddof=1) / max(counts.mean(), 1e-300), 1)
    return poisson_ratio(counts.sum() / burst, expected * len(counts) / burst)


def skewed_means(samples: Reals, rng: np.random.Generator) -> list[Estimate]:
    """The mean of each row of non-negative, heavy-tailed samples.

    At low rates a few windows carry most false alarms, and a normal interval is too short on the
    high side. The studentised bootstrap stretches that side by the skew it sees. It cannot see a
    window worse than any drawn, so each end also moves out by the worst window's part of the mean.
    """
    count = samples.shape[1]
    means, deviations = samples.mean(axis=1), samples.std(axis=1)
    # Standardised first, so that the squares of very small rates do not underflow.
    scores = (samples.T - means) / np.where(deviations > 0, deviations, 1)
    moments = np.hstack([scores, scores**2])
    sums = [_resample(rng, count) @ moments for _ in range(_RESAMPLES // _RESAMPLES_AT_ONCE)]
    shifts, squares = np.hsplit(np.concatenate(sums), 2)
    pivots = shifts / np.sqrt(np.maximum(squares - shifts**2, 1e-12))
    lows, highs = means - deviations * np.quantile(pivots, [0.975, 0.025], axis=0)
    allowances = (samples.max(axis=1) - means) / count
    return [
        Estimate(float(mean), max(float(low), 0.0), float(high))
        for mean, low, high in zip(means, lows - allowances, highs + allowances, strict=True)
    ]


def _resample(rng: np.random.Generator, count: int) -> Reals:
    """The weight of each window in each of several resamples."""
    size = _RESAMPLES_AT_ONCE * count
    picks = rng.integers(count, size=size) + np.arange(size) // count * count
    return np.bincount(picks, minlength=size).reshape(-1, count) / count
