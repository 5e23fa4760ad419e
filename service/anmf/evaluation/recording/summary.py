"""What the study of a recording prints and draws."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from anmf.evaluation.output import pictures
from anmf.evaluation.output.summaries import Table, grouped, rate_text, ratio_text
from anmf.evaluation.recording.gains import CurvePoint, Gain
from anmf.evaluation.recording.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RIVALS = {"ca": "cell-averaging", "os": "ordered-statistic"}
_MOST_RATIO = 2.0
_FEW_FALSE_ALARMS = 20
_MOST_HIT_RATE = 0.3


def protocol(study: Study) -> Iterator[str]:
    """What is about to be done."""
    injection, (frames, cells) = study.injection, study.recorded.shape[:2]
    stretches = f", as {study.stretches} stretches side by side" if study.stretches > 1 else ""
    yield f"Playing {frames:,} frame(s) of {cells:,} cell(s){stretches}."
    low, high = injection.levels_db
    spread = "the recording's range response" if injection.response else "one cell each"
    yield f"Targets have {low:g} to {high:g} dB of the mean power, and {spread}."
    if study.traits:
        yield f"Their traits: {', '.join(sorted(study.traits))}."
    if slow := [name for name in study.configs if name not in study.lengths]:
        yield f"Too slow at this size: {'; '.join(slow)}. Pass --estimator, or raise --effort."


def table(gains: Sequence[Gain]) -> Table:
    lines = []
    for (looks, detector), pair in grouped(gains, lambda row: (row.looks, row.detector)).items():
        first = pair[0]
        ratio, low, high = map(ratio_text, (first.ratio, first.ratio_low, first.ratio_high))
        ours = [looks, detector, f"{ratio} ({low} to {high})", f"{first.targets:,}"]
        for row in pair:
            lines.append([*ours, f"{row.rival.upper()}, {row.rival_setting}", _gain_text(row)])
            ours = [""] * len(ours)
    return Table(
        f"Beside FFT CFAR at equal false alarms, for a wanted rate of {rate_text(gains[0].pfa)}",
        ["looks", "detector", "achieved / wanted", "targets", "best FFT CFAR", "our gain, dB"],
        lines,
        "CA is cell-averaging and OS ordered-statistic CFAR. The intervals are 95% ones.",
    )


def best(gains: Sequence[Gain]) -> list[Gain]:
    """For each order of the looks, our best configuration beside the better rival.

    One that holds its false-alarm rate comes before any that does not.
    """

    def merit(row: Gain) -> tuple[bool, float]:
        return _holds_rate(row), row.gain_db

    closest = [
        min(pair, key=lambda row: row.gain_db)
        for pair in grouped(gains, lambda row: (row.looks, row.detector)).values()
    ]
    return [max(rows, key=merit) for rows in grouped(closest, lambda row: row.looks).values()]


def verdict(row: Gain) -> str:
    rival = f"{_RIVALS[row.rival]} CFAR ({row.rival_setting})"
    if row.gain_high_db < 0:
        outcome = f"the FFT wins. Our best, {row.detector}, is behind {rival}"
    elif row.gain_low_db > 0:
        outcome = f"{row.detector} wins over the best FFT detector, {rival}"
    else:
        side = "the FFT is ahead" if row.gain_db < 0 else "we are not behind"
        outcome = f"{side}, but no winner is sure. Our best, {row.detector}, beside {rival}"
    return (
        f"{row.looks.capitalize()}: {outcome}: {_gain_text(row)} dB. With its textbook threshold, "
        f"that FFT has {ratio_text(row.rival_textbook_ratio)} times the wanted rate."
    )


def known_targets(gains: Sequence[Gain]) -> Iterator[str]:
    for (looks, detector), pair in grouped(gains, lambda row: (row.looks, row.detector)).items():
        if (ours := pair[0].known_found) is not None:
            theirs = max(row.rival_known_found or 0 for row in pair)
            yield (
                f"{looks.capitalize()}: {detector} finds the known targets in {ours:.0%} of "
                f"frames, and the best FFT CFAR in {theirs:.0%}."
            )


def cautions(winners: Sequence[Gain]) -> Iterator[str]:
    if not all(map(_holds_rate, winners)):
        yield (
            "Real echoes in the recording count as false alarms here, and blur the comparison. "
            "If it has some, name their cells with --target-cells, or leave them out with "
            "--doppler-notch, --first-cell or --last-cell."
        )
    if any(row.hit_rate > _MOST_HIT_RATE for row in winners):
        yield "Many rows cross without a target, so the gains say little: lower --pfa."
    elif any(row.false_alarms < _FEW_FALSE_ALARMS for row in winners):
        yield "Few false alarms set the FFT's threshold: a higher --pfa gives surer figures."


def picture(gains: Sequence[Gain], points: Sequence[CurvePoint]) -> "Figure":
    """A row of panels for each order of the looks, and a column for each configuration."""
    orders = list(grouped(gains, lambda row: row.looks))
    detectors = list(grouped(gains, lambda row: row.detector))
    size = (max(4.2 * len(detectors), 6.5), 3.6 * len(orders) + 0.3)
    figure, grid = pictures.panels(len(orders), len(detectors), size, sharex=True, sharey=True)
    curves = grouped(points, lambda point: (point.looks, point.detector, point.curve))
    for (looks, detector), pair in grouped(gains, lambda row: (row.looks, row.detector)).items():
        axes = grid[orders.index(looks), detectors.index(detector)]
        labels = {detector: detector}
        labels |= {row.rival: f"FFT, {row.rival.upper()}, {row.rival_setting}" for row in pair}
        for (name, label), colour, line in zip(
            labels.items(), pictures.COLOURS, ("o-", "s--", "^:"), strict=False
        ):
            curve = curves[looks, detector, name]
            x = [point.scr_db for point in curve]
            axes.plot(x, [p.pd for p in curve], line, color=colour, label=label, markersize=3)
            pictures.shade(axes, x, curve, colour)
        closest = min(pair, key=lambda row: row.gain_db)
        rate = f"{ratio_text(closest.ratio)} times the wanted rate"
        axes.set_title(f"{looks}: gain {_gain_text(closest)} dB\nat {rate}", fontsize=10)
        axes.set_ylim(0, 1.02)
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right", fontsize=8)
    figure.supxlabel("target over the mean power of one sample, dB", fontsize=10)
    figure.supylabel("detection probability", fontsize=10)
    return figure


def _holds_rate(row: Gain) -> bool:
    return row.ratio <= _MOST_RATIO or row.ratio_low <= 1


def _gain_text(row: Gain) -> str:
    return f"{row.gain_db:+z.1f} ({row.gain_low_db:+z.1f} to {row.gain_high_db:+z.1f})"
