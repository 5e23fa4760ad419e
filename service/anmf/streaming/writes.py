"""What a write to one cell does to a channel. Nothing here touches the store."""

from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from anmf.chain.cells import snapshot_rows
from anmf.chain.detector import Fit
from anmf.chain.feedback import Rate, Scores, next_hit_rates, observed, rescaled
from anmf.chain.training import window_spacing, with_rows_used
from anmf.errors import FitError
from anmf.model.config import MAX_WINDOW
from anmf.model.options import FitStatus
from anmf.model.results import FitReport, IngestResult
from anmf.model.samples import Floats, Mask, Samples, usable_rows
from anmf.state.batch import Batch
from anmf.state.channel import ChannelState, Update
from anmf.state.entries import RECORD, Entry, Records, Runs, no_rows
from anmf.state.table import after_joining
from anmf.streaming.cells import cell_state

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Outcome(Generic[Answer]):
    answer: Answer
    update: Update | None = None
    """None in a replay."""
    report: FitReport | None = None
    scored: Rate | None = None
    """The counts that the write adds to the observed rate."""


class RefusedFitError(FitError):
    def __init__(self, cause: FitError, report: FitReport) -> None:
        super().__init__(cause.code, f"{cause.detail}; the batch was not applied")
        self.report = report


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


def ingest(state: ChannelState, cell: int, snapshots: Samples) -> Outcome[IngestResult]:
    """Score the snapshots against the cell's design, then add them to its window and refit."""
    config, rate, spacing = state.config, state.head.rate, state.head.spacing
    snapshots = snapshot_rows(snapshots, config)
    rows = snapshots[usable_rows(snapshots)]
    before = state.table.records_of(np.array([cell]))
    records = after_joining(before, np.array([len(rows)]), config.window)

    kept, was_ready = rows[-config.window :], False
    if found := state.table.locate(cell):
        old = found[1].view(np.array([found[2]]))
        old = old if old.fit else _fitted(state, found[1].take(np.array([found[2]])))
        was_ready = bool(old.fit and old.fit.sound[0] and old.counts[0] >= state.least_snapshots)
        if old.fit and was_ready and len(rows):
            rate = _score_arrivals(state, old.fit, rows[:MAX_WINDOW], records)
        # The entry restates the whole window, which frees the cell's earlier entries at once.
        window = np.concatenate([old.windows.gather()[0], kept])
        kept = window[len(window) - records["count"][0] :]

    entry = Entry(records, Runs(kept, np.array([len(kept)])))
    slide = state.slide(entry)
    batch, report = _fitted(state, slide.batch), None
    cell_now = cell_state(state, records[0], batch.fit, rate.effective(config.pfa))
    records["failed"] = cell_now.fault is not None
    if fit := batch.fit:
        report = fit_report(fit, np.array([True]), cell_now.threshold)
        if report.failures:
            _refuse_if_to_blame(fit, batch, report, was_ready, len(rows))
        spacing = with_rows_used(spacing, fit.design.count[fit.place[fit.sound]])
        if not config.training.neighbours:
            spacing = window_spacing(fit.correlation, fit.stride, spacing)
    update = state.written(entry, replace(slide, batch=batch), rate, spacing)
    answer = IngestResult(cell_now, len(rows), len(snapshots) - len(rows))
    return Outcome(answer, update, report, rate.since(state.head.rate))


def _fitted(state: ChannelState, batch: Batch) -> Batch:
    if batch.counts[0] < state.least_snapshots:
        return batch
    return replace(batch, fit=state.detector.fit(batch.windows, in_frame=False))


def _score_arrivals(state: ChannelState, fit: Fit, rows: Samples, records: Records) -> Rate:
    """Also brings the hit rate in `records` up to date."""
    config, pfa = state.config, state.effective_pfa
    scan = fit.design.scan(rows[np.newaxis], fit.place, pfa=pfa, rule=config.threshold_rule)
    hit_rate = records["hit_rate"].astype(np.float64)
    peaks, tested = rescaled(scan, config.pfa, pfa).peaks, np.ones(config.bank_size, bool)
    # One cell is no range profile, so no sector is left out, whatever its clutter.
    scores = Scores(peaks, hit_rate.repeat(len(rows)), tested, lambda: tested)
    records["hit_rate"] = next_hit_rates(hit_rate, float(scores.crossed.mean()), len(rows))
    return observed(state.head.rate, scores, config, one_cell=True)


def _refuse_if_to_blame(
    fit: Fit, batch: Batch, report: FitReport, was_ready: bool, arrived: int
) -> None:
    """Refuse a batch that spoils a working cell, or that is hopeless by itself.

    Any other is taken although the fit fails: refusing it would keep out the very rows that can
    push the bad ones from the window.
    """
    alone = arrived >= batch.counts[0]
    fills_window = arrived >= batch.windows.shape[1]
    if was_ready or fills_window or (alone and fit.design.status[0] == FitStatus.DEGENERATE):
        try:
            fit.design.check()
        except FitError as cause:
            raise RefusedFitError(cause, report) from None


def delete_cell(state: ChannelState, cell: int) -> Update:
    records = np.zeros(1, RECORD)
    records["cell"] = cell
    entry = Entry(records, no_rows(1, state.config.row_length))
    return state.written(entry, state.slide(entry), state.head.rate, state.head.spacing)
