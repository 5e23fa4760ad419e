"""Adaptation in angle and Doppler together, by a vector autoregression over the elements.

Each pulse of all elements is predicted from the p pulses before it. What cannot be predicted, the
*innovation*, is free of any clutter that ties directions to Dopplers, and a target is still a tone
in it. docs/reference/arrays.md has the method.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anmf.chain.interference import powers
from anmf.model.samples import Floats, Integers, Samples, largest_parts

_WORTH_DB = 1.0  # about what it costs in noise
_LOWEST_ORDER, _HIGHEST_ORDER = 3, 4  # with less, internal motion leaves a decibel of clutter
_SNAPSHOTS_A_WEIGHT = 2  # with fewer, the fit would lose over 3 dB
_FEWEST_ROWS = 8
_LOADING = 1e-10  # of the mean power
# The comparison that decides is kept short.
_TRIAL_PULSES, _TRIAL_BEAMS, _TRIAL_ORDER = 32, 8, 2


def affordable_order(elements: int, pulses: int, rows: int) -> int:
    """The order for a window of so many rows, or 0. Each costs a pulse of the target."""
    order = min(max(round(math.sqrt(pulses) / 2), _LOWEST_ORDER), _HIGHEST_ORDER, pulses // 4)
    while order and rows * (pulses - order) < _SNAPSHOTS_A_WEIGHT * elements * (order + 1):
        order -= 1
    return order if rows >= _FEWEST_ROWS else 0


def is_worthwhile(sample: Samples, whitener: Samples, beams: Samples) -> bool:
    """Whether all elements together predict the `sample` (R, E, N) better than each beam predicts
    itself. The difference is about the mean gain over directions and Dopplers.

    `whitener` (live, E) has taken out the jammers, and `beams` (B, live) are unit vectors there.
    """
    whitened = whitener @ sample[..., :_TRIAL_PULSES]
    rows, live, pulses = whitened.shape
    if live < 2 or not (order := min(affordable_order(live, pulses, rows), _TRIAL_ORDER)):
        return False
    some = beams[:: math.ceil(len(beams) / _TRIAL_BEAMS)]
    outputs = (some.conj() @ whitened).transpose(1, 0, 2)[:, :, np.newaxis]
    return _innovation_db(outputs, order) - _innovation_db(whitened[np.newaxis], order) > _WORTH_DB


def _innovation_db(groups: Samples, order: int) -> float:
    """The mean level for some groups (W, rows, E, N), without the bias of their own fits."""
    snapshots = window_snapshots(groups, order)
    (_, size, count), elements = snapshots.shape, groups.shape[2]
    covariance = _covariance(snapshots, elements, groups.shape[3] - order)
    roots = np.linalg.cholesky(covariance).diagonal(axis1=1, axis2=2).real
    freedom = count - np.arange(size - elements, size)
    return float(10 * np.log10(roots[:, -elements:] ** 2 / freedom).mean())


def stacked(rows: Samples, order: int) -> Samples:
    """From (R, E, N) to (R, (p + 1) × E, N − p): each pulse with those before it, oldest first."""
    if not order:
        return rows
    pulses = rows.shape[2] - order
    return np.concatenate([rows[..., first : first + pulses] for first in range(order + 1)], axis=1)


def window_snapshots(windows: Samples, order: int) -> Samples:
    """Likewise from (W, n, E, N) to (W, (p + 1) × E, n × (N − p))."""
    count, _, elements, pulses = windows.shape
    shifted = sliding_window_view(windows, pulses - order, axis=3).transpose(0, 3, 2, 1, 4)
    return np.ascontiguousarray(shifted).reshape(count, (order + 1) * elements, -1)


def innovation_filters(snapshots: Samples, elements: int, run: int) -> Samples:
    """(W, E, (p + 1) × E): from a snapshot to its innovation, whitened over the elements."""
    root = np.linalg.cholesky(_covariance(snapshots, elements, run))
    newest = np.eye(root.shape[1])[:, -elements:]
    return np.asarray(np.linalg.solve(root.mT, newest).mT)


def unseen_factor(weights: int, snapshots: Integers) -> Samples:
    """A fit leaves less of its own training than of a new row, by this in amplitude."""
    return np.asarray(1 / (1 - np.minimum(weights / np.maximum(snapshots, 1), 0.5)))


def spike_factors(rows: Samples, levels: Floats, weights: Samples, doppler: Floats) -> Floats:
    """How much more a peak's Doppler is expected to stand out in its beam than in the training.

    A beam is white for a row of the training's mean power. In one with τ times that, the share that
    is clutter grows τ times, and it is greatest where the `weights` (P, K, E) pass least noise.
    τ is measured on the `rows` (P, E, N) without the peak's own tone. `levels` (P, n) has the RMS
    sample of each training row, or 0.
    """
    tone = np.exp(2j * np.pi * np.outer(doppler, np.arange(rows.shape[2])))[:, np.newaxis]
    rows = np.ascontiguousarray(rows, np.complex128)
    largest = np.maximum(largest_parts(rows), levels.max(axis=1)) + 1e-300
    rows = (rows.view(np.float64) / largest[:, np.newaxis, np.newaxis]).view(np.complex128)
    rest = rows - tone * (np.vecdot(tone, rows) / rows.shape[2])[..., np.newaxis]
    power = np.square(np.abs(rest)).mean(axis=(1, 2))
    power = np.column_stack((power, (levels / largest[:, np.newaxis]) ** 2))
    shares = (levels > 0) / np.maximum(np.count_nonzero(levels, axis=1, keepdims=True), 1)
    texture = power / np.maximum(np.vecdot(shares, power[:, 1:]), 1e-12)[:, np.newaxis]

    weights = weights * tone[:, 0, : weights.shape[1], np.newaxis]
    weights /= np.abs(weights).max(axis=(1, 2), keepdims=True) + 1e-300
    noise = powers(np.fft.fft(weights, 4 * weights.shape[1], axis=1))
    clutter = 1 - noise / (noise.max(axis=1, keepdims=True) + 1e-300)
    here, mean = (1 + (texture - 1) * each for each in (clutter[:, :1], clutter.mean(1)[:, None]))
    contrast = here / (mean + 1e-12)
    return np.asarray(np.maximum(contrast[:, 0] / (np.vecdot(shares, contrast[:, 1:]) + 1e-12), 1))


def _covariance(snapshots: Samples, elements: int, run: int) -> Samples:
    """Not divided by their number. Each row of samples gave a `run` of snapshots.

    A block differs from the one above and to its left only by the pulses at the rows' ends.
    """
    (count, size, _), past = snapshots.shape, snapshots.shape[1] - elements
    covariance = np.empty((count, size, size), np.complex128)
    covariance[..., :elements] = snapshots @ snapshots[:, :elements].conj().mT
    covariance[:, :elements] = covariance[..., :elements].conj().mT
    lost, gained = snapshots[:, :past, ::run].copy(), snapshots[:, elements:, run - 1 :: run].copy()
    change = gained @ gained.conj().mT - lost @ lost.conj().mT
    for first in range(0, past, elements):
        above = covariance[:, first : first + elements, :past] + change[:, first : first + elements]
        covariance[:, first + elements : first + 2 * elements, elements:] = above
    loading = _LOADING * covariance.trace(axis1=1, axis2=2).real / size + 1e-100
    return np.asarray(covariance + loading[:, np.newaxis, np.newaxis] * np.eye(size))
