"""What each study prints: its rows condensed into tables of text."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from anmf.evaluation.studies import checks, comparison, correlated, false_alarms, paper, sizing
from anmf.evaluation.studies.false_alarms import AchievedRate

Row = TypeVar("Row")
Key = TypeVar("Key", bound=Hashable)

_MOST_LISTED = 20


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    """Rows by key, in order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return dict(groups)


def rate_text(pfa: float) -> str:
    """As 1e-4 or 2.5e-3."""
    return np.format_float_scientific(pfa, precision=2, exp_digits=1, trim="-").replace(".e", "e")


def ratio_text(ratio: float) -> str:
    return f"{ratio:.2f}" if ratio < 10 else f"{ratio:.0f}"


def _span(rows: Iterable[AchievedRate]) -> str:
    ratios = [row.ratio for row in rows]
    return " to ".join(dict.fromkeys(map(ratio_text, (min(ratios), max(ratios)))))


def paper_points(points: Iterable[paper.Point]) -> Table:
    """The first point of the strongest target in each curve family."""
    firsts = [
        members[0] for members in grouped(points, lambda p: (p.figure, p.design, p.nu)).values()
    ]
    return Table(
        "The first point of each curve, under the paper's asymptotic threshold",
        ["figure", "design", "ν", "a", "nominal", "achieved", "detection", "published"],
        [
            [
                str(p.figure),
                p.design,
                "" if p.nu is None else f"{p.nu:g}",
                f"{p.a:g}",
                rate_text(p.nominal_pfa),
                "" if p.achieved_pfa is None else rate_text(p.achieved_pfa),
                f"{p.pd:.3f}" + (f" ± {p.pd_high - p.pd:.3f}" if p.pd_high > p.pd else ""),
                "" if p.reference_pd is None else f"{p.reference_pd:.3f}",
            ]
            for p in sorted(firsts, key=lambda p: p.figure)
        ],
    )


def paper_gaps(gaps: Sequence[paper.Gap]) -> Table:
    """Measured minus published."""
    proposed = [abs(gap.largest) for gap in gaps if gap.design == "proposed"]
    side = "within" if max(proposed, default=0) <= paper.TOLERANCE else "NOT within"
    return Table(
        "Detection probability, measured minus published",
        ["figure", "design", "points", "largest gap", "mean gap"],
        [
            [str(g.figure), g.design, str(g.points), f"{g.largest:+.4f}", f"{g.mean:+.4f}"]
            for g in gaps
        ],
        f"The proposed design is {side} {paper.TOLERANCE} of the reference." if proposed else "",
    )


def window_class_of(row: AchievedRate) -> str:
    return false_alarms.window_class(row.dimension, row.window, row.estimator)


def false_alarm_bands(rows: Sequence[AchievedRate]) -> Table:
    """The range of ratios under each rule, and how many settings keep to the band."""
    lines, rules = [], list(grouped(rows, lambda row: row.rule))
    for (name, pfa), members in grouped(rows, lambda r: (window_class_of(r), r.pfa)).items():
        low, high = members[0].band_low, members[0].band_high
        line = [name, rate_text(pfa), "none" if high is None else f"{low:g} to {high:g}"]
        for rule in rules:
            ruled = [row for row in members if row.rule == rule]
            inside = sum(row.verdict.endswith("inside") for row in ruled)
            line += [_span(ruled), "" if high is None else f"{inside}/{len(ruled)}"]
        lines.append(line)
    verdicts = Counter(row.verdict for row in rows if row.rule == "calibrated")
    return Table(
        "Achieved over wanted false-alarm rate",
        ["window", "wanted", "band", *(name for rule in rules for name in (rule, "inside"))],
        lines,
        "Calibrated rule: "
        + ", ".join(f"{count} {name}" for name, count in verdicts.items())
        + ".",
    )


def false_alarm_misses(rows: Iterable[AchievedRate]) -> Table:
    """The settings where the calibrated rule leaves its band, worst first."""

    def severity(row: AchievedRate) -> float:
        return max(row.ratio / (row.band_high or 1), (row.band_low or 0) / max(row.ratio, 1e-300))

    misses = [r for r in rows if r.rule == "calibrated" and r.verdict.endswith("outside")]
    unlisted = len(misses) - _MOST_LISTED
    return Table(
        "Outside the band under the calibrated rule",
        ["estimator", "N", "n", "clutter", "steering", "wanted", "ratio", "95% interval"],
        [
            [
                r.estimator,
                str(r.dimension),
                str(r.window),
                r.clutter,
                r.steering,
                rate_text(r.pfa),
                ratio_text(r.ratio),
                f"{ratio_text(r.ratio_low)} to {ratio_text(r.ratio_high)}",
            ]
            for r in sorted(misses, key=severity, reverse=True)[:_MOST_LISTED]
        ],
        f"The CSV has {unlisted} more." if unlisted > 0 else "",
    )


def correlated_rates(rows: Sequence[correlated.CorrelatedRate]) -> Table:
    """A line for each case. A star marks a ratio outside its band."""
    columns = sorted({(row.method, row.pfa) for row in rows}, key=lambda c: (c[0], -c[1]))
    lines = []
    for case, members in grouped(
        rows, lambda r: (r.response, r.clutter, r.texture, r.cells)
    ).items():
        ratios = {
            (r.method, r.pfa): ratio_text(r.ratio) + "*" * r.verdict.endswith("outside")
            for r in members
        }
        first = members[0]
        loss = "" if first.loss_db is None else f"{first.loss_db:z.1f} ± {first.margin_db:.1f}"
        cells = (ratios.get(column, "") for column in columns)
        lines.append([*map(str, case), f"{first.rows_used:.0f}", *cells, loss])
    rates = (f"{method} {rate_text(pfa)}" for method, pfa in columns)
    return Table(
        f"Achieved over wanted rate with correlated training: {rows[0].estimator}, no guard",
        ["response", "clutter", "texture", "cells", "rows used", *rates, "loss, dB"],
        lines,
        "* is outside the band: 0.5 to 2, or 0.25 to 3 at 1e-6. The CSV has the intervals.",
    )


def departure(row: AchievedRate) -> str:
    """How a case of the limits study differs from the table."""
    if row.topic == "texture":
        return row.texture
    first = f"N = {row.dimension}" if row.rho is None else f"ρ = {row.rho:g}"
    return f"{first}, n = {row.window}"


def limits(rows: Iterable[AchievedRate], rates: Sequence[float]) -> Table:
    """The range of ratios over clutter and steering."""
    shown = [row for row in rows if row.rule == "calibrated" and row.pfa in rates]
    columns = [(name, pfa) for name in grouped(shown, lambda row: row.estimator) for pfa in rates]
    return Table(
        "Achieved over wanted rate, calibrated rule (N = 16 and n = 32 unless stated)",
        ["case", *(f"{estimator} {rate_text(pfa)}" for estimator, pfa in columns)],
        [
            [name, *(_span(r for r in members if (r.estimator, r.pfa) == c) for c in columns)]
            for name, members in grouped(shown, departure).items()
        ],
    )


def counting(rows: Sequence[checks.Check]) -> list[Table]:
    """The three checks."""
    labels = [
        f"{r.estimator} {r.dimension}/{r.window} {r.clutter} {r.texture} {r.steering}" for r in rows
    ]
    pairs = list(zip(labels, rows, strict=True))
    alarms = [
        [
            label,
            *(f"{100 * rate:.3f}" for rate in (r.exact_pfa, r.counted_pfa)),
            f"{100 * r.counted_pfa_low:.3f} to {100 * r.counted_pfa_high:.3f}",
            *(f"{share:.3f}" for share in (r.p_below_10, r.p_below_50, r.p_distance)),
        ]
        for label, r in pairs
    ]
    detections = [
        [
            label,
            f"{r.predicted_at_10:.2f} / {r.counted_at_10:.2f}",
            f"{r.predicted_at_50:.2f} / {r.counted_at_50:.2f}",
            f"{r.predicted_at_90:.2f} / {r.counted_at_90:.2f}",
        ]
        for label, r in pairs
    ]
    return [
        Table(
            f"Without a target: false alarms at a wanted {checks.COUNTED_PFA:.0%}, and p-values",
            ["setting (N/n)", "exact %", "counted %", "95% interval", "p < 0.1", "p < 0.5", "KS"],
            alarms,
            "KS is the largest gap between the distribution of p-values and the uniform one.",
        ),
        Table(
            f"Detection probability at {rate_text(checks.PREDICTED_PFA)}: predicted / counted",
            ["setting (N/n)", "weak target", "middling", "strong"],
            detections,
        ),
    ]


def losses_by_case(
    rows: Iterable[comparison.Loss],
) -> dict[tuple[str, str, str], list[comparison.Loss]]:
    """Every detector but the bound, for each clutter, texture and steering."""
    entrants = (row for row in rows if row.detector != comparison.BOUND)
    return grouped(entrants, lambda row: (row.clutter, row.texture, row.steering))


def loss_title(rows: Sequence[comparison.Loss]) -> str:
    first = rows[0]
    return (
        f"Loss in dB against the known covariance: N = {first.dimension}, n = {first.window}, "
        f"achieved rate {first.achieved_pfa:.1e}, detection probability {first.pd:g}"
    )


def losses(rows: Sequence[comparison.Loss]) -> Table:
    """Our estimators beside the best rival of each setting."""
    lines, beaten = [], 0
    for case, members in losses_by_case(rows).items():
        ours = [row for row in members if row.detector in comparison.OURS]
        rival = min((row for row in members if row not in ours), key=lambda row: row.loss_db)
        best = min(ours, key=lambda row: row.loss_db)
        beaten += best.loss_db - rival.loss_db > np.hypot(best.margin_db, rival.margin_db)
        cells = (f"{row.loss_db:z.1f} ± {row.margin_db:.1f}" for row in (*ours, rival))
        lines.append([" ".join(case), *cells, rival.detector])
    worst = {
        name: max(row.loss_db for row in members)
        for name, members in grouped(rows, lambda row: row.detector).items()
        if name != comparison.BOUND
    }
    return Table(
        loss_title(rows),
        ["clutter, texture, steering", *(row.detector for row in ours), "best rival", "which is"],
        lines,
        f"A rival beats ours by more than the margin in {beaten} of {len(lines)}.\n"
        f"Worst loss: {', '.join(f'{name} {loss:z.1f}' for name, loss in worst.items())}.",
    )


def radar_title(radar: sizing.Radar) -> str:
    return (
        f"N = {radar.dimension}, {radar.estimator}, {radar.rule} threshold at "
        f"{rate_text(radar.pfa)}; {radar.clutter}, {radar.texture}; "
        f"{'Swerling 1' if radar.fluctuating else 'steady'} target "
        f"{'anywhere in the bin at' if radar.search else 'on the steering'} {radar.direction}"
    )


def needs(radar: sizing.Radar, rows: Sequence[sizing.Need]) -> Table:
    """The SCR that each window needs."""
    bound = next(row for row in rows if row.window is None)
    return Table(
        radar_title(radar),
        ["window", f"SCR for {bound.pd:g}, dB", "loss, dB", "achieved rate", "95% interval"],
        [
            [
                str(row.window or comparison.BOUND),
                f"{row.scr_db:z.1f} ± {row.margin_db:.1f}" if row.scr_db < np.inf else "never",
                f"{row.scr_db - bound.scr_db:z.1f}" if row.scr_db < np.inf else "",
                f"{row.achieved_pfa:.1e}",
                f"{row.achieved_pfa_low:.1e} to {row.achieved_pfa_high:.1e}",
            ]
            for row in rows
        ],
        "SCR is the target's power over the mean power of clutter and noise, in one sample.",
    )
