"""Add a frame's rows to the windows, but not those of cells that hold a target."""

from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from anmf.chain.detect import Tested
from anmf.chain.detector import Detector
from anmf.chain.exclusion import HitRuns, held_back, without_first_hits
from anmf.chain.guard import beyond_echoes
from anmf.chain.sliding import Neighbours, Runs, Source, join
from anmf.chain.spacing import window_spacing, with_rows_used
from anmf.chain.state import Arrivals, ChainState, after_joining
from anmf.config.channel import ChannelConfig
from anmf.detection.windows import Windows
from anmf.model.samples import Mask, Samples, usable_rows

# A write builds its state beside the old one. Above this, two sets of designs cost too much memory,
# so each is made for one frame's tests and dropped.
_KEEPS_FIT_BYTES = 16 * 2**20


class Trained(NamedTuple):
    state: ChainState
    arrivals: Arrivals
    held: Mask
    """The rows that were kept out."""


def train(state: ChainState, rows: Samples, config: ChannelConfig) -> Trained:
    """Each row goes to the cells around its own, or without neighbours to its own."""
    usable, cells = usable_rows(rows), np.arange(len(rows))
    held = usable & held_back(HitRuns.of(state.records), config)
    given: Runs | Neighbours
    if config.training.neighbours:
        rows = np.where(held[:, np.newaxis], 0, rows) if held.any() else rows
        given = Neighbours(rows, state.spacing.layout(config))
    else:
        joining = usable & ~held
        given = Runs(rows[joining], joining.astype(np.int64))
    records = after_joining(state.records, given.lengths, config.window)
    sources = Source(cells, given.windows), Source(cells, state.windows)
    windows, taken = join(sources, records["count"], config.window, config.row_length)
    after = replace(state, records=records, windows=windows, fit=None)
    return Trained(after, Arrivals(given, given.lengths, taken), held)


def windows_to_test(state: ChainState, rows: Samples, config: ChannelConfig) -> Windows:
    """Those of the state, less any rows that may hold the very target that is tested."""
    runs = HitRuns.of(state.records)
    if config.training.neighbours:
        trains = usable_rows(rows) & ~held_back(runs, config)
        return beyond_echoes(state.windows, rows, trains, state.spacing.layout(config), config)
    return without_first_hits(state.windows, runs, config)


def has_enough(state: ChainState, config: ChannelConfig) -> Mask:
    """The cells with enough rows to be tested."""
    return np.asarray(state.records["count"] >= state.spacing.least_snapshots(config))


def after_tests(
    state: ChainState, windows: Windows, tested: Tested, config: ChannelConfig
) -> ChainState:
    """With what the fit of `windows` showed: the cells that fail, and the rows' spacing."""
    records, fit = state.records.copy(), tested.fit_of_beams
    records["failed"] = tested.failed
    spacing = with_rows_used(state.spacing, tested.training_rows)
    spacing = msgspec.structs.replace(spacing, space_time=tested.space_time_order > 0)
    if fit and not config.training.neighbours:
        spacing = window_spacing(fit.correlation, fit.stride, spacing)
    keeps = windows is state.windows and _keeps_fit(len(records), config)
    return replace(state, records=records, spacing=spacing, fit=fit if keeps else None)


def refitted(state: ChainState, detector: Detector) -> ChainState:
    """With the fit that the next test needs, and the cells whose fit fails marked."""
    enough = has_enough(state, detector.config)
    if not (enough.any() and _keeps_fit(len(enough), detector.config)):
        return state
    fit, records = detector.fit(state.windows), state.records.copy()
    records["failed"] = enough & ~fit.sound
    return replace(state, records=records, fit=fit)


def _keeps_fit(cells: int, config: ChannelConfig) -> bool:
    return config.elements == 1 and cells * config.cell_bytes <= _KEEPS_FIT_BYTES
