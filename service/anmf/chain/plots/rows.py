"""Tones measured in the rows of a frame, each clear of the targets around it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from anmf.chain.plots.tones import ToneProblem
from anmf.detection.measurement.likeness import strongest_others
from anmf.detection.measurement.tones import MeasuredTones, ToneRows, Tones
from anmf.detection.whitening import Whitener, Whitenings
from anmf.model.samples import Floats, Integers, Samples

NEARBY_CELLS = 4
"""A target this near to another is nulled when the other is measured."""

_MOST_NULLS = 3
_LEAST_SNR = 10.0  # of an echo beside a stronger one; below every useful threshold
_FEWEST_CELLS = 16  # for a median over range


@dataclass(frozen=True)
class Rows:
    """The rows in which tones are to be measured."""

    samples: Floats
    """Planar."""
    cell: Integers
    whitener: Whitener
    profiles: Callable[[Integers, Samples], Samples]
    """(rows, cells): what some rows would be in every cell, summed with these weights (rows, N)."""


def measure(rows: Rows, tones: Tones, *, searched: bool) -> tuple[Integers, MeasuredTones]:
    """Fit the tones, and give those that are not Doppler or angle sidelobes of another.

    Tones that were not `searched` may be half a bin from their targets.
    """
    kept = np.arange(len(rows.cell))
    given = ToneRows(rows.samples, np.empty((len(kept), 0), np.int64))
    fit = ToneProblem(given, rows.whitener).fit(tones)
    # Alone, a weak tone drifts towards a strong one's sidelobe. A search has allowed for that.
    start = tones if searched else fit.tones
    alone, others = fit.power, _others(rows.cell, start, fit.power)
    if len(shared := np.flatnonzero(others[:, :1] >= 0)):
        # A walking person gives more tones than are nulled, and free ones then run into each other.
        given = given._replace(
            others=others, anchors=start.frequency if searched else given.anchors
        )
        fit.tones.frequency[shared] = start.frequency[shared]
        ToneProblem(given, rows.whitener).refit(fit, shared)
        outshone = np.append(fit.power, 0)[others].max(axis=1) > fit.power
        sidelobe = outshone & (fit.snr < _LEAST_SNR) & (fit.power < alone / 2)
        if sidelobe.any():
            kept = kept[~sidelobe]
            given = given._replace(others=_others(rows.cell, fit.tones, fit.power * ~sidelobe))
            freed = np.append(sidelobe, False)[others[kept]].any(axis=1)
            ToneProblem(given, rows.whitener).refit(fit, kept[freed])
    plain = ToneProblem(ToneRows(rows.samples, given.others), Whitenings.white(len(alone)).of_rows)
    plain.refit(fit, _self_nulled(rows, plain, fit, kept))
    return kept, fit if len(kept) == len(alone) else fit.take(kept)


def _others(cell: Integers, tones: Tones, power: Floats) -> Integers:
    most = max(min(_MOST_NULLS, tones.base.shape[1] // 2 - 1), 0)
    return strongest_others(cell, tones, power, NEARBY_CELLS, most)


def _self_nulled(rows: Rows, problem: ToneProblem, fit: MeasuredTones, kept: Integers) -> Integers:
    """The rows where a plain filter has far less noise than the adaptive one.

    That is so when a strong target has reached its own training, by its range sidelobes or its
    past. Clutter at the target's Doppler looks the same to Ĉ, but is as strong far away in range.
    """
    found: Integers = kept[(fit.power > _LEAST_SNR * fit.noise)[kept]]
    found = found[fit.noise[found] > 2 * problem.plain_noise(fit, found)]
    if not len(found):
        return found
    steering = fit.tones.take(found).steering()
    outputs = np.abs(rows.profiles(found, steering.conj() / steering.shape[1]))
    if (cells := outputs.shape[1]) < _FEWEST_CELLS:
        return found[:0]
    nearest_first = np.abs(np.arange(cells) - rows.cell[found, np.newaxis]).argsort()
    by_distance = np.take_along_axis(outputs, nearest_first, axis=1)
    near, far = _median(by_distance[:, : cells // 4 + 1]), _median(by_distance[:, cells // 2 :])
    quiet_elsewhere = (np.sqrt(fit.noise[found] * np.log(2) / 2) > far) | (near > 2.5 * far)
    return np.asarray(found[quiet_elsewhere])


def _median(values: Floats) -> Floats:
    middle = values.shape[1] // 2
    return np.partition(values, middle)[:, middle]
