"""Find lasting targets by adding up evidence over frames.

docs/reference/lasting.md has the method.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from anmf.chain.arrays import ArrayFit, ArrayScan
from anmf.chain.detect import Tested
from anmf.chain.detector import Detector
from anmf.chain.lasting.candidates import FollowedPeaks
from anmf.chain.lasting.clock import Clock, FrameTime
from anmf.chain.lasting.directions import direction_evidence, direction_points
from anmf.chain.lasting.evidence import output_power
from anmf.chain.lasting.lattice import BinLattice, Singles
from anmf.chain.lasting.measurement import lasting_plots
from anmf.chain.lasting.sums import PathSearch, Sums
from anmf.config.channel import ChannelConfig
from anmf.model.answers import Plot
from anmf.model.samples import Floats, Samples, usable_rows

_LEAST_REACH = 2  # cells: the main lobe of a Hann taper

_lattices: WeakKeyDictionary[Detector, BinLattice] = WeakKeyDictionary()


@dataclass(frozen=True)
class Integration:
    sums: Sums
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
    if detector not in _lattices:
        _lattices[detector] = BinLattice.of(config)
    lattice, cells, scored = _lattices[detector], len(rows), tested.ready & usable_rows(rows)
    if before is None:
        sums = Sums.empty(len(lattice), cells, direction_points(config.elements))
        before = Integration(sums, Clock(time.seconds))
    sums, clock = before.sums, before.clock.after(time)
    if before.clock.is_gap(time) or sums.cells != cells or not scored.any():
        sums = sums.restarted(cells)
    if not scored.any():
        return Integrated(Integration(sums, clock), [], 0)

    power = output_power(lattice.highest(tested.scan.statistic), config.dimension)
    if not scored.all():
        power[:, ~scored] = 1
    moves = _moves(lattice, before.clock.elapsed(time, config), config) if sums.frames else None
    pfa = config.pfa * config.tested_vectors / len(lattice)
    search = PathSearch(lattice, memory, pfa, max(stride, _LEAST_REACH), moves)
    sums, found = sums.after(power, scored, search)
    candidates = _measured(sums, power, tested, lattice, config.dimension, memory)
    after = Integration(replace(sums, candidates=candidates), clock)
    if found is None:
        return Integrated(after, [], min(sums.frames, memory - 1))
    found = found._replace(p_value=np.minimum(found.p_value / pfa, 1) * config.pfa)
    lasting = lasting_plots(candidates, found, plots, lattice, config)
    return Integrated(after, lasting, sums.frames)


def _moves(lattice: BinLattice, seconds: float, config: ChannelConfig) -> Floats | None:
    """The cells that a target in each bin travels in this time."""
    geometry = config.geometry
    if not (geometry and geometry.range_step_m and geometry.wavelength_m and geometry.prf_hz):
        return None
    speed = geometry.wavelength_m * geometry.prf_hz / 2
    speed *= 1 if geometry.positive_doppler == "receding" else -1
    cells = np.nan_to_num(lattice.frequency[:, 1]) * (speed * seconds / geometry.range_step_m)
    return np.asarray(np.nan_to_num(cells).clip(-1e9, 1e9))


def _measured(
    sums: Sums,
    power: Singles,
    tested: Tested,
    lattice: BinLattice,
    dimension: int,
    memory: int,
) -> FollowedPeaks:
    """The candidates, with their strengths and directions in this frame."""
    candidates = sums.candidates
    if not len(candidates.bin):
        return candidates

    def snr(output: Singles) -> Singles:
        return np.asarray((dimension - 1) * np.expm1(output / (dimension - 1)) - 1)

    directions = candidates.directions
    if isinstance(tested.fit, ArrayFit) and isinstance(tested.scan, ArrayScan):
        row = np.cumsum(tested.ready)[candidates.cell] - 1
        at = row[:, np.newaxis], lattice.vectors[candidates.bin]
        in_beams = snr(output_power(tested.scan.of_beams[:, *at].max(axis=2).T, dimension))
        doppler = lattice.frequency[candidates.bin, 1]
        directions = direction_evidence(in_beams, doppler, tested.fit.beams)
    usual = sums.ranks.mean_power()[candidates.bin, 0]
    return candidates.with_frame(snr(power[candidates.places]), usual, directions, memory)
