"""Every configuration beside the rival, staring and scanning, within a budget of work."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from anmf.config.channel import CellRange, ChannelConfig
from anmf.errors import InvalidInputError
from anmf.evaluation.measures.experiment import Sampling
from anmf.evaluation.recording.channel import play
from anmf.evaluation.recording.coverage import Coverage
from anmf.evaluation.recording.gains import CurvePoint, Gain, Tally
from anmf.evaluation.recording.looks import Looks, Order
from anmf.evaluation.recording.rival import HISTORIES, rivals
from anmf.evaluation.recording.targets import CELLS_FOR_RANGE, SHARE, Injection, TargetTrait
from anmf.model.samples import Samples

# At an effort of 1, for one configuration and one order of the looks.
_MOST_TARGETS, _FEWEST_TARGETS = 2000, 100
_SECONDS = 9.0
# The rival's maps are held whole, which bounds what is read of a long recording.
_MOST_SAMPLES = 2**22
_FRAME_SECONDS = 3e-3
_SIDE_BY_SIDE_CELLS = 32


def read_frames(frames: Iterable[Samples], config: ChannelConfig, effort: float) -> Samples:
    """The tested cells of as many first frames as a study uses, at a power near 1."""
    shape, tested, kept = Coverage.of(config).shape, config.tested_cells, []
    cells = slice(tested.first, None if tested.last is None else tested.last + 1)
    for frame in frames:
        rows = frame[cells].reshape(-1, *shape)
        if rows.any():
            kept.append(rows)
        enough = min(_MOST_TARGETS / SHARE / len(rows), _MOST_SAMPLES / rows.size) * max(effort, 1)
        if len(kept) >= max(enough, 4 * _frames_to_fill(config)):
            break
    if not kept:
        raise _refusal("every tested cell is zero")
    recorded = np.stack(kept)
    return np.asarray(recorded / np.abs(recorded).max(), np.result_type(recorded, np.complex64))


@dataclass(frozen=True)
class Study:
    recorded: Samples
    """(frames, cells, elements, pulses), from `read_frames`."""
    configs: Mapping[str, ChannelConfig]
    """By name. They share their bank and `pfa`. The first is run however long it takes."""
    sampling: Sampling = field(default_factory=Sampling)
    levels_db: tuple[float, float] | None = None
    given_stretches: int | None = None
    shuffled: bool = True
    """Whether to play the frames a second time, as when scanning."""
    traits: frozenset[TargetTrait] = frozenset()
    known_cells: tuple[range, ...] = ()
    """Of `recorded`: one span for each real target."""

    def __post_init__(self) -> None:
        frames, cells = self.recorded.shape[:2]
        if frames - self.lead_in < self.stretches:
            raise _refusal(
                f"{self.lead_in} frames fill the windows, which leaves too few of the {frames} "
                f"for {self.stretches} stretch(es)"
            )
        if self.stretches > 1 and self._by_range:
            raise _refusal("--stretches is for a few cells that train on their own past")
        if not self.lead_in and cells < 4:
            raise _refusal(f"{frames} frame(s) of {cells} cell(s) give FFT CFAR nothing to average")

    @cached_property
    def injection(self) -> Injection:
        return Injection.of(self.recorded, Coverage.of(self._first), self.levels_db, self.traits)

    @property
    def lead_in(self) -> int:
        """Enough for every window of ours and of the rival, if a quarter of the frames is."""
        configs, quarter = self.configs.values(), len(self.recorded) // 4
        wanted = max(HISTORIES[-1], *map(_frames_to_fill, configs))
        needed = max(_frames_to_fill(config, config.min_snapshots) for config in configs)
        return max(needed, min(wanted, quarter) if quarter >= HISTORIES[0] else 0)

    @property
    def stretches(self) -> int:
        """Frames of a few cells cost mostly overhead, so stretches are played side by side."""
        frames, cells = self.recorded.shape[:2]
        most = min(_SIDE_BY_SIDE_CELLS // cells, frames // max(4 * self.lead_in, 1))
        return self.given_stretches or (1 if self._by_range else max(most, 1))

    @property
    def orders(self) -> list[Order]:
        return ["staring", "scanning"] if self.lead_in and self.shuffled else ["staring"]

    @cached_property
    def lengths(self) -> dict[str, list[int]]:
        """The frames of each pass, for the configurations that the budget allows."""
        scored = math.ceil((len(self.recorded) - self.lead_in) / self.stretches)
        cells, effort = self.recorded.shape[1] * self.stretches, self.sampling.effort
        fewest, most = (
            math.ceil(targets / (SHARE * cells))
            for targets in (_FEWEST_TARGETS, _MOST_TARGETS * effort)
        )
        lengths = {}
        for name, config in self.configs.items():
            seconds = (_FRAME_SECONDS + 2 * cells * config.cell_seconds) * (
                1 + self.lead_in / scored
            )
            affordable = int(_SECONDS * effort / seconds)
            if config is self._first or 2 * affordable >= fewest:
                frames = max(min(affordable, most), fewest)
                lengths[name] = [self.lead_in + min(frames, scored)] * max(
                    round(frames / scored), 1
                )
        return lengths

    @property
    def total_frames(self) -> int:
        return len(self.orders) * sum(map(sum, self.lengths.values()))

    def measure(
        self, order: Order, advance: Callable[[], None] = lambda: None
    ) -> tuple[list[Gain], list[CurvePoint]]:
        """`advance` is called after each frame. All configurations get the same targets."""
        rng, injection = np.random.default_rng(self.sampling.seed), self.injection
        looks = Looks.of(self.recorded, order, self.lead_in, self.stretches, rng, self.known_cells)
        passes = [injection.draw(looks, rng) for _ in max(self.lengths.values(), key=len)]
        if not any(looks.scored[targets.frame, targets.cell].any() for targets in passes):
            raise _refusal("no target could be added: too few cells and frames are free for one")
        pfa, coverage = self._first.pfa, Coverage.of(self._first)
        theirs = list(rivals(looks, coverage, passes, pfa=pfa, by_range=self._by_range))
        gains: list[Gain] = []
        points: list[CurvePoint] = []
        for name, lengths in self.lengths.items():
            config = self.configs[name].model_copy(update={"tested_cells": CellRange()})
            played = [
                play(config, looks, targets, frames, advance)
                for targets, frames in zip(passes, lengths, strict=False)
            ]
            tally = Tally(looks, played, np.random.default_rng(self.sampling.seed))
            if tally.tests[0] and len(tally.found):
                rows, curves = tally.beside(theirs, name, pfa, injection.levels_db)
                gains, points = gains + rows, points + curves
        if not gains:
            raise _refusal("no cell could be tested: run anmf replay to see why")
        return gains, points

    @property
    def _first(self) -> ChannelConfig:
        return next(iter(self.configs.values()))

    @property
    def _by_range(self) -> bool:
        neighbours = any(config.training.neighbours for config in self.configs.values())
        return neighbours or self.recorded.shape[1] >= CELLS_FOR_RANGE


def _frames_to_fill(config: ChannelConfig, snapshots: int | None = None) -> int:
    """Before the one in which a window has so many snapshots; by default, all that it keeps."""
    snapshots, neighbours = snapshots or config.window, config.training.neighbours
    return math.ceil(snapshots / neighbours) - 1 if neighbours else snapshots


def _refusal(detail: str) -> InvalidInputError:
    return InvalidInputError("nothing_to_test", detail)
