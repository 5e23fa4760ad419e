"""A picture for each study. Needs the `plots` extra."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from anmf.evaluation.output import summaries
from anmf.evaluation.output.summaries import grouped
from anmf.evaluation.studies import comparison, false_alarms, paper, sizing
from anmf.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under colour blindness.
_BLUE, _ORANGE, _GREEN, _RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
COLOURS = (_BLUE, _ORANGE, _GREEN, _RED, "#cc79a7", "#56b4e9")
_DESIGN_STYLES = {
    "proposed": ("proposed", _BLUE, "-"),
    "theory": ("theory, Marcum's Q", "black", ":"),
    "oracle": ("oracle, simulated", "black", "--"),
    "chen": ("Chen et al.", _ORANGE, "-"),
    "ollila": ("Ollila and Tyler", _RED, "-"),
    "unregularized": ("unregularised", _GREEN, "-"),
}
_PAPER_TITLES = {
    1: "1. RSCM, Gaussian clutter",
    2: "2. RSCM, Gaussian clutter, low rates",
    3: "3. RTE, K clutter with ν = 0.5",
    4: "4. RTE, K clutter, nominal rate 0.05",
}
_RATIO_RANGE = (1e-2, 1e3)
_DARKEST_LOSS_DB = 8


def panels(
    rows: int, columns: int, size: tuple[float, float], **shared: Any
) -> tuple["Figure", Any]:
    figure = require("matplotlib.figure", extra="plots").Figure(size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def _legend(axes: "Axes", place: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    axes.legend(unique.values(), unique, loc=place, fontsize=9)


def paper_figures(points: Sequence[paper.Point]) -> "Figure":
    """The four figures, with published points as circles where they were given."""
    figure, grid = panels(2, 2, (11, 8))
    for number, members in grouped(points, lambda p: p.figure).items():
        axes = grid.flat[number - 1]
        over_amplitude = number == 4
        key = (lambda p: (p.design, p.nu)) if over_amplitude else (lambda p: (p.design, p.a))
        for (design, parameter), curve in grouped(members, key).items():
            label, colour, line = _DESIGN_STYLES[design]
            x = np.array([p.a if over_amplitude else p.nominal_pfa for p in curve])
            axes.plot(x, [p.pd for p in curve], line, color=colour, label=label, linewidth=1)
            shade(axes, x, curve, colour)
            published = np.array([p.reference_pd for p in curve], dtype=float)
            if design != "theory" and not np.isnan(published).all():
                every = slice(None, None, 1 if over_amplitude else 8)
                axes.plot(x[every], published[every], "o", color=colour, mfc="none", markersize=4)
                axes.plot([], [], "o", color="grey", mfc="none", markersize=4, label="published")
            if design == "proposed":
                name, at, offset = ("ν", 0, (-42, -3)) if over_amplitude else ("a", -1, (3, -3))
                axes.annotate(
                    f"{name} = {parameter:g}",
                    (x[at], curve[at].pd),
                    xytext=offset,
                    textcoords="offset points",
                )
        axes.set(title=_PAPER_TITLES[number], ylabel="detection probability")
        axes.set_xlabel("a" if over_amplitude else "nominal false-alarm probability")
        axes.set_xlim((0.2, 2.5) if over_amplitude else (0, 1.18 * x[-1]))
        axes.grid(alpha=0.3)
        if number != 1:  # its curves fill the panel, and figure 2 has the same legend
            _legend(axes, "lower right")
    return figure


def shade(axes: "Axes", x: Any, curve: Sequence[Any], colour: str) -> None:
    lows, highs = [p.pd_low for p in curve], [p.pd_high for p in curve]
    axes.fill_between(x, lows, highs, color=colour, alpha=0.25, linewidth=0)


def false_alarm_table(rows: Sequence[false_alarms.AchievedRate]) -> "Figure":
    """Each setting as a dot, both rules side by side, over the band."""
    classes = grouped(rows, summaries.window_class_of)
    rates = list(grouped(rows, lambda row: row.pfa))
    size = (max(3 * len(rates), 6), 3.4 * len(classes) + 0.4)
    figure, grid = panels(len(classes), len(rates), size, sharey=True)
    for line, (name, members) in zip(grid, classes.items(), strict=True):
        for axes, (pfa, cell) in zip(line, grouped(members, lambda r: r.pfa).items(), strict=True):
            columns = grouped(cell, lambda row: f"N = {row.dimension}")
            _strips(axes, columns, "rule", false_alarms.RULES)
            if cell[0].band_high is not None:
                axes.axhspan(cell[0].band_low, cell[0].band_high, color=_GREEN, alpha=0.2, lw=0)
            axes.set_title(f"{name}, wanted {summaries.rate_text(pfa)}", fontsize=10)
        line[0].set_ylabel("achieved / wanted")
    _legend(grid[0, 0], "upper left")
    return figure


def limits(rows: Sequence[false_alarms.AchievedRate], pfa: float) -> "Figure":
    """The calibrated rule beyond its table, at one wanted rate."""
    shown = [row for row in rows if row.rule == "calibrated" and row.pfa == pfa]
    topics = grouped(shown, lambda row: row.topic)
    figure, grid = panels(len(topics), 1, (11, 2.8 * len(topics)))
    for axes, (topic, members) in zip(grid[:, 0], topics.items(), strict=True):
        columns = grouped(members, lambda row: summaries.departure(row).replace(", ", "\n"))
        _strips(axes, columns, "estimator", list(grouped(rows, lambda row: row.estimator)))
        axes.set_title(f"{topic}, wanted {summaries.rate_text(pfa)}", fontsize=10)
        axes.set_ylabel("achieved / wanted")
    _legend(grid[0, 0], "upper right")
    return figure


def _strips(
    axes: "Axes",
    columns: dict[str, list[false_alarms.AchievedRate]],
    field: str,
    sides: Sequence[str],
) -> None:
    """Ratios beyond the axis sit on its edge."""
    width = 0.8 / len(sides)
    for column, members in enumerate(columns.values()):
        for place, (side, colour) in enumerate(zip(sides, COLOURS, strict=False)):
            rows = [row for row in members if getattr(row, field) == side]
            if not rows:
                continue
            x = column - 0.4 + width * (place + np.linspace(0.1, 0.9, len(rows) + 2)[1:-1])
            values = [[row.ratio, row.ratio_low, row.ratio_high] for row in rows]
            ratios, lows, highs = np.clip(np.reshape(values, (-1, 3)), *_RATIO_RANGE).T
            axes.vlines(x, lows, highs, color=colour, alpha=0.3, linewidth=0.7)
            axes.plot(x, ratios, ".", color=colour, markersize=4, label=side, clip_on=False)
    axes.axhline(1, color="black", linewidth=0.6)
    axes.set(yscale="log", ylim=_RATIO_RANGE, xlim=(-0.5, len(columns) - 0.5))
    axes.set_xticks(range(len(columns)), list(columns), fontsize=8)


def losses(rows: Sequence[comparison.Loss]) -> "Figure":
    """Settings by detectors, with the least loss of each setting in bold."""
    cases = summaries.losses_by_case(rows)
    names = [row.detector for row in next(iter(cases.values()))]
    values = np.array([[row.loss_db for row in members] for members in cases.values()])
    figure, grid = panels(1, 1, (11, 1.3 + 0.3 * len(cases)))
    axes = grid[0, 0]
    shades = np.clip(values, 0, _DARKEST_LOSS_DB)
    axes.imshow(shades, cmap="Oranges", vmin=0, vmax=1.5 * _DARKEST_LOSS_DB, aspect="auto")
    for (row, column), loss in np.ndenumerate(values):
        weight = "bold" if loss == values[row].min() else "normal"
        axes.text(column, row, f"{loss:z.1f}", ha="center", va="center", weight=weight, size=9)
    axes.set_xticks(range(len(names)), [name.replace(" ", "\n") for name in names])
    axes.set_yticks(range(len(cases)), [" · ".join(c) for c in cases], size=9, parse_math=False)
    axes.xaxis.tick_top()
    axes.axvline(sum(name in comparison.OURS for name in names) - 0.5, color="black")
    axes.set_title(summaries.loss_title(rows), fontsize=11)
    return figure


def sizing_curves(points: Sequence[sizing.CurvePoint], title: str) -> "Figure":
    """Detection probability against SCR, a curve for each window."""
    figure, grid = panels(1, 1, (8, 5))
    axes = grid[0, 0]
    for index, (window, curve) in enumerate(grouped(points, lambda p: p.window).items()):
        colour = COLOURS[index % len(COLOURS)] if window else "black"
        label = f"n = {window}" if window else comparison.BOUND
        x = [point.scr_db for point in curve]
        axes.plot(x, [p.pd for p in curve], "-" if window else "--", color=colour, label=label)
        shade(axes, x, curve, colour)
    axes.set(xlabel="signal-to-clutter ratio of one sample, dB", ylabel="detection probability")
    axes.set_title(textwrap.fill(title, 90), fontsize=10, parse_math=False)
    axes.set_ylim(0, 1)
    axes.grid(alpha=0.3)
    _legend(axes, "lower right")
    return figure
