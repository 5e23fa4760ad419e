"""From the reported peaks of the sums to plots."""

from dataclasses import replace

import numpy as np

from anmf.chain.lasting.candidates import FollowedPeaks
from anmf.chain.lasting.directions import best_directions
from anmf.chain.lasting.lattice import BinLattice, Singles
from anmf.chain.lasting.peaks import around
from anmf.chain.lasting.sums import Found
from anmf.chain.plots.units import Measurement, in_units
from anmf.config.channel import ChannelConfig
from anmf.model.answers import Plot
from anmf.model.grid import wrapped
from anmf.model.samples import Floats, Integers, Mask

_LEAST_SNR = 0.1
_SAME_PLOT = 1.5  # resolution cells of Doppler and direction


def lasting_plots(
    candidates: FollowedPeaks,
    found: Found,
    plots: list[Plot],
    lattice: BinLattice,
    config: ChannelConfig,
) -> list[Plot]:
    """In order of range. A target that is among this frame's `plots` is measured better there."""
    crossing = found.crossed[candidates.places] & ~candidates.gone
    if not crossing.any():
        return []
    reported = candidates.take(crossing)
    place, variance = _centres(reported, found.sums, lattice)
    place[:, 0] += config.tested_cells.first
    frames = reported.frames.astype(np.float64)
    snr = np.maximum(reported.snr / frames, _LEAST_SNR)
    if reported.directions.size:
        place[:, 1], variance[:, 1] = best_directions(reported.directions, snr, frames)
    columns = np.column_stack((place, variance, snr, found.p_value[crossing]))
    lasting = in_units(list(map(Measurement._make, columns.tolist())), config.geometry)
    if plots:
        ridges = _ridges(reported, found.crossed) + config.tested_cells.first
        lasting = _among_plots(lasting, ridges, plots, lattice, config.elements)
    return sorted(lasting, key=lambda plot: plot.cell)


def _centres(peaks: FollowedPeaks, sums: Singles, lattice: BinLattice) -> tuple[Floats, Floats]:
    """The cell and both frequencies (K, 3), and their variances, with the sums as log odds."""
    bins, cells = around(lattice.near[peaks.bin], peaks.cell, 1, sums.shape[1])
    odds = np.exp(sums[bins, cells] - sums[peaks.places][:, np.newaxis, np.newaxis], dtype=float)
    odds /= odds.sum(axis=(1, 2), keepdims=True)
    frequency = lattice.frequency[peaks.bin]
    in_bank = wrapped(lattice.frequency[bins[..., 0]] - frequency[:, np.newaxis])
    in_range = (cells[:, 0] - peaks.cell[:, np.newaxis])[..., np.newaxis]
    axes = (odds.sum(axis=1)[:, np.newaxis], in_range), (odds.sum(axis=2)[:, np.newaxis], in_bank)
    mean, square = (
        np.hstack([(weights @ offsets**power)[:, 0] for weights, offsets in axes])
        for power in (1, 2)
    )
    place = np.column_stack((peaks.cell + mean[:, 0], wrapped(frequency + mean[:, 1:])))
    return place, square - mean**2 + np.append(1, lattice.resolution) ** 2 / 12


def _ridges(peaks: FollowedPeaks, crossed: Mask) -> Integers:
    """(2, K): the first and the last of the crossing cells that adjoin each peak in its bin."""
    ends = np.ones((len(peaks.bin), crossed.shape[1] + 2), bool)
    ends[:, 1:-1] = ~crossed[peaks.bin]
    gaps, start = np.flatnonzero(ends), np.arange(len(ends)) * ends.shape[1] + 1
    following = gaps.searchsorted(start + peaks.cell)
    return np.stack((gaps[following - 1] + 1 - start, gaps[following] - 1 - start))


def _among_plots(
    lasting: list[Plot], ridges: Integers, plots: list[Plot], lattice: BinLattice, elements: int
) -> list[Plot]:
    """The nearest plot on a peak's ridge takes its place, with the least p-value of such peaks.

    T has no scale, so a strong target's range sidelobes have sums as high as its own.
    """
    ours, theirs = (
        np.array([(plot.cell, plot.doppler, plot.angle_deg) for plot in each], float).T
        for each in (lasting, plots)
    )
    ours, (first, last) = ours[..., np.newaxis], ridges[..., np.newaxis]
    in_bank = np.abs(wrapped(ours[1] - theirs[1])) / lattice.resolution[1]
    if elements == 1:  # the bank has the directions, if there are any
        sines = np.sin(np.radians(ours[2])) - np.sin(np.radians(theirs[2]))
        in_bank = np.fmax(in_bank, np.abs(sines) / (2 * lattice.resolution[0]))
    same = (theirs[0] > first - 1) & (theirs[0] < last + 1) & ~(in_bank > _SAME_PLOT)
    nearest = np.where(same, np.abs(ours[0] - theirs[0]), np.inf).argmin(axis=1).tolist()
    alone, measured = [], {}
    for plot, at, has_plot in zip(lasting, nearest, same.any(axis=1).tolist(), strict=True):
        if not has_plot:
            alone.append(plot)
        elif at not in measured:  # the highest peak comes first
            measured[at] = replace(plots[at], p_value=plot.p_value)
    return [*alone, *measured.values()]
