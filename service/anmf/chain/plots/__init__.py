"""From the peaks of a frame to its plots, one for each target.

docs/reference/plots.md has the method.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from anmf.chain.arrays import ArrayFit, ArrayPeaks
from anmf.chain.detect import Tested
from anmf.chain.detector import Detector
from anmf.chain.notch import are_static
from anmf.chain.plots.echoes import Echoes, array_echoes, channel_echoes
from anmf.chain.plots.rows import NEARBY_CELLS
from anmf.chain.plots.units import Measurement, in_units
from anmf.config.channel import ChannelConfig
from anmf.detection.measurement.merging import ECHO, UNMEASURED, assign_echoes
from anmf.detection.measurement.ranges import RESPONSE, range_responses
from anmf.detection.scans import Peaks
from anmf.model.answers import Plot
from anmf.model.resolution import SAME_TARGET_COSINE
from anmf.model.samples import Floats, Integers, Mask, Samples, largest_parts

MOST_PEAKS = 512
"""Measured in one frame. A large array has fewer, since each needs matrices of elements²
and a search over directions."""

_NOT_REPORTED = 1.0  # as a p-value
_STATIC_SHARE = 0.75  # of a cell's energy; more than a mover beyond half a bin can give


def find_plots(
    frame: Samples, tested: Tested, found: Peaks, detector: Detector
) -> tuple[list[Plot], int]:
    """The plots, and the number of weak peaks that were too many to measure.

    `frame` is whole. `found` has the peaks of `tested` and also those that the notch left out.
    """
    if not tested.fit or not len(tested.scan.peaks.row):
        return [], 0
    config = detector.config
    size = max(config.elements**2, len(config.layout.search.sines) // 4)
    most = min(MOST_PEAKS, max(2**20 // size, 32))
    peaks, omitted = _strongest(_with_static_echoes(tested, found), most)
    frame, first = (
        np.ascontiguousarray(frame).reshape(-1, config.row_length),
        config.tested_cells.first,
    )
    peaks = _with_unfound_walls(peaks, frame[first:], config)
    if isinstance(tested.fit, ArrayFit):
        assert isinstance(peaks, ArrayPeaks)
        echoes = array_echoes(frame, tested.fit, peaks, peaks.row + first, detector)
    else:
        echoes = channel_echoes(frame, tested.fit, peaks, peaks.row + first, config)
    wanted = [
        plot
        for plot in _merge(echoes, len(frame))
        if plot.p_value < _NOT_REPORTED
        and first - 0.5 <= plot.cell <= first + len(tested.ready) - 0.5
        and not (config.doppler_notch is not None and abs(plot.doppler) <= config.doppler_notch)
    ]
    return in_units(sorted(wanted), config), omitted


def _with_static_echoes(tested: Tested, found: Peaks) -> Peaks:
    """An echo in the notch gives no plot, but would disturb the measurement of one beside it."""
    scan = tested.scan
    if len(found.row) == len(scan.peaks.row):
        return scan.peaks
    at = found.row, found.vector
    reported = scan.statistic[at] > scan.threshold[at]
    first_beside = scan.peaks.row.searchsorted(found.row - NEARBY_CELLS)
    beside = first_beside < scan.peaks.row.searchsorted(found.row + NEARBY_CELLS, side="right")
    return replace(found, p_value=np.where(reported, found.p_value, _NOT_REPORTED)).take(beside)


def _with_unfound_walls(peaks: Peaks, frame: Samples, config: ChannelConfig) -> Peaks:
    """A static echo that fills a mover's cell is no peak if the training cells have others."""
    notch, notched = config.doppler_notch, config.notched_vectors
    if notch is None or not (config.has_doppler_bank and notched.any()):
        return peaks
    is_static = are_static(peaks, notched, notch)
    rows, first = np.unique(peaks.row, return_index=True)
    apart = np.abs(rows[:, np.newaxis] - peaks.row[is_static])
    first = first[apart.min(axis=1, initial=NEARBY_CELLS + 1) > NEARBY_CELLS]
    samples = frame[peaks.row[first]].reshape(len(first), config.elements, config.dimension)
    samples = samples / np.maximum(largest_parts(samples), 1e-300)[:, np.newaxis, np.newaxis]
    static = config.dimension * np.sum(np.abs(samples.mean(axis=2)) ** 2, axis=1)
    walls = first[static > _STATIC_SHARE * np.sum(np.abs(samples) ** 2, axis=(1, 2))]
    if not len(walls):
        return peaks
    both, added = peaks.take(np.r_[: len(peaks.row), walls]), slice(len(peaks.row), None)
    both.vector[added], both.p_value[added] = config.zero_doppler_vector, _NOT_REPORTED
    both.doppler[added] *= 0  # NaN without a search
    return both.take(np.lexsort((both.vector, both.row)))


def _strongest(peaks: Peaks, most: int) -> tuple[Peaks, int]:
    """Of too many peaks, the best of those that are better than their neighbours in range."""
    if len(peaks.row) <= most:
        return peaks, 0
    width = peaks.vector.max() + 1
    spot = peaks.row * width + peaks.vector
    p_values = np.full(spot.max() + 2 * width + 1, np.inf)
    p_values[spot + width] = peaks.p_value
    best = (peaks.p_value < p_values[spot]) & (peaks.p_value <= p_values[spot + 2 * width])
    chosen = best.nonzero()[0]
    if len(chosen) <= most:
        return peaks.take(chosen), 0
    chosen = chosen[np.argpartition(peaks.p_value[chosen], most)]
    omitted = np.count_nonzero(peaks.p_value[chosen[most:]] < _NOT_REPORTED)
    return peaks.take(chosen[:most]), int(omitted)


def _merge(echoes: Echoes, cells: int) -> list[Measurement]:
    """Strongest first, an echo starts a plot unless the range response of a plot explains it.

    Responses are costly but come cheaply in batches, so each pass asks for those that it lacked.
    """
    found, fit = np.empty(len(echoes.cell), ECHO), echoes.fit
    found["cell"], found["response"] = echoes.cell, UNMEASURED
    found["amplitude"], found["deviation"] = np.abs(fit.amplitude), np.sqrt(np.abs(fit.noise))
    order, alike = (
        np.argsort(-found["amplitude"], kind="stable"),
        echoes.cosines > SAME_TARGET_COSINE,
    )
    responses, levels = np.empty(0, RESPONSE), np.empty((0, cells))
    while True:
        assign_echoes(found, order, alike, responses, levels)
        if not len(some := np.flatnonzero(found["plot"] == UNMEASURED)):
            break
        found["response"][some] = len(responses) + np.arange(len(some))
        more = range_responses(echoes.profiles(some), echoes.cell[some], fit.noise[some])
        responses, levels = np.concatenate((responses, more[0])), np.concatenate((levels, more[1]))
    p_value, joined = echoes.p_value.copy(), found["plot"] >= 0
    np.minimum.at(p_value, found["plot"][joined], echoes.p_value[joined])
    first = np.flatnonzero(found["plot"] == np.arange(len(found)))
    measured = found["response"][first]
    if echoes.ghost_shares is not None:
        shares = echoes.ghost_shares[np.ix_(first, first)]
        real = _is_no_ghost(shares, levels[measured], responses["position"][measured])
        first, measured = first[real], measured[real]
    return _measurements(echoes, first, responses[measured], p_value[first])


def _is_no_ghost(shares: Floats, levels: Floats, position: Floats) -> Mask:
    """A ghost may have stood out on the flank of its target, where the receivers differ most.

    A target stands out in one of the two cells at its own peak.
    """
    below = np.clip(np.nan_to_num(position), 0, levels.shape[1] - 1).astype(np.intp)
    powers = levels[:, [below, np.minimum(below + 1, levels.shape[1] - 1)]] ** 2
    explained = (shares[:, np.newaxis] * powers).max(axis=0, initial=0)
    return np.asarray((powers.diagonal(0, 0, 2) >= explained).any(axis=0))


def _measurements(
    echoes: Echoes, first: Integers, responses: NDArray[np.void], p_value: Floats
) -> list[Measurement]:
    sine, elevation_sine, doppler = echoes.place[first].T
    variances = echoes.variance[first].T * (responses["noise"] / echoes.fit.noise[first])
    snr = responses["amplitude"] ** 2 / responses["noise"]
    columns = (
        responses["position"],
        sine,
        elevation_sine,
        doppler,
        responses["variance"],
        *variances,
        snr,
        p_value,
    )
    return list(map(Measurement._make, np.column_stack(columns).tolist()))
