"""Add up evidence along every path that a target may take.

With a memory of M frames and the evidence e, each bin and cell keeps

    S ← ln Σ P(move) · exp((1 − 1/M) · S) + a · e − b

where the sum is over the places that a target may have come from. This is the forward recursion of
a hidden Markov model, with forgetting. A target that needs M frames has evidence of about 1/(1 − a)
in each, for which a · e − b is the log-likelihood ratio.
"""

import math
from itertools import pairwise

import numpy as np

from anmf.chain.lasting.lattice import BinLattice, Singles
from anmf.model.samples import Floats

# The chance of straying one cell each way from where the Doppler leads.
_STRAY = 0.03
LARGEST_SUM = 80.0
"""Of either sign. Single precision holds its exponential."""


def increments(evidence: Singles, memory: int) -> Singles:
    """a · e − b. The limit on e keeps one strong frame from passing for many."""
    weight, most = 2 / (math.sqrt(memory) + 1), 4 + 16 / math.sqrt(memory)
    return np.asarray(weight * (np.minimum(evidence, most) - 1 - weight / 2), np.float32)


def predicted(sums: Singles, moves: Floats | None, lattice: BinLattice, memory: int) -> Singles:
    """The first term. `moves` (P,) has the cells that a target travels in each bin, if known."""
    odds = np.exp(np.float32(1 - 1 / memory) * sums)
    if moves is not None:
        odds = _moved(odds, moves)
    strayed = odds * np.float32(_STRAY / (1 - 2 * _STRAY))
    odds[:, 1:] += strayed[:, :-1]
    odds[:, :-1] += strayed[:, 1:]
    odds[:, 0] += strayed[:, 0]
    odds[:, -1] += strayed[:, -1]
    return np.asarray(np.log((np.float32(1 - 2 * _STRAY) * lattice.sway) @ odds))


def _moved(odds: Singles, moves: Floats) -> Singles:
    """A move of a part of a cell is a move of one cell with that chance.

    What comes from beyond the frame has the odds that are usual in its bin.
    """
    cells = odds.shape[1]
    moves = moves.clip(-cells, cells)
    whole = np.floor(moves).astype(int)
    shifted = np.empty((len(odds), cells + 1), np.float32)
    sample = np.sort(odds[:, :: -(-cells // 8)])
    shifted[:] = sample[:, (sample.shape[1] - 1) // 2, np.newaxis]
    for first, end in pairwise([0, *(np.flatnonzero(np.diff(whole)) + 1).tolist(), len(whole)]):
        by = whole.item(first) + 1
        low, high = max(by, 0), max(min(cells + by, cells + 1), 0)
        shifted[first:end, low:high] = odds[first:end, low - by : high - by]
    further = (moves - whole).astype(np.float32)[:, np.newaxis]
    return np.asarray((1 - further) * shifted[:, 1:] + further * shifted[:, :-1])
