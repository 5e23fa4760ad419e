"""How much each row of a window counts in the fit."""

import math

from anmf.detection.autoregressive.filters import PART
from anmf.detection.autoregressive.workspace import Filter, Rows
from anmf.detection.compiler import kernel
from anmf.model.samples import Floats

# A row this much more predictable than the window's others holds a target, and loses weight.
_LOG_TARGET_RATIO = math.log(10)
# Between these standard scores of serial correlation, older rows begin to lose weight.
# That costs steady clutter little, so it takes little proof.
_DRIFT_SCORES = -0.3, 1.2
_FEWEST_ROWS = 6
_MEMORY = 8  # the age at which a row then has a quarter of its weight


@kernel
def power_drift(rows: Rows, count: int) -> float:
    """From 0 to 1: how surely each row's power follows that of the rows before it."""
    mean = 0.0
    for slot in rows.window[:count]:
        mean += (rows.log_scale[slot] + rows.log_predictability[slot]) / count
    second, serial, earlier = 1e-12, 0.0, 0.0
    for slot in rows.window[:count]:
        own = rows.log_scale[slot] + rows.log_predictability[slot] - mean
        second += own * own
        serial += own * earlier
        earlier = 0.7 * (earlier + own)  # which keeps the variance of independent rows
    score = serial / second * math.sqrt(count)
    return min(max((score - _DRIFT_SCORES[0]) / (_DRIFT_SCORES[1] - _DRIFT_SCORES[0]), 0.0), 1.0)


@kernel
def _recency(age: int, drift: float) -> float:
    return 1 / (1 + drift * age / _MEMORY) ** 2


@kernel
def first_weights(rows: Rows, count: int, drift: float) -> None:
    """The rows are already at one texture, so these are 1 but for age and for plain targets."""
    limit = _LOG_TARGET_RATIO
    for slot in rows.window[:count]:
        limit += rows.log_predictability[slot] / count
    above, highest = 0, _LOG_TARGET_RATIO
    for slot in rows.window[:count]:
        above += rows.log_predictability[slot] > limit
    if 3 * above > count:  # too many for targets: the window lies across a clutter edge
        for slot in rows.window[:count]:
            if rows.log_predictability[slot] > limit:
                highest += rows.log_predictability[slot] / above
        limit = highest
    for i in range(count):
        excess = rows.log_predictability[rows.window[i]] - limit
        rows.weights[i] = _recency(count - 1 - i, drift) * (
            math.exp(-2 * excess) if excess > 0 else 1.0
        )


@kernel
def sum_products(rows: Rows, count: int, sums: Floats) -> None:
    for k in range(len(sums)):
        sums[k] = 0
    for i in range(count):
        weight, products = rows.weights[i], rows.products[rows.window[i]]
        for k in range(len(sums)):
            sums[k] += weight * products[k]


@kernel
def _fill_traces(rows: Rows, count: int, model: Filter) -> None:
    """tr(Φ⁻¹Φᵢ) of each row's products Φᵢ, up to a scale, from the predictors in `model.matrix`."""
    inverse, taps, size = model.inverse, model.matrix, len(model.taps)
    scaled = model.signal[PART]
    for k in range(len(inverse)):
        inverse[k] = 0
    for i in range(size):
        for m in range(i, size):
            scaled[0, m], scaled[1, m] = (
                taps[m, 0, i] / model.errors[m],
                taps[m, 1, i] / model.errors[m],
            )
        for j in range(i + 1):
            re = im = 0.0
            for m in range(i, size):
                re += scaled[0, m] * taps[m, 0, j] + scaled[1, m] * taps[m, 1, j]
                im += scaled[0, m] * taps[m, 1, j] - scaled[1, m] * taps[m, 0, j]
            times = 1 if i == j else 2
            inverse[model.places[i, j]] += times * re
            inverse[model.places[i, j] + 1] += times * im
    for i in range(count):
        products, trace = rows.products[rows.window[i]], 0.0
        for k in range(len(inverse)):
            trace += inverse[k] * products[k]
        rows.traces[i] = max(trace, 1e-3)  # it is about 1 or more, but for rounding


@kernel
def tyler_weights(rows: Rows, count: int, drift: float, model: Filter) -> None:
    """One step of Tyler's iteration, for rows too short to show their own texture."""
    _fill_traces(rows, count, model)
    for i in range(count):
        rows.weights[i] = _recency(count - 1 - i, drift) / rows.traces[i]


@kernel
def drop_hidden_targets(rows: Rows, count: int, size: int, model: Filter) -> bool:
    """Give no weight to rows that have a direction of Φ to themselves. Say if there were any.

    A target weaker than the clutter has, and the fit would put a notch at its Doppler. Such a row's
    trace is above the mean by `count` in P + 1. A longer row's trace is surer, so less will do.
    """
    if count < _FEWEST_ROWS or model.errors[-1] > 0.9 * model.errors[0]:
        return False
    _fill_traces(rows, count, model)
    summed = weight = 0.0
    for i in range(count):
        summed += rows.weights[i] * rows.traces[i]
        weight += rows.weights[i]
    share, noise = min(3.2 / math.sqrt(size), 0.5), min(5 / math.sqrt(size), 1.25)
    excess = max(share * count / len(model.taps), noise)
    limit, dropped = (1 + excess) * summed / weight, False
    for i in range(count):
        if rows.traces[i] > limit:
            dropped |= rows.weights[i] * (rows.traces[i] - limit) * count > 0.01 * summed
            rows.weights[i] = 0
    return dropped
