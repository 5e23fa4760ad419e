"""How much each row of a window counts in the fit."""

import math

from anmf.detection.autoregressive.workspace import Filter, PreparedRows
from anmf.detection.compiler import kernel
from anmf.detection.linalg.simd import LANES, add_inner, broadcast, load, store, zeros_like
from anmf.model.samples import Floats

# Rows are taken for targets only among so many, and only if they are at most this share of them.
# More are the clutter itself, as beyond an edge.
FEWEST_ROWS, MOST_TARGETS = 6, 1 / 3
# A row this much more predictable than the window's mean holds a target, and loses weight.
_LOG_TARGET_RATIO = math.log(10)
# A row has a direction to itself if its trace is over the mean by the larger of two bounds: a share
# of what that would add, and what chance adds. Each is the first number over √N, up to the second.
_OWN_DIRECTION, _CHANCE_TRACE = (3.2, 0.5), (5.0, 1.25)
# A fit that leaves this share of the power has no notch to speak of, so the traces are spared.
_NEARLY_WHITE = 0.9
# Between these standard scores of serial correlation, older rows begin to lose weight.
# That costs steady clutter little, so it takes little proof.
_DRIFT_SCORES = -0.3, 1.2
_SERIAL_DECAY = 0.7  # of the earlier rows in that correlation; √½ keeps their variance
_MEMORY = 8.0  # the age at which a row then has a quarter of its weight


@kernel
def _power_drift(rows: PreparedRows, count: int) -> float:
    """From 0 to 1: how surely each row's power follows that of the rows before it."""
    mean = 0.0
    for slot in rows.window[:count]:
        mean += (rows.log_scale[slot] + rows.log_predictability[slot]) / count
    second, serial, earlier = 1e-12, 0.0, 0.0
    for slot in rows.window[:count]:
        own = rows.log_scale[slot] + rows.log_predictability[slot] - mean
        second += own * own
        serial += own * earlier
        earlier = _SERIAL_DECAY * (earlier + own)
    score = serial / second * math.sqrt(count)
    return min(max((score - _DRIFT_SCORES[0]) / (_DRIFT_SCORES[1] - _DRIFT_SCORES[0]), 0.0), 1.0)


@kernel
def first_weights(rows: PreparedRows, count: int) -> None:
    """The rows are already at one texture, so these are 1 but for age and for plain targets."""
    limit, above, drift = _LOG_TARGET_RATIO, 0, _power_drift(rows, count)
    for slot in rows.window[:count]:
        limit += rows.log_predictability[slot] / count
    for slot in rows.window[:count]:
        above += rows.log_predictability[slot] > limit
    for i in range(count):
        rows.weights[i] = 1 / (1 + drift * (count - 1 - i) / _MEMORY) ** 2
        excess = rows.log_predictability[rows.window[i]] - limit
        if excess > 0 and above <= MOST_TARGETS * count:
            rows.weights[i] *= math.exp(-excess) ** 2


@kernel
def sum_products(rows: PreparedRows, count: int, sums: Floats) -> None:
    for k in range(len(sums)):
        sums[k] = 0
    for i in range(count):
        weight, products = rows.weights[i], rows.products[rows.window[i]]
        for k in range(len(sums)):
            sums[k] += weight * products[k]


@kernel
def _fill_traces(rows: PreparedRows, count: int, model: Filter) -> None:
    """tr(Φ⁻¹Φᵢ) of each row's products Φᵢ, up to a scale, from the predictors in `model.matrix`."""
    inverse, taps, size = model.inverse, model.matrix, len(model.taps)
    line = model.signal.scratch
    for k in range(len(inverse)):
        inverse[k] = 0
    for i in range(size):
        for j in range(0, i + 1, LANES):
            entries = zeros_like(taps)
            for m in range(i, size):
                scaled = broadcast(taps, m, i) * (1 / model.errors[m])
                entries = add_inner(entries, scaled, load(taps, m, j))
            store(line, j, entries)
        for j in range(i + 1):
            times = 1 if i == j else 2
            inverse[model.places[i, j]] += times * line[0, j]
            inverse[model.places[i, j] + 1] += times * line[1, j]
    for i in range(count):
        products, trace = rows.products[rows.window[i]], 0.0
        for k in range(len(inverse)):
            trace += inverse[k] * products[k]
        rows.traces[i] = trace


@kernel
def drop_hidden_targets(rows: PreparedRows, count: int, size: int, model: Filter) -> bool:
    """Give no weight to rows that have a direction of Φ to themselves. Say if there were any.

    A target weaker than the clutter has, and the fit would put a notch at its Doppler. Such a row's
    trace is above the mean by `count` in P + 1. A longer row's trace is surer, so less will do.
    """
    if count < FEWEST_ROWS or model.errors[-1] > _NEARLY_WHITE * model.errors[0]:
        return False
    _fill_traces(rows, count, model)
    summed = weight = 0.0
    for i in range(count):
        summed += rows.weights[i] * rows.traces[i]
        weight += rows.weights[i]
    share = min(_OWN_DIRECTION[0] / math.sqrt(size), _OWN_DIRECTION[1])
    chance = min(_CHANCE_TRACE[0] / math.sqrt(size), _CHANCE_TRACE[1])
    limit, dropped = (1 + max(share * count / len(model.taps), chance)) * summed / weight, False
    for i in range(count):
        if rows.traces[i] > limit and rows.weights[i]:
            rows.weights[i], dropped = 0, True
    return dropped
