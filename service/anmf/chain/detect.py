"""Test each cell of a frame across the bank, against a window that has not seen it."""

from dataclasses import dataclass, replace

import numpy as np

from anmf.chain.arrays import ArrayFit, fit_array, scan_array
from anmf.chain.detector import Detector, Fit
from anmf.detection.scans import Peaks, Scan
from anmf.detection.windows import Windows
from anmf.model.samples import Floats, Integers, Mask, Samples


@dataclass(frozen=True)
class Tested:
    """A frame after its tests, with a row for each cell under test."""

    scan: Scan
    """NaN where a cell is not ready."""
    ready: Mask
    failed: Mask
    """The cells with enough snapshots but no sound fit."""
    fit: Fit | ArrayFit | None
    training_rows: Integers
    """How many each ready cell was fitted to."""

    @property
    def fit_of_beams(self) -> Fit | None:
        return _of_beams(self.fit)

    @property
    def space_time_order(self) -> int:
        """The pulses that each row has lost to space-time adaptation."""
        return self.fit.beams.order if isinstance(self.fit, ArrayFit) else 0


def detect_frame(
    detector: Detector, windows: Windows, fit: Fit | None, enough: Mask, rows: Samples, pfa: float
) -> Tested:
    """`rows` is (cells, elements × N), like those of `windows`; `enough` marks full windows.

    The windows are fitted here unless their `fit` is given.
    """
    used: Fit | ArrayFit | None = fit
    if fit is None and enough.any():
        array = detector.config.elements > 1
        used = fit_array(detector, windows) if array else detector.fit(windows)
    sound = used.sound if used else enough
    ready = enough & sound
    cells = np.flatnonzero(ready)
    if used and len(cells) == len(rows):
        scan = _scan(detector, used, cells, rows, pfa)
    elif used and len(cells):
        scan = _in_frame(_scan(detector, used, cells, rows[cells], pfa), cells, len(rows))
    else:
        none, empty = np.empty(0), np.empty((0, len(detector.vectors)))
        no_peaks = Peaks(cells[:0], cells[:0], none, none, none)
        scan = _in_frame(Scan(empty, empty, no_peaks), cells[:0], len(rows))
    of_cells = _of_beams(used)  # the first beam's come first
    counts = of_cells.design.count[of_cells.place[cells]] if of_cells else cells[:0]
    return Tested(scan, ready, enough & ~sound, used, counts)


def _of_beams(fit: Fit | ArrayFit | None) -> Fit | None:
    """One element has one beam."""
    return fit.of_beams if isinstance(fit, ArrayFit) else fit


def _scan(
    detector: Detector, fit: Fit | ArrayFit, cells: Integers, rows: Samples, pfa: float
) -> Scan:
    if isinstance(fit, ArrayFit):
        return scan_array(detector, fit, cells, rows, pfa)
    return detector.scan(fit, cells, rows, pfa)


def _in_frame(scan: Scan, cells: Integers, length: int) -> Scan:
    """The scan of some cells as that of a whole frame."""

    def spread(values: Floats) -> Floats:
        whole = np.full((length, values.shape[1]), np.nan)
        whole[cells] = values
        return whole

    peaks = replace(scan.peaks, row=cells[scan.peaks.row])
    statistic, threshold = spread(scan.statistic), spread(scan.threshold)
    return replace(scan, statistic=statistic, threshold=threshold, peaks=peaks)
