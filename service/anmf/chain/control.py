"""False-alarm control: count a frame's crossings, steer the threshold, and mark the targets."""

import math
from dataclasses import replace

import numpy as np

from anmf.chain.detect import Tested
from anmf.chain.exclusion import HitRuns, next_hit_runs
from anmf.chain.feedback import Scores, next_hit_rates, observed
from anmf.chain.guard import confined_echoes
from anmf.chain.spectra import in_moving_clutter
from anmf.chain.state import ChainState
from anmf.config.channel import ChannelConfig
from anmf.model.samples import Mask, Samples, usable_rows

# From this many cells on, a frame is taken for a range profile, in which a target has skirts.
_PROFILE_CELLS = 16
# They reach two cells under a Hann taper, whose cells are spaced by two.
_SKIRT_STRIDES, _LEAST_SKIRT = 1.25, 2


def control_false_alarms(
    state: ChainState, tested: Tested, rows: Samples, config: ChannelConfig
) -> ChainState:
    """Blank rows and cells that are not ready count for nothing."""
    scored, records = tested.ready & usable_rows(rows), state.records.copy()
    peaks, vectors = tested.scan.peaks, ~config.notched_vectors
    scores = Scores(
        peaks, state.records["hit_rate"], vectors, lambda: in_moving_clutter(rows, config)
    )
    scores = scores.take(scored)
    records["hit_rate"][scored] = next_hit_rates(scores.hit_rate, scores.crossed, 1)
    range_stride = state.spacing.stride if config.training.neighbours else 1
    if config.exclude_detections:

        def confined() -> Mask:
            return np.asarray(confined_echoes(rows, range_stride, config)[1].any(axis=1))

        runs = next_hit_runs(HitRuns.of(state.records), tested.scan, scored, confined, config)
        # Only new rows can mend a window that has no fit.
        records["hit_run"] = runs.frames * ~tested.failed
        records["hit_credit"], records["hit_doppler"] = runs.credit * ~tested.failed, runs.doppler
    skirt = None
    if len(rows) >= _PROFILE_CELLS:
        skirt = max(math.floor(_SKIRT_STRIDES * range_stride), _LEAST_SKIRT)
    rate = observed(state.rate, scores, config, one_cell=False, skirt=skirt)
    return replace(state, records=records, rate=rate)
