"""The power of the next row, as far as the window predicts it.

The ANMF measures the clutter's power on the primary alone, which costs over 1 dB at N = 16. A
search tests against a blend of that and a forecast, weighted by their variances (after Sangston,
Gini and Greco, 2010). In spiky clutter the forecast has next to no weight.
"""

import math
from typing import NamedTuple

from anmf.detection.autoregressive.levels import Calibration
from anmf.detection.autoregressive.workspace import ByRow, PreparedRows
from anmf.detection.compiler import kernel

_FEWEST_ROWS = 8
# A short row is often weak by chance, which would let an unforeseen spike pass for the usual. So
# the most weight rises from 0 to the first number, between these two lengths.
_MOST_WEIGHT, _SHORT_ROWS = 0.75, (4, 16)
# The blend is at least this share of the primary's own power. So a spike that was not foreseen
# meets the plain ANMF, with a threshold that is at worst that of a longer row.
_LEAST_BLEND = 0.85
# A primary this many times stronger than the forecast gets less of it, and none from the second.
_SURPRISE = 1.8, 3.0
_FINITE_LOG = 50.0


class PowerForecast(NamedTuple):
    log_power: float
    """Of one whitened sample."""
    variance: float
    """Of the true power about the forecast, relative to it."""
    weight: float
    """The share that the forecast gets beside the primary's own power."""


@kernel
def forecast_power(
    by_row: ByRow, rows: PreparedRows, calibration: Calibration, size: int
) -> PowerForecast:
    """From the mean and the variance of the logarithms of the rows' whitened powers."""
    kept, first, summed, squared = 0, 0.0, 0.0, 0.0
    for i in range(calibration.rows):
        if by_row.kept[i]:
            value = rows.log_scale[rows.window[i]] - math.log(by_row.inverse_energy[i])
            first = first if kept else value
            kept += 1
            summed += value - first
            squared += (value - first) ** 2
    if kept < _FEWEST_ROWS:
        return PowerForecast(0.0, 0.0, 0.0)
    mean = summed / kept
    error = (squared - kept * mean**2) * (kept + 1) / (kept * (kept - 1))
    own, speckle = 1 / (size - 1), 1 / (size - 0.5)  # no forecast can remove the speckle's error
    variance = max(error - speckle, 0.0) + error / kept
    # Half the variance counts, since `blend_power` cuts off the errors that raise false alarms.
    weight = own / (own + (variance + error / math.sqrt(2 * kept)) / 2)
    length = (size - _SHORT_ROWS[0]) / (_SHORT_ROWS[1] - _SHORT_ROWS[0])
    weight = min(weight, _MOST_WEIGHT * min(max(length, 0.0), 1.0))
    # From a mean of logarithms to a mean, and from rows that were fitted to a new one.
    bias = (speckle - variance) / 2 + 2 * calibration.leverage
    return PowerForecast(first + mean + bias - math.log(size), variance / 2, weight)


@kernel
def for_scale(forecast: PowerForecast, scale: float) -> PowerForecast:
    """For a row that was divided by `scale`."""
    log_power = forecast.log_power - 2 * math.log(scale)
    return PowerForecast(log_power, forecast.variance, forecast.weight)


@kernel
def blend_power(forecast: PowerForecast, log_own: float, variance: float) -> tuple[float, float]:
    """The power to test against, over the primary's own, and its variance s₁.

    `log_own` is that of one whitened sample of the primary, and has this relative `variance`.
    """
    expected = math.exp(min(max(forecast.log_power - log_own, -_FINITE_LOG), _FINITE_LOG))
    trust = (_SURPRISE[1] - 1 / expected) / (_SURPRISE[1] - _SURPRISE[0])
    weight = forecast.weight * min(max(trust, 0.0), 1.0)
    blend = max(1 + weight * (expected - 1), _LEAST_BLEND)
    return blend, (1 - weight) ** 2 * variance + weight**2 * forecast.variance
