"""The direction of a lasting target, from the beams of many frames.

Beams change from frame to frame with their nulls, so the evidence is kept by spatial frequency.
"""

import math

import numpy as np
from scipy import fft

from anmf.chain.beams import Beams
from anmf.chain.lasting.lattice import Singles
from anmf.model.grid import wrapped
from anmf.model.samples import Floats

_POINTS_AN_ELEMENT = 4


def direction_points(elements: int) -> int:
    return _POINTS_AN_ELEMENT * elements if elements > 1 else 0


def direction_evidence(snr: Singles, doppler: Floats, beams: Beams) -> Singles:
    """(K, G): how well the `snr` (K, B) in each beam matches the pattern of each direction."""
    elements, points = len(beams.gains), direction_points(len(beams.gains))
    turned = beams.gains * np.exp(2j * np.pi * np.nan_to_num(doppler)[:, np.newaxis] * beams.delays)
    if not beams.delays.any():
        turned = turned[:1]
    weights = np.concatenate((beams.weights, beams.whitener)).astype(np.complex64)
    outputs = fft.ifft(weights * turned[:, np.newaxis].astype(np.complex64), points)
    power = np.square(np.abs(outputs))
    pattern, whole = power[:, :-elements], power[:, -elements:].sum(axis=1)
    # A null leaves little of a direction's pattern, which must not be scaled up into evidence.
    length = np.sqrt(np.square(pattern).sum(axis=1)) + 1e-3 * whole.max(axis=1, keepdims=True)
    return np.asarray((snr[:, np.newaxis] @ pattern)[:, 0] / (length + 1e-30), np.float32)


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
