"""Find lasting targets by adding up evidence over frames.

docs/reference/lasting.md has the method.
"""

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from anmf.chain.detect import Tested
from anmf.chain.detector import Detector
from anmf.chain.lasting.bins import ChannelBins
from anmf.chain.lasting.clock import Clock, FrameTime
from anmf.chain.lasting.directions import directions_after, most_followed, no_directions
from anmf.chain.lasting.measurement import lasting_plots
from anmf.detection.integration.sums import Sums
from anmf.detection.integration.tables import Learnt, PathRules, Singles
from anmf.model.answers import Plot
from anmf.model.samples import Samples, usable_rows

_LEAST_REACH = 2  # cells: the main lobe of a Hann taper
_FARTHEST_MOVE = 1e9  # cells

_bins: WeakKeyDictionary[Detector, ChannelBins] = WeakKeyDictionary()


@dataclass(frozen=True)
class Integration:
    sums: Sums
    directions: Singles
    """For each followed peak of an array; see directions.py."""
    clock: Clock


class Integrated(NamedTuple):
    after: Integration | None
    plots: list[Plot]
    frames: int | None
    """Below the memory until the sums are full and have a threshold."""


def integrate(
    detector: Detector,
    before: Integration | None,
    tested: Tested,
    rows: Samples,
    plots: list[Plot],
    time: FrameTime,
    stride: int,
) -> Integrated:
    """With one more frame, whose own `plots` are given. `stride` spaces independent cells."""
    config = detector.config
    if not (memory := config.integration_frames):
        return Integrated(None, [], None)
    if (layout := _bins.get(detector)) is None:
        layout = _bins[detector] = ChannelBins.of(config)
    scored = tested.ready & usable_rows(rows)
    earlier, blank = before.clock if before else Clock(time.seconds), not scored.any()
    if not before or blank or earlier.is_gap(time) or len(before.sums.occupancy) != len(rows):
        learnt = before.sums.learnt if before else Learnt.nothing(len(layout.bins.frequency))
        before = Integration(
            Sums.empty(len(rows), learnt), no_directions(config), earlier.after(time)
        )
        if blank:
            return Integrated(before, [], 0)

    moves = layout.cells_a_second * earlier.elapsed(time, config)
    moves = np.minimum(np.maximum(moves, -_FARTHEST_MOVE), _FARTHEST_MOVE)
    pfa, reach = config.pfa * layout.vectors_a_bin, max(stride, _LEAST_REACH)
    rules = PathRules(memory, config.dimension - tested.space_time_order, pfa, reach, moves)
    sums, (reports, sources) = before.sums.after(
        tested.scan.statistic, scored, layout.bins, rules, most_followed(config)
    )
    directions = directions_after(
        before.directions, sources, sums.followed, tested, layout.bins, rules
    )
    after = Integration(sums, directions, earlier.after(time))
    if reports is None:
        return Integrated(after, [], min(sums.frames, memory - 1))
    lasting = lasting_plots(reports, sums.followed, directions, plots, layout, config)
    return Integrated(after, lasting, min(sums.frames, memory))
