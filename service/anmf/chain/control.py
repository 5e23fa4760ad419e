"""False-alarm control: count a frame's crossings, steer the threshold, and mark the targets."""

import math
from typing import NamedTuple

from anmf.chain.detect import Tested
from anmf.chain.exclusion import HitRuns, next_hit_runs
from anmf.chain.feedback import Rate, Scores, next_hit_rates, observed
from anmf.model.config import ChannelConfig
from anmf.model.samples import Floats, Mask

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
    before: Control, tested: Tested, usable: Mask, stride: int, config: ChannelConfig
) -> Control:
    """Blank rows and cells that are not ready count for nothing. `stride` is the training's."""
    scored, hit_rate, runs = tested.ready & usable, before.hit_rate.copy(), before.runs
    scores = Scores.of(tested.scan, hit_rate, config.tested_vectors).take(scored)
    hit_rate[scored] = next_hit_rates(scores.hit_rate, scores.crossings > 0, 1)
    if config.exclude_detections:
        runs = next_hit_runs(runs, tested.scan.peaks, scored, config)
        # Only new rows can mend a window that has no fit.
        runs = HitRuns(runs.frames * ~tested.failed, runs.credit * ~tested.failed, runs.doppler)
    range_stride = stride if config.training.neighbours else 1
    skirt = max(math.floor(_SKIRT_STRIDES * range_stride), _LEAST_SKIRT)
    skirt *= len(scored) >= _PROFILE_CELLS
    rate = observed(before.rate, scores, config, one_cell=False, skirt=skirt)
    return Control(rate, hit_rate, runs)
