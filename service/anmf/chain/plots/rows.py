"""Tones measured in the rows of a frame, each clear of the targets around it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from anmf.chain.plots.tones import MeasuredTones, Solve, ToneProblem, Tones
from anmf.model.resolution import SAME_TARGET_COSINE
from anmf.model.samples import Floats, Integers, Mask, Samples

NEARBY_CELLS = 4
"""A target this near to another is nulled when the other is measured."""

_MOST_NULLS = 3
_LEAST_SNR = 10.0  # of an echo beside a stronger one; below every useful threshold
_FEWEST_CELLS = 16  # for a median over range


@dataclass(frozen=True)
class Rows:
    """The rows in which tones are to be measured."""

    samples: Samples
    """(P, N)."""
    cell: Integers
    solve: Solve
    profile: Callable[[int, Samples], Samples]
    """What one row would be in every cell, summed with these weights (N,)."""

    def take(self, rows: Integers) -> Self:
        return type(self)(
            self.samples[rows],
            self.cell[rows],
            lambda some, values: self.solve(rows[some], values),
            lambda row, weights: self.profile(rows[row], weights),
        )


def measure(rows: Rows, tones: Tones, *, searched: bool) -> tuple[Integers, MeasuredTones]:
    """Fit the tones, and give those that are not Doppler or angle sidelobes of another.

    Tones that were not `searched` may be half a bin from their targets.
    """
    kept, problem = np.arange(len(rows.cell)), ToneProblem(rows.samples, rows.solve)
    fit = problem.fit(tones)
    # Alone, a weak tone drifts towards a strong one's sidelobe. A search has allowed for that.
    start = tones if searched else fit.tones
    alone, others = fit.power, _others(rows.cell, start, fit.power)
    if others is not None:
        # A walking person gives more tones than are nulled, and free ones then run into each other.
        anchors = start.frequency.copy() if searched else None
        problem, shared = replace(problem, others=others, anchors=anchors), kept[others[:, 0] >= 0]
        fit.tones.put(shared, start.take(shared))
        problem.refit(fit, shared)
        outshone = np.append(fit.power, 0)[others].max(axis=1) > fit.power
        sidelobe = outshone & (fit.snr < _LEAST_SNR) & (fit.power < alone / 2)
        if sidelobe.any():
            kept = kept[~sidelobe]
            rows, fit = rows.take(kept), fit.take(kept)
            left = _others(rows.cell, fit.tones, fit.power)
            anchors = None if anchors is None else anchors[kept]
            problem = ToneProblem(rows.samples, rows.solve, left, anchors=anchors)
            problem.refit(fit, np.append(sidelobe, False)[others[kept]].any(axis=1).nonzero()[0])
    if len(self_nulled := _self_nulled(rows, problem, fit)):
        replace(problem, solve=lambda _, values: values, anchors=None).refit(fit, self_nulled)
    return kept, fit


def _others(cell: Integers, tones: Tones, power: Floats) -> Integers | None:
    """For each tone, the strongest others in the cells around it, each target once."""
    nearby = np.abs(cell - cell[:, np.newaxis]) <= NEARBY_CELLS
    if np.count_nonzero(nearby) == len(cell):
        return None
    distinct = tones.cosines() < SAME_TARGET_COSINE
    strength = (nearby & distinct) * power
    others: list[Integers] = []
    while len(others) < min(_MOST_NULLS, tones.steering.shape[1] // 2 - 1) and strength.any():
        best = strength.argmax(axis=1)
        others.append(np.where(strength.any(axis=1), best, -1))
        strength *= distinct[best]
    return np.stack(others, axis=1) if others else None


def _self_nulled(rows: Rows, problem: ToneProblem, fit: MeasuredTones) -> Integers:
    """The rows where a plain filter has far less noise than the adaptive one.

    That is so when a strong target has reached its own training, by its range sidelobes or its
    past. Clutter at the target's Doppler looks the same to Ĉ, but is as strong far away in range.
    """
    dimension = rows.samples.shape[1]
    left = rows.samples - fit.amplitude[:, np.newaxis] * fit.tones.steering
    if (nulled := problem.nulled(np.arange(len(left)), fit.tones)) is not None:
        left -= (left[:, np.newaxis] @ nulled.conj().mT @ nulled)[:, 0] / dimension
    plain_noise = np.vecdot(left, left).real / (dimension * (dimension - 1))
    found: Mask = (fit.noise > 2 * plain_noise) & (fit.power > _LEAST_SNR * fit.noise)
    for row in found.nonzero()[0].tolist():
        output = np.abs(rows.profile(row, fit.tones.steering[row].conj() / dimension))
        cells = len(output)
        by_distance = output[np.abs(np.arange(cells) - rows.cell[row]).argsort()]
        near, far = _median(by_distance[: cells // 4 + 1]), _median(by_distance[cells // 2 :])
        quiet_elsewhere = fit.noise[row] > 2 * far**2 / np.log(2) or near > 2.5 * far
        found[row] = cells >= _FEWEST_CELLS and quiet_elsewhere
    return found.nonzero()[0]


def _median(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2).item(len(values) // 2))
