"""A frame's answer, and what a write tells the metrics of its fits."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from anmf.chain.detect import Tested
from anmf.chain.detector import Fit
from anmf.chain.peaks import merged
from anmf.config.channel import ChannelConfig
from anmf.model.answers import Detection, FrameResult
from anmf.model.columns import as_rows
from anmf.model.options import FitStatus
from anmf.model.samples import Floats, Integers, Mask, Samples, usable_rows

MAX_DETECTIONS = 2**15
"""In one answer: every test of 256 cells × 128 bins, which is about 5 MB of JSON."""


def frame_result(
    tested: Tested, cells: Integers, rows: Samples, length: int, config: ChannelConfig
) -> FrameResult:
    """In the cell numbers of the frame as it was sent, which has `length` cells.

    The time, the plots and the excluded rows are left to the caller.
    """
    scan, peaks = tested.scan, tested.scan.peaks
    peaks = peaks.take(merged(peaks, config)) if config.merge_peaks else peaks
    if omitted := max(len(peaks.row) - MAX_DETECTIONS, 0):
        peaks = peaks.take(np.sort(peaks.p_value.argpartition(MAX_DETECTIONS)[:MAX_DETECTIONS]))
    detections = {
        "cell": cells[peaks.row],
        "steering_index": peaks.vector,
        "statistic": scan.statistic[peaks.row, peaks.vector],
        "threshold": scan.threshold[peaks.row, peaks.vector],
        "p_value": peaks.p_value,
    }
    maps = [scan.statistic, scan.threshold]
    if len(cells) < length:
        margins = (cells[0], length - 1 - cells[-1]), (0, 0)
        maps = [np.pad(values, margins, constant_values=np.nan) for values in maps]
    fewest = int(tested.training_rows.min()) if len(tested.training_rows) else None
    return FrameResult(
        detections=as_rows(Detection, detections),
        tested=int(tested.ready.sum()) * config.tested_vectors,
        warming_cells=int((~tested.ready).sum()),
        failed_cells=cells[tested.failed].tolist(),
        skipped=int((~usable_rows(rows)).sum()),
        excluded=0,
        statistic=maps[0],
        threshold=maps[1],
        omitted_detections=omitted,
        training_rows=fewest,
        warnings=config.training_warnings(fewest),
    )


@dataclass(frozen=True)
class FitReport:
    """The designs made by one write."""

    seconds: float
    iterations: Integers
    """One a fitted cell."""
    failures: Mapping[str, int]
    """By cause: `degenerate`, `not_converged` or `rho_too_small`."""
    rho: Floats
    """Ready cells × bank, like `threshold`."""
    threshold: Floats


def fit_report(fit: Fit, enough: Mask, thresholds: Floats) -> FitReport:
    """Of the windows that have enough rows."""
    design, sound = fit.design, fit.sound
    causes = np.bincount(design.status[fit.place[enough & ~sound]]).tolist()
    return FitReport(
        seconds=fit.seconds,
        iterations=design.iterations[fit.place[enough]],
        failures={FitStatus(cause).name.lower(): n for cause, n in enumerate(causes) if n},
        rho=design.rho[fit.place[enough & sound]],
        threshold=thresholds,
    )


def frame_report(tested: Tested, enough: Mask) -> FitReport | None:
    if not (fit := tested.fit_of_beams):
        return None
    thresholds = tested.scan.threshold
    thresholds = thresholds if tested.ready.all() else thresholds[tested.ready]
    return fit_report(fit, np.resize(enough, len(fit.place)), thresholds)
