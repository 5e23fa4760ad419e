"""Each study from its cases to its CSV, picture and tables.

The files come first, so that a reader who closes the pipe early loses nothing.
"""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from anmf.config.channel import ChannelConfig, Training
from anmf.config.validity import configuration_warnings
from anmf.detection.estimators import ESTIMATORS
from anmf.errors import InvalidInputError
from anmf.evaluation.measures.experiment import Sampling, Setting
from anmf.evaluation.output import pictures, summaries
from anmf.evaluation.output.report import Report
from anmf.evaluation.recording import summary
from anmf.evaluation.recording.study import Study, read_frames
from anmf.evaluation.studies import checks, comparison, correlated, false_alarms, paper, sizing
from anmf.model.options import Estimator

_FRAME_CELLS = 256
_LIMIT_RATES = (1e-2, 1e-4, 1e-6)
_LIMIT_PICTURE_RATE = 1e-4


def run_recording(report: Report, study: Study, stem: str = "recording") -> None:
    for line in summary.protocol(study):
        report.tell(line)
    estimators = {study.configs[name].estimator for name in study.lengths}
    with report.progress(study.total_frames, "Frames", estimators) as advance:
        results = [study.measure(order, advance) for order in study.orders]
    gains = [row for rows, _ in results for row in rows]
    points = [point for _, curves in results for point in curves]
    winners = summary.best(gains)
    report.write_csv(stem, gains)
    report.write_csv(f"{stem}-curves", points)
    report.write_picture(stem, lambda: summary.picture(gains, points))
    bodies = {
        name: config.model_dump_json(exclude_none=True) for name, config in study.configs.items()
    }
    for row in winners:
        report.write_json(f"{stem}-{row.looks}", bodies[row.detector])
    report.show(summary.table(gains))
    for line in summary.known_targets(gains):
        report.say(line)
    for row in winners:
        report.say(f"\n{summary.verdict(row)}")
    for name, rows in summaries.grouped(winners, lambda row: row.detector).items():
        looks = " and ".join(row.looks for row in rows)
        report.say(f"\nOur best configuration for {looks}, to PUT to /v1/channels/NAME:")
        report.say(bodies[name])
        for warning in study.configs[name].warnings():
            report.tell(f"Warning: {warning}")
    for caution in summary.cautions(winners):
        report.tell(caution)


def run_frames(report: Report, sampling: Sampling, setting: Setting, pfa: float) -> None:
    """Every estimator trains on its neighbours in frames of independent clutter."""
    rng, training = (
        np.random.default_rng(sampling.seed),
        Training(neighbours=max(setting.window, 16)),
    )
    configs = {
        name: ChannelConfig.model_validate(
            {
                "dimension": setting.dimension,
                "pfa": pfa,
                "estimator": name,
                "training": training,
                "preset": "recommended",
            }
        )
        for name in ("ar", "rte", "rscm")
    }
    endless = (setting.draw_frame(rng, _FRAME_CELLS) for _ in itertools.count())
    recorded = read_frames(endless, configs["ar"], sampling.effort)
    run_recording(report, Study(recorded, configs, sampling, shuffled=False), "frames")


def run_paper(
    report: Report,
    sampling: Sampling,
    reference: Path | None = None,
    angle_deg: float = paper.ANGLE_DEG,
) -> None:
    published = paper.read_reference(reference) if reference else {}
    cases = report.track(paper.CASES, "The paper")
    measured = [point for case in cases for point in paper.measure(case, sampling, angle_deg)]
    points = paper.with_reference(measured, published)
    report.write_csv("paper", points)
    report.write_picture("paper", lambda: pictures.paper_figures(points))
    report.show(summaries.paper_points(points), summaries.paper_gaps(paper.gaps(points)))


def run_false_alarms(
    report: Report,
    sampling: Sampling,
    cases: Sequence[false_alarms.Case],
    rates: Sequence[float] = false_alarms.RATES,
) -> None:
    for case in cases:
        case.setting.check(case.steered())
    tracked = report.track(cases, "False alarms")
    rows = [row for case in tracked for row in false_alarms.measure(case, sampling, rates)]
    report.write_csv("false-alarms", rows)
    report.write_picture("false-alarms", lambda: pictures.false_alarm_table(rows))
    report.show(summaries.false_alarm_bands(rows), summaries.false_alarm_misses(rows))


def run_correlated(report: Report, sampling: Sampling, cases: Sequence[correlated.Case]) -> None:
    for case in cases:
        case.check()
    tracked = report.track(cases, "Correlated training")
    rows = [row for case in tracked for row in correlated.measure(case, sampling)]
    report.write_csv("correlated", rows)
    report.show(summaries.correlated_rates(rows))


def run_limits(report: Report, sampling: Sampling, estimators: Sequence[Estimator]) -> None:
    cases = report.track(false_alarms.limit_cases(estimators), "Limits")
    rows = [row for case in cases for row in false_alarms.measure(case, sampling)]
    report.write_csv("limits", rows)
    report.write_picture("limits", lambda: pictures.limits(rows, _LIMIT_PICTURE_RATE))
    report.show(summaries.limits(rows, _LIMIT_RATES))


def run_checks(report: Report, sampling: Sampling) -> None:
    rows = [checks.measure(case, sampling) for case in report.track(checks.CASES, "Counting")]
    report.write_csv("checks", rows)
    report.show(*summaries.counting(rows))


def run_comparison(
    report: Report, sampling: Sampling, cases: Sequence[comparison.Case], *, pfa: float, pd: float
) -> None:
    _check_detection_probability(pd, pfa)
    for case in cases:
        case.setting.check([case.direction])
    tracked = report.track(cases, "Comparison")
    rows = [row for case in tracked for row in comparison.measure(case, sampling, pfa=pfa, pd=pd)]
    report.write_csv("compare", rows)
    report.write_picture("compare", lambda: pictures.losses(rows))
    report.show(summaries.losses(rows))


def run_sizing(
    report: Report, sampling: Sampling, radar: sizing.Radar, windows: Sequence[int], pd: float
) -> None:
    _check_detection_probability(pd, radar.pfa)
    radar.setting(None).check([radar.direction])
    tracked = report.track([*windows, None], "Sizing")
    results = [sizing.measure(radar, window, sampling, pd) for window in tracked]
    needs = [need for need, _ in results]
    points = [point for _, curve in results for point in curve]
    report.write_csv("size", needs)
    report.write_csv("size-curves", points)
    report.write_picture(
        "size", lambda: pictures.sizing_curves(points, summaries.radar_title(radar))
    )
    report.show(summaries.needs(radar, needs))
    for warning in dict.fromkeys(text for window in windows for text in _warnings(radar, window)):
        report.tell(f"Warning: {warning}")


def _warnings(radar: sizing.Radar, window: int) -> list[str]:
    """What the service would say of a channel configured so."""
    return configuration_warnings(
        dimension=radar.dimension,
        window=window,
        min_snapshots=window,
        estimator=ESTIMATORS[radar.estimator],
        pfa=radar.pfa,
        threshold_rule=radar.rule,
        rho=None,
    )


def _check_detection_probability(pd: float, pfa: float) -> None:
    if not pfa < pd < 1:
        raise InvalidInputError(
            "bad_pd", f"--pd must lie between --pfa ({pfa:g}) and 1, not {pd:g}"
        )
