"""Add up evidence along every path that a target may take.

With a memory of M frames and the evidence e, each bin and cell keeps the sum

    S ← ln Σ P(move) · exp((1 − 1/M) · S) + a · (min(e, 4 + 16/√M) − 1 − a/2),   a = 2/(√M + 1)

over the places that a target may have come from. This is the forward recursion of a hidden Markov
model, with forgetting. The last term is about the log-likelihood ratio of a target that needs M
frames to be found, and its limit keeps one strong frame from passing for many.
"""

import math

import numpy as np

from anmf.detection.compiler import kernel
from anmf.detection.integration.tables import FrameMaps, Singles, SumBins
from anmf.model.samples import Floats

# The chance of straying one cell each way from where the Doppler leads.
_STRAY = np.float32(0.03)
_STAY = np.float32(1 - 2 * _STRAY)


@kernel
def follow_moves(odds: Singles, moves: Floats, bins: SumBins, spare: Singles, out: Singles) -> None:
    """The sum over the moves, of `odds` that it overwrites. `spare` is one row."""
    last = len(spare) - 1
    for p in range(len(odds)):
        row = odds[p]
        _moved(row, moves[p], spare)
        for c in range(last - 1):
            row[c + 1] = _STAY * spare[c + 1] + _STRAY * (spare[c] + spare[c + 2])
        row[0] = _STAY * spare[0] + _STRAY * (spare[0] + spare[min(1, last)])
        row[last] = _STAY * spare[last] + _STRAY * (spare[last] + spare[max(last - 1, 0)])
    start, column, weight = bins.sway
    for p in range(len(odds)):
        row = out[p]
        for c in range(len(row)):
            row[c] = 0
        for k in range(start[p], start[p + 1]):
            source, chance = odds[column[k]], weight[k]
            for c in range(len(row)):
                row[c] += chance * source[c]


@kernel
def _moved(row: Singles, move: float, out: Singles) -> None:
    """A part of a cell is the chance of one cell more. Beyond the frame, the odds are even."""
    cells = len(row)
    move = min(max(move, -cells), cells)
    whole = math.floor(move)
    further = np.float32(move - whole)
    for c in range(cells):
        out[c] = 0
    for by, chance in ((whole, np.float32(1) - further), (whole + 1, further)):
        source, target, beyond = row[max(-by, 0) :], out[max(by, 0) :], min(abs(by), cells)
        for c in range(cells - beyond):
            target[c] += chance * source[c]
        for c in range(beyond):
            out[c if by > 0 else cells - 1 - c] += chance


@kernel
def add_evidence(maps: FrameMaps, memory: int) -> None:
    """To the sums, with `evidence` holding the logarithms of the shares, which it overwrites."""
    weight, most = 2 / (math.sqrt(memory) + 1), 4 + 16 / math.sqrt(memory)
    for p in range(len(maps.sums)):
        table, sums, steps = maps.evidence[p], maps.sums[p], maps.contrast_step[p]
        for step in range(len(table)):
            table[step] = weight * (min(-table[step], most) - 1 - weight / 2)
        for c in range(len(sums)):
            sums[c] += table[steps[c]]
