"""What a replay has found so far, in bounded memory."""

import heapq
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from anmf.client import FrameResult, Plot

if TYPE_CHECKING:
    from anmf.cli.recording.opening import Recording

Row = dict[str, Any]

PLOT_COLUMNS = ["frame", "time_s", *(field.name for field in fields(Plot))]


def threshold_ratio(result: FrameResult) -> NDArray[np.float64]:
    """Statistic over threshold, cells × bank; NaN where nothing was tested."""
    assert result.statistic is not None
    assert result.threshold is not None
    blank = ~(result.statistic > 0).any(axis=1, keepdims=True)
    return np.where(blank, np.nan, result.statistic / result.threshold)


@dataclass
class Counts:
    frames: int = 0
    tests: int = 0
    crossings: int = 0
    """Tests over their threshold, before any merging of peaks."""
    detections: int = 0
    blank_rows: int = 0
    warming_rows: int = 0
    failed_rows: int = 0
    excluded_rows: int = 0
    plots: int = 0
    omitted: int = 0
    """Detections and plots that did not fit in their frame's answer."""
    undertrained_frames: int = 0
    """Those in which a cell was tested on too few rows."""

    def add(self, result: FrameResult) -> None:
        self.frames += 1
        ratio = threshold_ratio(result)
        self.tests += int(np.count_nonzero(~np.isnan(ratio)))
        self.crossings += int(np.count_nonzero(ratio > 1))
        self.detections += len(result.detections)
        self.plots += len(result.plots)
        self.omitted += result.omitted_detections + result.omitted_plots
        self.undertrained_frames += bool(result.warnings)
        self.blank_rows += result.skipped
        self.warming_rows += result.warming_cells - len(result.failed_cells)
        self.failed_rows += len(result.failed_cells)
        self.excluded_rows += result.excluded


class Findings:
    def __init__(self, recording: "Recording", top: int) -> None:
        self._recording, self._top = recording, top
        self.columns = ["frame", "cell", "steering_index", *recording.bank.coordinates]
        self.columns += ["statistic", "threshold", "p_value"]
        self.overall, self.later_half = Counts(), Counts()
        self.strongest: list[Row] = []
        self.strongest_plots: list[Row] = []
        self.fewest_rows: int | None = None

    def add(self, frame: int, result: FrameResult) -> tuple[list[Row], list[Row]]:
        """Count a frame in, and return its detections and plots with the file's cell numbers."""
        cells, times = self._recording.frames.cells, self._recording.times
        self.overall.add(result)
        if rows := result.training_rows:
            self.fewest_rows = min(rows, self.fewest_rows or rows)
        if frame >= len(self._recording.frames) // 2:
            self.later_half.add(result)
        detections = [
            {
                "frame": frame,
                "cell": cells[found.cell],
                "steering_index": found.steering_index,
                **self._recording.bank.point(found.steering_index),
                "statistic": found.statistic,
                "threshold": found.threshold,
                "p_value": found.p_value,
            }
            for found in result.detections
            if found.steering_index is not None
        ]
        when = {"frame": frame, "time_s": None if times is None else float(times[frame])}
        plots = [when | vars(plot) | {"cell": cells.start + plot.cell} for plot in result.plots]
        self.strongest = self._first(self.strongest + detections, "statistic")
        self.strongest_plots = self._first(self.strongest_plots + plots, "snr_db")
        return detections, plots

    def warnings(self) -> list[str]:
        config, counts = self._recording.config, self.overall
        when = f"in {counts.undertrained_frames:,} of {counts.frames:,} frame(s)"
        found = config.training_warnings(self.fewest_rows)
        return [f"{when}, {text}" for text in found]

    def _first(self, rows: list[Row], strength: str) -> list[Row]:
        return heapq.nsmallest(self._top, rows, lambda row: (row["p_value"], -(row[strength] or 0)))
