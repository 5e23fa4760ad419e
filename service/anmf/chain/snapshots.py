"""The short chain: a batch of snapshots for one cell."""

from dataclasses import replace

import numpy as np

from anmf.chain.cells import snapshot_rows
from anmf.chain.detector import Detector, Fit
from anmf.chain.feedback import Scores, next_hit_rates, observed, rescaled
from anmf.chain.report import FitReport, fit_report
from anmf.chain.single import cell_state
from anmf.chain.sliding import Runs, Source, join
from anmf.chain.spacing import window_spacing, with_rows_used
from anmf.chain.state import Arrivals, ChainState, Step, after_joining
from anmf.chain.training import has_enough
from anmf.config.channel import MAX_WINDOW, ChannelConfig
from anmf.errors import FitError
from anmf.model.answers import IngestResult
from anmf.model.options import FitStatus
from anmf.model.samples import Samples, usable_rows


class RefusedFitError(FitError):
    def __init__(self, cause: FitError, report: FitReport) -> None:
        super().__init__(cause.code, f"{cause.detail}; the batch was not applied")
        self.report = report


def process_snapshots(
    detector: Detector, state: ChainState, snapshots: Samples
) -> Step[IngestResult]:
    """Score the snapshots against the cell's design, then add them to its window and refit.

    A pure function. `state` is that of the one cell.
    """
    config = detector.config
    snapshots = snapshot_rows(snapshots, config)
    rows = snapshots[usable_rows(snapshots)]

    fit = _fit(detector, state)
    was_ready = bool(fit and fit.sound[0])
    if fit and was_ready and len(rows):
        state = _scored(state, fit, rows[:MAX_WINDOW], config)

    state, arrivals = _trained(state, rows, config)
    fit, records, spacing, report = _fit(detector, state), state.records.copy(), state.spacing, None
    cell = cell_state(records[0], fit, state.rate, config)
    records["failed"] = cell.fault is not None
    if fit:
        thresholds = np.array([design.threshold for design in cell.designs])
        report = fit_report(fit, np.array([True]), thresholds)
        if report.failures:
            _refuse_if_to_blame(fit, state, report, was_ready, len(rows))
        spacing = with_rows_used(spacing, fit.design.count[fit.place[fit.sound]])
        if not config.training.neighbours:
            spacing = window_spacing(fit.correlation, fit.stride, spacing)

    answer = IngestResult(**vars(cell), accepted=len(rows), skipped=len(snapshots) - len(rows))
    return Step(answer, replace(state, records=records, fit=fit, spacing=spacing), arrivals, report)


def _fit(detector: Detector, state: ChainState) -> Fit | None:
    if not has_enough(state, detector.config)[0]:
        return None
    return state.fit or detector.fit(state.windows, in_frame=False)


def _scored(state: ChainState, fit: Fit, rows: Samples, config: ChannelConfig) -> ChainState:
    pfa, records = state.rate.effective(config.pfa), state.records.copy()
    scan = fit.design.scan(rows[np.newaxis], fit.place, pfa=pfa, rule=config.threshold_rule)
    hit_rate = records["hit_rate"].astype(np.float64)
    peaks, tested = rescaled(scan, config.pfa, pfa).peaks, np.ones(config.bank_size, bool)
    # One cell is no range profile, so no sector is left out, whatever its clutter.
    scores = Scores(peaks, hit_rate.repeat(len(rows)), tested, lambda: tested)
    records["hit_rate"] = next_hit_rates(hit_rate, float(scores.crossed.mean()), len(rows))
    return replace(state, records=records, rate=observed(state.rate, scores, config, one_cell=True))


def _trained(
    state: ChainState, rows: Samples, config: ChannelConfig
) -> tuple[ChainState, Arrivals]:
    """The arrivals restate the whole window, so a store can drop the earlier ones at once."""
    arrived = np.array([len(rows)])
    records = after_joining(state.records, arrived, config.window)
    window = np.concatenate([state.windows.gather()[0], rows[-config.window :]])
    counts = records["count"].astype(np.int64)
    given = Runs(window[len(window) - counts[0] :], counts)
    source = Source(np.arange(1), given.windows)
    windows, taken = join([source], counts, config.window, config.row_length)
    arrivals = Arrivals(given, arrived, [*taken, np.arange(0)])
    return replace(state, records=records, windows=windows, fit=None), arrivals


def _refuse_if_to_blame(
    fit: Fit, state: ChainState, report: FitReport, was_ready: bool, arrived: int
) -> None:
    """Refuse a batch that spoils a working cell, or that is hopeless by itself.

    Any other is taken although the fit fails: refusing it would keep out the very rows that can
    push the bad ones from the window.
    """
    alone = arrived >= state.records["count"][0]
    fills_window = arrived >= state.windows.shape[1]
    if was_ready or fills_window or (alone and fit.design.status[0] == FitStatus.DEGENERATE):
        try:
            fit.design.check()
        except FitError as cause:
            raise RefusedFitError(cause, report) from None
