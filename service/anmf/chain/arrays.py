"""Detection with an array: each beam of each cell is one more cell of a single channel."""

import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anmf.chain.beams import Beams
from anmf.chain.detector import Detector, Fit
from anmf.chain.interference import training_sample
from anmf.chain.space_time import affordable_order, is_worthwhile
from anmf.config.channel import ChannelConfig
from anmf.detection.scans import Peaks, Scan
from anmf.detection.threads import map_runs
from anmf.detection.windows import NO_ROW, Windows
from anmf.model.grid import wrapped
from anmf.model.resolution import SAME_TARGET
from anmf.model.samples import Floats, Integers, Mask, Samples

_SCAN_SECONDS = 6e-8  # for one sample of a beam, with the quickest estimator


@dataclass(frozen=True)
class ArrayPeaks(Peaks):
    beam: Integers


@dataclass(frozen=True)
class ArrayScan(Scan):
    of_beams: NDArray[np.float32]
    """(beams, cells, M): T in every beam, for integration. Only ready cells have a row."""


@dataclass(frozen=True)
class ArrayFit:
    windows: Windows
    beams: Beams
    sets: Integers
    """Which set of `beams` each cell has."""
    of_beams: Fit
    """Of the windows of the first beam, then those of the second, and so on."""

    @property
    def sound(self) -> Mask:
        """A cell fails with any of its beams."""
        return np.asarray(self.of_beams.sound.reshape(len(self.beams), -1).all(axis=0))

    def window(self, cell: Integers, beam: Integers) -> Integers:
        return beam * len(self.windows.index) + cell


def fit_array(detector: Detector, windows: Windows) -> ArrayFit:
    """The windows' rows are elements × pulses, flattened."""
    config, index = detector.config, windows.index
    rows = windows.rows.reshape(-1, config.elements, config.dimension)
    sample = training_sample(rows, windows.in_use())
    beams = Beams.of(sample, config)
    if order := _space_time_order(sample, beams, windows, config):
        distinct, sets = windows.distinct()
        beams, formed = beams.adapted(distinct, order)
        places = (sets[:, np.newaxis] * index.shape[1] + np.arange(index.shape[1])).astype(np.int32)
    else:
        sets, places = np.zeros(len(index), np.int64), index
        formed = beams.form(rows, sets)
    first_rows = len(formed) // len(beams) * np.arange(len(beams), dtype=np.int32)
    index = np.where(index == NO_ROW, np.int32(NO_ROW), places + first_rows[:, None, None])
    of_beams = Windows(formed, index.reshape(-1, index.shape[2]))
    return ArrayFit(windows, beams, sets, detector.shortened(order).fit(of_beams))


def _space_time_order(
    sample: Samples, beams: Beams, windows: Windows, config: ChannelConfig
) -> int:
    """0 unless the training has clutter that beams cannot remove one by one."""
    counts = np.sort(np.count_nonzero(windows.index != NO_ROW, axis=1))
    order = affordable_order(beams.live, config.dimension, int(counts[len(counts) // 2]))
    if not (order and config.has_doppler_bank):
        return 0
    live = beams.gains != 0
    return order * is_worthwhile(sample, beams.whitener[0, live], beams.whitened[0][:, live])


def scan_array(
    detector: Detector, fit: ArrayFit, cells: Integers, primaries: Samples, pfa: float
) -> Scan:
    """As `Detector.scan`. `pfa` is shared among the beams.

    At a peak the maps hold the beam that found it, and elsewhere the highest values of any beam.
    """
    primaries = primaries.reshape(len(cells), -1, detector.config.dimension)
    formed = fit.beams.form(primaries, fit.sets[cells])
    detector = detector.shortened(fit.beams.order)
    count, pulses = len(fit.beams), detector.config.dimension
    looks = fit.beams.independent(pfa, pulses)
    statistic, threshold = np.zeros((2, len(cells), len(detector.vectors)))
    integrates, lock = bool(detector.config.integration_frames), threading.Lock()
    of_beams = np.empty((count * integrates, *statistic.shape), np.float32)

    def scan_beams(run: slice) -> tuple[NDArray[Any], ...]:
        """A few at a time, so that their maps are still in the cache when they are merged."""
        beams = np.arange(count)[run, np.newaxis]
        rows = formed[run.start * len(cells) : run.stop * len(cells)]
        scan = detector.scan(fit.of_beams, fit.window(cells, beams).ravel(), rows, pfa / looks)
        maps, found = (scan.statistic, scan.threshold), scan.peaks
        if integrates:
            of_beams[run] = scan.statistic.reshape(-1, *statistic.shape)
        with lock:
            for highest, values in zip((statistic, threshold), maps, strict=True):
                for of_beam in values.reshape(-1, *highest.shape):
                    np.maximum(highest, of_beam, out=highest)
        at_peaks = (values[found.row, found.vector] for values in maps)
        row = found.row + run.start * len(cells)
        return row, found.vector, found.p_value, found.doppler, *at_peaks

    runs = map_runs(scan_beams, count, _SCAN_SECONDS * formed.size)
    row, vector, p_value, doppler, height, limit = map(np.concatenate, zip(*runs, strict=True))
    beam, row = np.divmod(row, len(cells))
    found = ArrayPeaks(row, vector, p_value * looks, doppler, np.full(len(row), np.nan), beam)
    # Only the peaks that are kept may cross.
    threshold[row, vector] = statistic[row, vector]
    if fit.beams.order:  # an adapted beam is white, which hides the clutter's spikes from the scan
        first, second = detector.vectors[vector, :2].T
        doppler = np.where(np.isnan(doppler), np.angle(second / first) / (2 * np.pi), doppler)
        factor = fit.beams.spike_factors(primaries[row], fit.sets[cells[row]], beam, doppler)
        p_value, limit = _raised(p_value, limit, factor, pulses)
        crosses = (factor == 1) | (p_value * looks < pfa) & (height > limit)
        found = replace(found, p_value=p_value * looks).take(crosses)
        row, vector, height, limit = found.row, found.vector, height[crosses], limit[crosses]
    best = _best_beams(found, height, pulses)
    at = row[best], vector[best]
    statistic[at], threshold[at] = height[best], limit[best]
    kept = statistic, threshold, found.take(best)
    return ArrayScan(*kept, of_beams) if integrates else Scan(*kept)


def _raised(p_value: Floats, limit: Floats, factor: Floats, pulses: int) -> tuple[Floats, Floats]:
    """With `factor` times the power to test against, where p = (1 + x)¹⁻ᴺ and x = T² / (1 − T²)."""
    ratio = np.expm1(np.log(np.maximum(p_value, 1e-300)) / (1 - pulses)) / factor
    raised = limit * np.sqrt(factor / (1 + (factor - 1) * limit**2))
    return np.where(factor > 1, (1 + ratio) ** (1 - pulses), p_value), raised


def _best_beams(peaks: Peaks, statistic: Floats, pulses: int) -> Integers:
    """The places of the peaks to keep, ordered by row and then by vector."""
    if not len(row := peaks.row):
        return np.empty(0, np.int64)
    order = np.lexsort((-statistic, peaks.p_value, peaks.vector, row))
    first: Mask = np.ones(len(order), bool)
    first[1:] = (np.diff(row[order]) != 0) | (np.diff(peaks.vector[order]) != 0)
    best = order[first]

    # Near the edge of a bin, one beam may put a peak in it and another in the next.
    rows, following = row[best], np.arange(1, len(best) + 1)
    last = np.append(rows[1:] != rows[:-1], True)
    following[last] = rows.searchsorted(rows[last])
    apart = np.abs(wrapped(peaks.doppler[best] - peaks.doppler[best[following]]))
    twin = ((apart * pulses < SAME_TARGET) & (following != np.arange(len(best)))).nonzero()[0]
    rank = np.lexsort((-statistic[best], peaks.p_value[best])).argsort()
    return np.delete(best, np.where(rank[twin] > rank[following[twin]], twin, following[twin]))
