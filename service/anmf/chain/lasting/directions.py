"""The direction of a lasting target, from the beams of many frames.

Beams change from frame to frame with their nulls, so the evidence is kept by spatial frequency.
"""

import math

import numpy as np
from scipy import fft

from anmf.chain.arrays import ArrayFit, ArrayScan
from anmf.chain.beams import Beams
from anmf.chain.detect import Tested
from anmf.config.channel import ChannelConfig
from anmf.detection.integration.following import NO_SOURCE
from anmf.detection.integration.tables import Followed, PathRules, Singles, SumBins
from anmf.model.grid import wrapped
from anmf.model.samples import Floats, Integers

_POINTS_AN_ELEMENT = 4
_MOST_FOLLOWED = 1024


def no_directions(config: ChannelConfig) -> Singles:
    """A row has the evidence for evenly spaced spatial frequencies, or is empty with no array."""
    return np.empty((0, _POINTS_AN_ELEMENT * config.elements * (config.elements > 1)), np.float32)


def most_followed(config: ChannelConfig) -> int:
    """A large array has fewer, since each peak needs the pattern of every beam."""
    return min(_MOST_FOLLOWED, max(2**18 // config.elements**2, 16))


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
    evidence = _evidence(snr, bins.frequency[peaks["bin"], 1], fit.beams)
    heirs = sources != NO_SOURCE
    evidence[heirs] += (1 - 1 / rules.memory) * before[sources[heirs]]
    return evidence


def _evidence(snr: Singles, doppler: Floats, beams: Beams) -> Singles:
    """How well the `snr` (K, B) in each beam matches the pattern of each direction."""
    elements, turned = len(beams.gains), beams.gains[np.newaxis]
    if beams.delays.any():
        turned = turned * np.exp(2j * np.pi * np.nan_to_num(doppler)[:, np.newaxis] * beams.delays)
    weights = (beams.weights * turned[:, np.newaxis]).astype(np.complex64)
    pattern = np.square(np.abs(fft.ifft(weights, _POINTS_AN_ELEMENT * elements)))
    length = np.sqrt(np.square(pattern).sum(axis=1))
    # A null leaves little of a direction's pattern, which must not be scaled up into evidence.
    length += 1e-3 * length.max(axis=1, keepdims=True) + 1e-30
    return np.asarray((snr[:, np.newaxis] @ pattern)[:, 0] / length, np.float32)


def best_directions(evidence: Singles, snr: Floats, frames: Floats) -> tuple[Floats, Floats]:
    """The spatial frequencies and their variances, from the totals of so many `frames`."""
    count, points = evidence.shape
    best = evidence.argmax(axis=1)
    beside = (best + np.arange(-1, 2)[:, np.newaxis]) % points
    below, top, above = evidence[np.arange(count), beside].astype(np.float64)
    offset = (above - below) / np.maximum(2 * (2 * top - above - below), 1e-30)
    # The Cramér-Rao bound for frames that share no phase, and the error of the interpolation.
    elements = points // _POINTS_AN_ELEMENT
    bound = 6 * (1 + 1 / snr) / ((2 * math.pi) ** 2 * (elements**2 - 1) * snr * frames)
    return wrapped((best + offset) / points), np.minimum(bound + (0.1 / points) ** 2, 1 / 12)
