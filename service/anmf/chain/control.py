"""False-alarm control: count a frame's crossings, steer the threshold, and mark the targets."""

import math
from typing import NamedTuple

import numpy as np

from anmf.chain.detect import Tested
from anmf.chain.exclusion import HitRuns, next_hit_runs
from anmf.chain.feedback import Rate, Scores, next_hit_rates, observed
from anmf.chain.guard import confined_echoes
from anmf.chain.spectra import in_moving_clutter
from anmf.model.config import ChannelConfig
from anmf.model.samples import Floats, Mask, Samples

# From this many cells on, a frame is taken for a range profile, in which a target has skirts.
_PROFILE_CELLS = 16
# They reach two cells under a Hann taper, whose cells are spaced by two.
_SKIRT_STRIDES, _LEAST_SKIRT = 1.25, 2


class Control(NamedTuple):
    rate: Rate
    hit_rate: Floats
    """One for each cell under test."""
    runs: HitRuns


def control_false_alarms(
    before: Control, tested: Tested, rows: Samples, usable: Mask, stride: int, config: ChannelConfig
) -> Control:
    """Blank rows and cells that are not ready count for nothing. `stride` is the training's."""
    scored, hit_rate, runs = tested.ready & usable, before.hit_rate.copy(), before.runs
    peaks, vectors = tested.scan.peaks, ~config.notched_vectors
    scores = Scores(peaks, hit_rate, vectors, lambda: in_moving_clutter(rows, config))
    scores = scores.take(scored)
    hit_rate[scored] = next_hit_rates(scores.hit_rate, scores.crossed, 1)
    range_stride = stride if config.training.neighbours else 1
    if config.exclude_detections:

        def confined() -> Mask:
            return np.asarray(confined_echoes(rows, range_stride, config)[1].any(axis=1))

        runs = next_hit_runs(runs, tested.scan, scored, confined, config)
        # Only new rows can mend a window that has no fit.
        runs = HitRuns(runs.frames * ~tested.failed, runs.credit * ~tested.failed, runs.doppler)
    skirt = max(math.floor(_SKIRT_STRIDES * range_stride), _LEAST_SKIRT)
    skirt *= len(scored) >= _PROFILE_CELLS
    rate = observed(before.rate, scores, config, one_cell=False, skirt=skirt)
    return Control(rate, hit_rate, runs)
