"""The direction of a lasting target, from the beams of many frames.

Beams change from frame to frame with their nulls, so the evidence is kept by direction.
"""

import math

import numpy as np

from anmf.chain.arrays import ArrayFit, ArrayScan
from anmf.chain.beams import Beams
from anmf.chain.detect import Tested
from anmf.config.channel import ChannelConfig
from anmf.detection.integration.following import NO_SOURCE
from anmf.detection.integration.tables import Followed, PathRules, Singles, SumBins
from anmf.model.array_layout import ArrayLayout
from anmf.model.samples import Floats, Integers

_POINTS_A_BEAM = 4
_MOST_FOLLOWED = 1024


def no_directions(config: ChannelConfig) -> Singles:
    """A row has the evidence for a grid of directions, or is empty with no array."""
    points = len(config.layout.grid(_POINTS_A_BEAM).sines) if config.elements > 1 else 0
    return np.empty((0, points), np.float32)


def most_followed(config: ChannelConfig) -> int:
    """A large array has fewer, since each peak needs the pattern of every beam."""
    size = len(config.layout.beams(config.dimension)) * no_directions(config).shape[1]
    return min(_MOST_FOLLOWED, max(2**21 // max(size, 1), 16))


def directions_after(
    before: Singles,
    sources: Integers,
    peaks: Followed,
    tested: Tested,
    bins: SumBins,
    rules: PathRules,
) -> Singles:
    """With one more frame, for its followed `peaks`, which came from those `sources`."""
    fit, scan = tested.fit, tested.scan
    if not (isinstance(fit, ArrayFit) and isinstance(scan, ArrayScan) and len(peaks)):
        return before[:0]
    first, end = bins.vectors.start[peaks["bin"]], bins.vectors.start[peaks["bin"] + 1]
    members = np.minimum(
        first[:, np.newaxis] + np.arange((end - first).max()), end[:, np.newaxis] - 1
    )
    row = np.cumsum(tested.ready)[peaks["cell"], np.newaxis] - 1
    square = np.square(scan.of_beams[:, row, bins.vectors.column[members]].max(axis=2).T)
    snr = (rules.dimension - 1) * square / np.maximum(1 - square, 1e-7) - 1
    evidence = _evidence(snr, bins.frequency[peaks["bin"], 1], fit.beams, fit.sets[peaks["cell"]])
    heirs = sources != NO_SOURCE
    evidence[heirs] += (1 - 1 / rules.memory) * before[sources[heirs]]
    return evidence


def _evidence(snr: Singles, doppler: Floats, beams: Beams, sets: Integers) -> Singles:
    """How well the `snr` (K, B) in each beam matches the pattern of each direction."""
    grid, doppler = beams.layout.grid(_POINTS_A_BEAM), np.nan_to_num(doppler)
    weights = beams.at_doppler(beams.weights[sets] if beams.order else beams.weights, doppler)
    weights = weights * beams.gains
    if beams.delays.any():
        weights = weights * np.exp(2j * np.pi * np.outer(doppler, beams.delays))[:, np.newaxis]
    evidence = np.empty((len(snr), len(grid.sines)), np.float32)
    step = len(snr) if len(weights) == 1 else max(2**18 // (len(beams) * len(grid.sines)), 1)
    for first in range(0, len(snr), step):
        some = weights[first : first + step]
        gains = grid.sums(some.reshape(-1, some.shape[2]), -beams.layout.positions)
        pattern = (gains.real**2 + gains.imag**2).reshape(len(some), len(beams), -1)
        length = np.sqrt(np.square(pattern).sum(axis=1))
        # A null leaves little of a direction's pattern, which must not be scaled up into evidence.
        length += 1e-3 * length.max(axis=1, keepdims=True) + 1e-100
        matched = snr[first : first + step, np.newaxis] @ pattern
        evidence[first : first + step] = matched[:, 0] / length
    return evidence


def best_directions(
    evidence: Singles, snr: Floats, frames: Floats, layout: ArrayLayout
) -> tuple[Floats, Floats]:
    """The sines (K, A) and their variances, from the totals of so many `frames`."""
    grid = layout.grid(_POINTS_A_BEAM)
    best = np.where(grid.visible, evidence, -np.inf).argmax(axis=1)
    sines, steps = grid.sines[best], np.array([axis[1] - axis[0] for axis in grid.axes])
    for axis, stride in enumerate([*map(len, grid.axes[1:]), 1]):
        beside = best + stride * np.arange(-1, 2)[:, np.newaxis]
        below, top, above = evidence[np.arange(len(best)), beside].astype(np.float64)
        offset = (above - below) / np.maximum(2 * (2 * top - above - below), 1e-30)
        sines[:, axis] += steps[axis] * np.minimum(np.maximum(offset, -1), 1)
    # The Cramér-Rao bound for frames that share no phase, and the error of the interpolation.
    spread = np.linalg.inv(np.atleast_2d(np.cov(layout.positions, bias=True))).diagonal()
    bound = np.outer((1 + 1 / snr) / (8 * math.pi**2 * snr * frames), spread)
    return layout.unfolded(sines), np.minimum(bound + (0.1 * steps) ** 2, 1 / 3)
