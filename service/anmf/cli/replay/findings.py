"""What a replay has found so far, in bounded memory."""

import heapq
import operator
from dataclasses import astuple, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anmf.client import FrameResult, Plot, RadarObject

if TYPE_CHECKING:
    from anmf.cli.recording.opening import Recording

Row = dict[str, Any]

_MOST_STARTS = 1024

PLOT_COLUMNS = ["frame", "time_s", *(field.name for field in fields(Plot))]
OBJECT_COLUMNS = ["frame", "time_s", *(field.name for field in fields(RadarObject))]


class Found(NamedTuple):
    """Rows with their frames, and with the file's cell numbers."""

    detections: list[Row]
    plots: list[Row]
    lasting: list[Row]
    objects: list[Row]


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
    objects: int = 0
    lasting: int = 0
    filling_frames: int = 0
    """Those in which the sums of integration were not yet full."""

    def add(self, result: FrameResult, memory: int | None) -> None:
        self.frames += 1
        ratio = threshold_ratio(result)
        self.tests += int(np.count_nonzero(~np.isnan(ratio)))
        self.crossings += int(np.count_nonzero(ratio > 1))
        self.detections += len(result.detections)
        self.plots += len(result.plots)
        self.objects += len(result.objects)
        self.lasting += len(result.lasting)
        self.filling_frames += (result.integrated_frames or 0) < (memory or 0)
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
        self.overall = Counts()
        self._starts: list[Counts] = []
        self._start_step = 1
        self.strongest = Found([], [], [], [])
        self.fewest_rows: int | None = None

    def add(self, frame: int, time_s: float | None, result: FrameResult) -> Found:
        """Count a frame in, and return its rows."""
        memory = self._recording.config.integration_frames
        cells = self._recording.frames.cells
        self._mark_start()
        self.overall.add(result, memory)
        if rows := result.training_rows:
            self.fewest_rows = min(rows, self.fewest_rows or rows)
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
        when = {"frame": frame, "time_s": time_s}
        plots, lasting, objects = (
            [when | vars(plot) | {"cell": cells.start + plot.cell} for plot in some]
            for some in (result.plots, result.lasting, result.objects)
        )
        new = Found(detections, plots, lasting, objects)
        self.strongest = Found(*map(self._first, self.strongest, new))
        return new

    def _mark_start(self) -> None:
        """Keep the counts at the start of the later half, or every so many if that is unknown."""
        frames, done = self._recording.frames, self.overall.frames
        if done % self._start_step == 0 if frames.endless else done == len(frames) // 2:
            self._starts.append(replace(self.overall))
        if len(self._starts) > _MOST_STARTS:
            self._starts, self._start_step = self._starts[::2], 2 * self._start_step

    @property
    def later_half(self) -> Counts:
        middle = self.overall.frames // 2
        start = next((each for each in self._starts if each.frames >= middle), self.overall)
        return Counts(*map(operator.sub, astuple(self.overall), astuple(start)))

    def warnings(self) -> list[str]:
        config, counts = self._recording.config, self.overall
        when = f"in {counts.undertrained_frames:,} of {counts.frames:,} frame(s)"
        found = config.training_warnings(self.fewest_rows)
        notes = [f"{when}, {text}" for text in found]
        if counts.filling_frames == counts.frames > 0:
            notes.append(
                "the sums of integration never filled: lower --integration-frames, or replay "
                "more frames"
            )
        return notes

    def _first(self, before: list[Row], new: list[Row]) -> list[Row]:
        def weakness(row: Row) -> tuple[float, float]:
            return row["p_value"], -(row.get("statistic") or row.get("snr_db") or 0)

        return heapq.nsmallest(self._top, before + new, weakness)
