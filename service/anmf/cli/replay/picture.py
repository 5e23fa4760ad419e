"""The picture of a replay: statistic over threshold against range and time, and the objects."""

import heapq
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anmf.cli.recording.opening import Recording
from anmf.cli.replay.findings import Found, Row
from anmf.extras import require
from anmf.model.geometry import Geometry

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")

# No more rows than the picture has pixels for, so that no crossing falls between them.
_MOST_ROWS = 512
_MOST_PLOTS = 2000
_BANK_LABELS = {
    "doppler": "Doppler (cycles a pulse)",
    "angle_deg": "Angle (degrees)",
    "spatial_frequency": "Spatial frequency (cycles an element)",
}


@dataclass(frozen=True)
class _Scale:
    """An axis that shows `field` as start + step × its value."""

    field: str
    label: str
    start: float = 0.0
    step: float = 1.0

    def __call__(self, values: Any) -> NDArray[np.float64]:
        return self.start + self.step * np.asarray(values, np.float64)


class _Peaks:
    """The largest value of each steering vector in each run of cells or frames."""

    def __init__(self, numbers: range, vectors: int) -> None:
        self.numbers = numbers
        self._step = -(-len(numbers) // _MOST_ROWS)
        self.edges = np.append(numbers[:: self._step], numbers.stop) - 0.5
        self.values = np.full((len(self.edges) - 1, vectors), np.nan)

    def add(self, offsets: NDArray[np.intp] | int, values: NDArray[np.float64]) -> None:
        np.fmax.at(self.values, offsets // self._step, values)


class Picture:
    """Gathers maps and plots in bounded memory, then draws them."""

    def __init__(self, recording: Recording) -> None:
        self._figures = require("matplotlib.figure", extra="plots")
        self._recording = recording
        self._geometry = recording.config.geometry or Geometry()
        coordinates = recording.bank.coordinates
        varying = [name for name, values in coordinates.items() if len(set(values)) > 1]
        self._across = self._bank_scale((varying or list(coordinates))[-1])
        self._positions = self._across(coordinates[self._across.field])
        self._by_cell = _Peaks(recording.frames.cells, len(self._positions))
        self._by_frame = _Peaks(range(len(recording.frames)), len(self._positions))
        self._marks: dict[str, list[Row]] = {"plots": [], "lasting": [], "objects": []}

    def add(self, frame: int, ratio: NDArray[np.float64], found: Found) -> None:
        self._by_cell.add(np.arange(len(ratio)), ratio)
        self._by_frame.add(frame, np.fmax.reduce(ratio))
        for kind, rows in self._marks.items():
            rows += getattr(found, kind)
            if len(rows) > 2 * _MOST_PLOTS:
                rows[:] = _strongest(rows)

    def save(self, path: Path) -> None:
        maps = [
            panel
            for panel in (
                (self._range_scale(), self._by_cell, "Largest over all frames"),
                (self._time_scale(), self._by_frame, "Largest over all cells"),
            )
            if len(panel[1].numbers) > 1
        ] or [(self._range_scale(), self._by_cell, "")]
        plots, lasting, objects = map(_strongest, self._marks.values())
        placed = _with_place(objects)
        count = len(maps) + bool(placed)
        figure = self._figures.Figure(figsize=(3 + 4.5 * count, 6), layout="constrained")
        all_axes = figure.subplots(1, count, squeeze=False)[0]
        colours = _colours(float(np.fmax.reduce(self._by_cell.values, axis=None, initial=1.2)))
        for axes, (up, peaks, heading) in zip(all_axes, maps, strict=False):
            mesh = self._draw_map(axes, up, peaks, colours)
            self._mark(axes, up, plots, lasting, objects)
            if count > 1:
                axes.set_title(heading, fontsize="medium")
        bar = figure.colorbar(mesh, ax=all_axes[: len(maps)], label="Statistic / threshold")
        bar.ax.set_yscale("linear")
        if placed:
            self._draw_plan(figure, all_axes[-1], placed, _with_place(plots))
        file, config = self._recording.file, self._recording.config
        figure.suptitle(
            f"{file.name}: {config.estimator.upper()}, pfa {config.pfa:g}", parse_math=False
        )
        key = "Orange: over the threshold. Grey: not tested. Rings: objects. Dots: plots."
        key += " Green squares: lasting plots." * bool(config.integration_frames)
        figure.supxlabel(key, fontsize="small")
        figure.savefig(path, dpi=130)

    def _bank_scale(self, field: str) -> _Scale:
        geometry = self._geometry
        if field != "doppler" or not (geometry.wavelength_m and geometry.prf_hz):
            return _Scale(field, _BANK_LABELS[field])
        sign = 1 if geometry.positive_doppler == "receding" else -1
        step = sign * geometry.wavelength_m * geometry.prf_hz / 2
        return _Scale(field, "Range rate (m/s, receding is positive)", step=step)

    def _range_scale(self) -> _Scale:
        if not (step := self._geometry.range_step_m):
            return _Scale("cell", "Range cell")
        start = (self._geometry.range_start_m or 0) - step * self._by_cell.numbers.start
        return _Scale("cell", "Range (m)", start, step)

    def _time_scale(self) -> _Scale:
        times = self._recording.times
        if times is None or len(times) < 2 or not np.allclose(np.diff(times), times[1]):
            return _Scale("frame", "Frame")
        return _Scale("frame", "Time (s)", step=times[1])

    def _draw_map(self, axes: Any, up: _Scale, peaks: _Peaks, colours: dict[str, Any]) -> Any:
        """A space-time bank is shown by Doppler, as its largest value over the directions."""
        centres = np.unique(self._positions)
        columns = [np.fmax.reduce(peaks.values[:, self._positions == at], axis=1) for at in centres]
        gaps = np.diff(centres) if len(centres) > 1 else np.array([0.01])
        padded = np.concatenate([centres[:1] - gaps[0], centres, centres[-1:] + gaps[-1]])
        edges = (padded[:-1] + padded[1:]) / 2
        if len(centres) == 1:
            axes.set_xticks(centres)
        axes.set(xlabel=self._across.label, ylabel=up.label, facecolor="0.85")
        axes.set(xlim=(edges[0], edges[-1]), ylim=up(peaks.edges[[0, -1]]))
        axes.yaxis.get_major_locator().set_params(integer=up.step == 1)
        return axes.pcolormesh(
            edges, up(peaks.edges), np.transpose(columns), rasterized=True, **colours
        )

    def _mark(
        self, axes: Any, up: _Scale, plots: list[Row], lasting: list[Row], objects: list[Row]
    ) -> None:
        def places(rows: list[Row]) -> tuple[Any, Any]:
            across = [self._coordinate(row) for row in rows]
            return self._across(across), up([row[up.field] for row in rows])

        size, width = (110, 1.0) if len(objects) <= 30 else (40, 0.7)
        hollow = {"linewidths": width, "facecolors": "none"}
        axes.scatter(*places(plots), s=size / 16, c="black", linewidths=0)
        axes.scatter(*places(lasting), s=2 * size, marker="s", edgecolors="#5dffa0", **hollow)
        axes.scatter(*places(objects), s=size, edgecolors="white", **hollow)

    def _coordinate(self, plot: Row) -> float | None:
        if self._across.field != "spatial_frequency":
            return plot[self._across.field]  # type: ignore[no-any-return]
        if plot["angle_deg"] is None:
            return None
        return -self._geometry.element_spacing * math.sin(math.radians(plot["angle_deg"]))

    def _draw_plan(self, figure: Any, axes: Any, objects: list[Row], plots: list[Row]) -> None:
        when = self._time_scale()
        times = when([found["frame"] for found in objects])
        dots = axes.scatter(*_from_above(objects), s=20, c=times, zorder=3)
        axes.scatter(*_from_above(plots), s=5, c="0.65", linewidths=0)
        axes.plot(0, 0, "k^", clip_on=False)
        axes.set(xlabel="Towards positive angles (m)", ylabel="Along broadside (m)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_title("Objects, seen from above the radar ▲", fontsize="medium")
        axes.grid(alpha=0.3)
        if np.ptp(times):
            figure.colorbar(dots, ax=axes, label=when.label)


def _strongest(rows: list[Row]) -> list[Row]:
    return heapq.nsmallest(_MOST_PLOTS, rows, lambda row: row["p_value"])


def _with_place(rows: list[Row]) -> list[Row]:
    return [row for row in rows if None not in (row["range_m"], row["angle_deg"])]


def _from_above(rows: list[Row]) -> tuple[Any, Any]:
    ranges = np.array([row["range_m"] for row in rows])
    angles = np.radians([row["angle_deg"] for row in rows])
    return ranges * np.sin(angles), ranges * np.cos(angles)


def _colours(largest: float) -> dict[str, Any]:
    """Blue below the threshold and orange above it, which colour-blind readers can tell apart."""
    colors = require("matplotlib.colors", extra="plots")
    stops = [(0, "#060b1c"), (0.25, "#12305e"), (0.5, "#4f8fc7"), (0.5, "#f57c00"), (1, "#fff3a0")]
    return {
        "cmap": colors.LinearSegmentedColormap.from_list("crossings", stops),
        "norm": colors.TwoSlopeNorm(vcenter=1, vmin=0, vmax=largest),
    }
