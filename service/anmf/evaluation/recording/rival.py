"""What each setting of FFT CFAR finds in the looks.

The rival is favoured: its levels come from the recording without the added targets, so no target
ever raises a threshold.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import numpy as np

from anmf.chain.range_processing import inner_hann
from anmf.evaluation import fft_cfar
from anmf.evaluation.fft_cfar import Kind, Power
from anmf.evaluation.recording.coverage import Coverage
from anmf.evaluation.recording.looks import Looks
from anmf.evaluation.recording.targets import Targets
from anmf.model.samples import Floats, Samples

Combining = Literal["summed powers", "beams", "Hann beams"]

HISTORIES = (8, 16, 32, 64)
_NEIGHBOURS = (8, 16, 32)
_PADDING = 2


@dataclass(frozen=True)
class Rival:
    """One setting. A row's score is its largest power over level, which the threshold is set on."""

    kind: Kind
    setting: str
    scores: Floats
    """(frames, cells), without targets."""
    target_scores: list[Floats]
    """For each pass, the highest of each target's rows."""
    textbook_ratio: float
    """Achieved over wanted rate, under the threshold that Gaussian noise would need."""


def rivals(
    looks: Looks, coverage: Coverage, passes: Sequence[Targets], *, pfa: float, by_range: bool
) -> Iterator[Rival]:
    """`by_range` says that adjacent cells of the looks are neighbours in range."""
    elements, reach = coverage.shape[0], passes[0].reach - passes[0].half_length
    own_rows = np.concatenate([targets.own_rows(looks.frames) for targets in passes])
    bodies = zip(*(targets.body(looks.frames.shape[1]) for targets in passes), strict=True)
    at = tuple(map(np.concatenate, bodies))
    ends = np.cumsum([len(targets.frame) for targets in passes])[:-1]
    for combining in get_args(Combining)[: 3 if elements > 1 else 1]:
        power, target_power = (
            _power(rows, coverage, combining) for rows in (looks.frames, own_rows)
        )
        added = elements if combining == "summed powers" else 1
        for training, count, level_of in _trainings(looks, reach, by_range):
            for kind in get_args(Kind):
                level = level_of(power, kind)
                level[~(level > 0)] = np.inf
                ratios = power / level
                factor = fft_cfar.threshold_factor(kind, pfa, count, added)
                yield Rival(
                    kind,
                    f"{training}, {combining}" if elements > 1 else training,
                    ratios.max(axis=(2, 3)).astype(float),
                    np.split((target_power / level[at]).max(axis=(1, 2, 3)).astype(float), ends),
                    float(np.mean(ratios[looks.scored] > factor) / pfa),
                )


def _power(rows: Samples, coverage: Coverage, combining: Combining) -> Power:
    """Only the beams and bins where targets may lie, since the others would add false alarms."""
    elements, pulses = coverage.shape
    if coverage.notched:
        static = np.average(rows, axis=-1, weights=inner_hann(pulses), keepdims=True)
        rows = rows - static.astype(rows.dtype)
    if combining == "Hann beams":
        rows = rows * inner_hann(elements).astype(rows.real.dtype)[:, None]
    beams = combining != "summed powers"
    power = fft_cfar.doppler_power(rows, padding=_PADDING, beams=beams, delays=coverage.delays)
    for axis, cycles in zip((-2, -1), coverage.positions.T, strict=True):
        size = power.shape[axis]
        power = power.take(np.unique(np.rint(cycles * size).astype(int) % size), axis)
    return power


def _trainings(
    looks: Looks, reach: int, by_range: bool
) -> Iterator[tuple[str, int, Callable[[Power, Kind], Power]]]:
    for frames in HISTORIES:
        if looks.lead_in and frames <= max(looks.lead_in, HISTORIES[0]):
            yield f"last {frames} frames", frames, partial(fft_cfar.history_level, frames=frames)
    if by_range:
        guard = min(reach, looks.frames.shape[1] // 4)
        layouts = [(count, 1) for count in _NEIGHBOURS] + [(_NEIGHBOURS[-1], reach)] * (reach > 1)
        for count, stride in layouts:
            level = partial(fft_cfar.range_level, neighbours=count, guard=guard, stride=stride)
            yield f"{count} neighbours" + f" {stride} apart" * (stride > 1), count, level
