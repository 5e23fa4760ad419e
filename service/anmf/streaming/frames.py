"""The way of a frame: the stages of the radar chain, run on a channel's state."""

from dataclasses import replace

import numpy as np

from anmf.chain.arrays import ArrayFit
from anmf.chain.cells import cells_under_test
from anmf.chain.control import Control, control_false_alarms
from anmf.chain.detect import Tested, detect_frame
from anmf.chain.exclusion import HitRuns, held_back, without_first_hits
from anmf.chain.feedback import rescaled
from anmf.chain.guard import beyond_echoes
from anmf.chain.notch import notched
from anmf.chain.plots import find_plots
from anmf.chain.report import frame_result
from anmf.chain.training import range_spacing, window_spacing, with_rows_used
from anmf.detection.windows import Windows
from anmf.model.results import FitReport, FrameResult
from anmf.model.samples import Integers, Samples, usable_rows
from anmf.state.channel import ChannelState, Update
from anmf.state.entries import Entry, Neighbours, Runs
from anmf.state.sliding import Slide
from anmf.state.table import after_joining
from anmf.streaming.writes import Outcome, fit_report

# A write builds its state beside the old one. Above this, two sets of designs cost too much memory,
# so each is made for one frame's tests and dropped.
_KEEPS_FIT_BYTES = 16 * 2**20


def frame(state: ChannelState, samples: Samples, time: float) -> Outcome[FrameResult]:
    """No row is tested against a window that holds it.

    So a cell learns from its neighbours before the test, and from its own row after it.
    """
    config, pfa = state.config, state.effective_pfa
    cells, rows = cells_under_test(samples, config)
    draft = _Draft(state, cells, rows)
    if config.training.neighbours:
        draft.spacing = range_spacing(rows, draft.spacing, config)
        draft.train()
    tested = draft.detect(pfa)
    found = rescaled(tested.scan, config.pfa, pfa)
    tested = replace(tested, scan=notched(found, config))
    plots, omitted = find_plots(samples, tested, found.peaks, config)
    tested = replace(tested, fit=None)
    draft.control = control_false_alarms(
        draft.control, tested, rows, draft.usable, draft.spacing.stride, config
    )
    if not config.training.neighbours:
        draft.train()

    answer = frame_result(tested, cells, len(np.atleast_2d(samples)), draft.usable, config)
    answer = replace(answer, excluded=draft.held, time=time, plots=plots, omitted_plots=omitted)
    return Outcome(answer, draft.update(), draft.report, draft.control.rate.since(state.head.rate))


class _Draft:
    """The channel's next state, while a frame passes through the stages."""

    def __init__(self, state: ChannelState, cells: Integers, rows: Samples) -> None:
        self._state, self._cells, self._rows = state, cells, rows
        self._records = records = state.table.records_of(cells)
        self._keeps_fit = len(cells) * state.config.cell_bytes <= _KEEPS_FIT_BYTES
        self._given: Runs | Neighbours
        self._slide: Slide | None = None
        self._guarded: Windows | None = None
        self.usable, self.spacing, self.held = usable_rows(rows), state.head.spacing, 0
        runs = HitRuns(records["hit_run"], records["hit_credit"], records["hit_doppler"])
        self.control = Control(state.head.rate, records["hit_rate"], runs)
        self.report: FitReport | None = None

    def train(self) -> None:
        """Add the rows to the windows, but not those of cells that last held a target."""
        state, config, rows = self._state, self._state.config, self._rows
        held = self.usable & held_back(self.control.runs, config)
        if config.training.neighbours:
            rows = np.where(held[:, np.newaxis], 0, rows) if held.any() else rows
            self._given = Neighbours(rows, self.spacing.layout(config))
        else:
            joining = self.usable & ~held
            self._given = Runs(rows[joining], joining.astype(np.int64))
        records = after_joining(self._records, self._given.lengths, config.window)
        slide = state.slide(Entry(records, self._given))
        enough = records["count"] >= self.spacing.least_snapshots(config)
        windows = slide.batch.windows
        if isinstance(self._given, Neighbours):
            trains, layout = self.usable & ~held, self._given.layout
            windows = self._guarded = beyond_echoes(windows, self._rows, trains, layout, config)
        keeps_fit = self._keeps_fit and config.elements == 1 and windows is slide.batch.windows
        if keeps_fit and enough.any():
            fit = state.detector.fit(slide.batch.windows)
            slide = replace(slide, batch=replace(slide.batch, fit=fit))
            records["failed"] = enough & ~fit.sound
        self._records, self._slide, self.held = records, slide, int(held.sum())

    def detect(self, pfa: float) -> Tested:
        config = self._state.config
        batch = self._slide.batch if self._slide else self._state.batch_of(self._cells)
        enough = batch.counts >= self.spacing.least_snapshots(config)
        windows = self._guarded or without_first_hits(batch.windows, self.control.runs, config)
        kept_fit = batch.fit if windows is batch.windows else None
        tested = detect_frame(self._state.detector, windows, kept_fit, enough, self._rows, pfa)
        self._records["failed"] = tested.failed
        self.spacing = with_rows_used(self.spacing, tested.training_rows)
        if fit := tested.fit.of_beams if isinstance(tested.fit, ArrayFit) else tested.fit:
            thresholds = tested.scan.threshold
            thresholds = thresholds if tested.ready.all() else thresholds[tested.ready]
            self.report = fit_report(fit, np.resize(enough, len(fit.place)), thresholds)
            if not config.training.neighbours:
                self.spacing = window_spacing(fit.correlation, fit.stride, self.spacing)
        return tested

    def update(self) -> Update:
        assert self._slide is not None
        records = self._records
        rate, records["hit_rate"], runs = self.control
        records["hit_run"], records["hit_credit"], records["hit_doppler"] = runs
        entry = Entry(self._records, self._given)
        return self._state.written(entry, self._slide, rate, self.spacing)
