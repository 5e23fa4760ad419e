"""What one frame says for a target in each bin and cell.

The *output power* is (N − 1)·T²/(1 − T²). Its *contrast* is that over the bin's usual power, and
over the same ratio in the bins around, if that is above 1: a spike of clutter raises a band of
Dopplers, where a target raises one. The *evidence* is −ln of the share of clutter with as high a
contrast. In clutter it is thus exponential with a mean of 1, whatever the estimator and the sea.
"""

import numpy as np

from anmf.detection.compiler import kernel
from anmf.detection.integration.tables import CONTRAST_STEPS, FrameMaps, Learnt, Singles, SumBins
from anmf.model.samples import Floats, Mask

# Contrasts from 1/4 to 64 are counted in eight steps an octave, which their leading bits give.
_LOWEST, _HIGHEST, _OTHER_BITS = np.float32(0.25), np.float32(63), 20
_FIRST_STEP = int(_LOWEST.view(np.int32)) >> _OTHER_BITS
_MIDDLES = (2 * (_FIRST_STEP + np.arange(CONTRAST_STEPS, dtype=np.int32)) + 1) << _OTHER_BITS - 1
# Until a bin has many samples, it is as if it had these of noise too.
_PRIOR_SAMPLES = 16.0
_PRIOR = _PRIOR_SAMPLES * np.exp(-_MIDDLES.view(np.float32))
_OUTLIER = 5.0  # times a bin's usual power, which no sample adds more than
_ONE, _LEAST_REST = np.float32(1), np.float32(1e-7)


@kernel
def output_powers(
    statistic: Floats, tested: Mask, bins: SumBins, dimension: int, power: Singles
) -> None:
    """From cells × bank. A bin has the highest of its vectors, and an untested cell has 1.

    So has a NaN, which would otherwise become an index.
    """
    start, column, _ = bins.vectors
    for p in range(len(power)):
        row = power[p]
        for c in range(len(row)):
            row[c] = 0
        for k in range(start[p], start[p + 1]):
            vector = np.uint64(column[k])
            for c in range(len(row)):
                row[c] = max(row[c], np.float32(statistic[c, vector]))
        for c in range(len(row)):
            square = row[c] * row[c]
            odds = square / max(_ONE - square, _LEAST_REST)
            row[c] = np.float32(dimension - 1) * odds if tested[c] & (odds >= 0) else _ONE


@kernel
def contrast_steps(learnt: Learnt, bins: SumBins, maps: FrameMaps) -> None:
    samples = total = 1.0
    for p in range(len(maps.power)):
        samples, total = samples + learnt.power[p, 0], total + learnt.power[p, 1]
    for p in range(len(maps.power)):
        maps.mean_power[p] = (learnt.power[p, 1] + _PRIOR_SAMPLES * total / samples) / (
            learnt.power[p, 0] + _PRIOR_SAMPLES
        )
    start, column, weight = bins.ring
    around = maps.spare[0]
    for p in range(len(maps.power)):
        for c in range(len(around)):
            around[c] = 0
        for k in range(start[p], start[p + 1]):
            other, factor = (
                maps.power[column[k]],
                np.float32(weight[k] / maps.mean_power[column[k]]),
            )
            for c in range(len(around)):
                around[c] += factor * other[c]
        power, steps, usual = maps.power[p], maps.contrast_step[p], np.float32(maps.mean_power[p])
        for c in range(len(around)):
            contrast = min(max(power[c] / (usual * max(around[c], _ONE)), _LOWEST), _HIGHEST)
            steps[c] = (np.float32(contrast).view(np.int32) >> _OTHER_BITS) - _FIRST_STEP


@kernel
def shares_as_high(learnt: Learnt, bins: SumBins, shares: Singles) -> None:
    """With half a sample more, a contrast beyond all others is no rarer than they can show."""
    start, column, weight = bins.alike
    for p in range(len(shares)):
        row = shares[p]
        for step in range(len(row)):
            row[step] = 0
        for k in range(start[p], start[p + 1]):
            counts, factor = learnt.contrasts[column[k]], weight[k]
            for step in range(len(row)):
                row[step] += factor * counts[step]
        above = 0.5
        for step in range(len(row) - 1, -1, -1):
            row[step], above = above + row[step] / 2 + _PRIOR[step], above + row[step]
        for step in range(len(row)):
            row[step] /= np.float32(above + _PRIOR_SAMPLES)


@kernel
def learn_contrasts(learnt: Learnt, maps: FrameMaps, kept: float) -> None:
    """Add the frame's clutter to this share of what was there."""
    for p in range(len(maps.power)):
        counts, clutter, power = learnt.contrasts[p], maps.clutter[p], maps.power[p]
        for step in range(len(counts)):
            counts[step] *= np.float32(kept)
        steps, most = maps.contrast_step[p], np.float32(_OUTLIER * maps.mean_power[p])
        samples, total = np.float32(0), np.float32(0)
        for c in range(len(power)):
            samples += np.float32(clutter[c])
            total += np.float32(clutter[c]) * min(power[c], most)
        for c in range(len(power)):
            counts[steps[c]] += np.float32(clutter[c])
        learnt.power[p, 0] = kept * learnt.power[p, 0] + samples
        learnt.power[p, 1] = kept * learnt.power[p, 1] + total
