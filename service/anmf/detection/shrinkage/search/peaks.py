"""From the places that might hold a target to the peaks that cross."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from anmf.detection.linalg.matrices import Complexes
from anmf.detection.shrinkage import decisions
from anmf.detection.shrinkage.search.cells import Whitening
from anmf.detection.shrinkage.search.lattice import Lattice
from anmf.detection.shrinkage.search.points import POINTS_PER_CELL, BinPoints
from anmf.detection.shrinkage.search.screen import ScreenedBins, significance
from anmf.detection.shrinkage.search.tube import bin_p_value, point_pfa
from anmf.detection.shrinkage.search.unevenness import unevenness_charge
from anmf.model.grid import NO_BIN, Grid
from anmf.model.resolution import SAME_TARGET
from anmf.model.samples import Floats, Integers, Mask

# In resolution cells. Projecting out a nearer tone takes most of the candidate with it, and lets
# two tones of one clutter spike cross: at 0.6, half as many again do.
_LEAST_TO_PROJECT = 0.9
_ZOOM, _ZOOMS = 4, 3  # the climb ends within 1/256 of a resolution cell
# As a share of the extent in white noise. Under clutter that is left in, the whitened curve hardly
# moves, yet the clutter's own peak still lies in the bin.
_LEAST_EXTENT = 0.7
_TINY = 1e-100


@dataclass(frozen=True)
class Candidates:
    """Places that may hold a peak. Each array has a row for each."""

    place: Integers
    """Among the cells."""
    test: Integers
    """Among that cell's primaries."""
    position: Floats

    def take(self, chosen: Integers | Mask | slice) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        return cls(
            *(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0]))
        )


@dataclass(frozen=True)
class Verdicts(Candidates):
    vector: Integers
    statistic: Floats
    threshold: Floats
    p_value: Floats


def distinct(grid: Grid, row: Integers, position: Floats, rank: Floats) -> Integers:
    """Those that have none of lower rank in their row that is the same target.

    Listed values are tested as given, so two of them are never one place.
    """
    left, kept = np.lexsort((rank, row)), [np.empty(0, np.int64)]
    while len(left):
        leads = np.diff(row[left], prepend=-1) != 0
        kept.append(left[leads])
        mine, leader = position[left], position[kept[-1]][leads.cumsum() - 1]
        other_value = (mine != leader)[:, ~grid.searched].any(axis=1)
        left = left[other_value | (grid.separation(mine, leader) >= SAME_TARGET)]
    return np.concatenate(kept)


def judge(
    bins: ScreenedBins,
    lattice: Lattice,
    primaries: Complexes,
    candidates: Candidates,
    tones: Floats,
) -> Verdicts:
    """Climb to each candidate's peak, test it in the bin where it lies, and keep those that cross.

    `tones` (P, most, 2) are the strong ones of each candidate's primary. All but those near the
    candidate are projected out, with their derivatives, so that an error in one leaves no ghost.
    """
    fitted, grid = bins.fitted, lattice.grid
    place, test, position = candidates.place, candidates.test, candidates.position
    others = grid.separation(tones, position[:, np.newaxis]) >= _LEAST_TO_PROJECT  # False for NaN
    nuisance = lattice.subspace(np.nan_to_num(tones)) * others[..., np.newaxis, np.newaxis]
    nuisance = nuisance[:, others.any(axis=0)].reshape(len(place), -1, primaries.shape[2])

    start = grid.locate(position)
    whitening, _ = _without(fitted.whitening(place, bins.fit_vectors[place, start]), nuisance)
    position, t2, residual_power = _climb(grid, whitening, primaries[place, test], position)
    vector = grid.locate(position)
    close = (vector != NO_BIN) & (t2 > bins.least_t2(place, start, residual_power))
    place, test, position, vector = place[close], test[close], position[close], vector[close]
    if not close.any():
        return Verdicts(place, test, position, vector, *np.empty((3, 0)))

    fit_vector, pfa = bins.fit_vectors[place, vector], bins.pfa[place, vector]
    whitening, removed = _without(fitted.whitening(place, fit_vector), nuisance[close])
    units, t2 = _cosines(grid, whitening, primaries[place, test], position[:, np.newaxis])
    statistic, freedom = np.sqrt(t2[:, 0]), primaries.shape[2] - 1 - removed
    extent = _extents(grid, bins.points, whitening, vector)
    tube = extent, len(bins.points.shape), freedom, fitted.snapshots[place]
    apply_rule = fitted.rule_along(place, fit_vector, whitening.hat, units[:, 0])
    threshold = apply_rule(decisions.thresholds, point_pfa(pfa, *tube))

    at, charge = np.flatnonzero(statistic > threshold), np.ones(len(place))
    along = np.concatenate([nuisance[close][at], grid.steering(position[at, np.newaxis])], axis=1)
    primary = primaries[place[at], test[at]]
    charge[at] = unevenness_charge(fitted, place[at], fit_vector[at], along, primary)
    threshold = _with_odds(threshold, charge)
    point_p = apply_rule(decisions.p_values, _with_odds(statistic, 1 / charge))
    # The threshold and the p-value are solved apart, and may differ in their last digits.
    p_value = np.minimum(bin_p_value(point_p, *tube), np.nextafter(pfa, 0))
    verdicts = Verdicts(place, test, position, vector, statistic, threshold, p_value)
    return verdicts.take(statistic > threshold)


def _with_odds(t: Floats, factor: Floats) -> Floats:
    """The T whose odds T²/(1 − T²) are `factor` times those of `t`."""
    return np.asarray(t * np.sqrt(factor / (1 + np.minimum(t**2, 1) * (factor - 1))))


def _without(whitening: Whitening, nuisance: Complexes) -> tuple[Whitening, Integers]:
    """The whitening with the rows of `nuisance` (P, r, N) projected out, and their rank."""
    if not nuisance.size:
        return whitening, np.zeros(len(nuisance), np.int64)
    basis, sizes, _ = np.linalg.svd(whitening.whitener @ nuisance.mT, full_matrices=False)
    spanned = sizes > 1e-10 * sizes[:, :1]
    basis *= spanned[:, np.newaxis]

    def projected(matrices: Complexes) -> Complexes:
        return np.asarray(matrices - basis @ (basis.mT.conj() @ matrices))

    hat = projected(projected(whitening.hat).mT.conj())
    return Whitening(projected(whitening.whitener), hat), spanned.sum(axis=1)


def _cosines(
    grid: Grid, whitening: Whitening, primary: Complexes, positions: Floats
) -> tuple[Complexes, Floats]:
    """The whitened unit steering vectors (P, Q, N) at positions (P, Q, 2), and T² along each."""
    vectors = np.concatenate([primary[:, np.newaxis], grid.steering(positions)], axis=1)
    units = vectors @ whitening.whitener.mT
    units /= np.sqrt(np.vecdot(units, units).real + _TINY)[..., np.newaxis]
    return units[:, 1:], np.minimum(np.abs(np.vecdot(units[:, 1:], units[:, :1])) ** 2, 1)


def _extents(grid: Grid, points: BinPoints, whitening: Whitening, vector: Integers) -> Floats:
    whitened = grid.steering(points.positions[vector]) @ whitening.whitener.mT
    mapped = whitened @ whitening.hat.mT
    products = [np.vecdot(whitened, np.roll(mapped, -offset, axis=1)) for offset in points.offsets]
    extents, _ = points.measure(np.abs(np.stack(products, axis=1)) ** 2)
    return np.maximum(extents, _LEAST_EXTENT * points.white_extents[vector])


def _climb(
    grid: Grid, whitening: Whitening, primary: Complexes, position: Floats
) -> tuple[Floats, Floats, Floats]:
    """The nearest peak, and T² and s₁ there: the best of five points an axis, on finer scales."""
    steps = [
        np.array([0, -1, 1, -2, 2]) / (2 * POINTS_PER_CELL * axis.samples) if axis.searched else [0]
        for axis in grid.axes
    ]
    stencil = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2)
    for zoom in range(_ZOOMS):
        tried = position[:, np.newaxis] + stencil / _ZOOM**zoom
        units, t2 = _cosines(grid, whitening, primary, tried)
        residual = np.abs(np.vecdot(units, units @ whitening.hat.mT)) + _TINY
        best = np.arange(len(tried)), significance(t2, residual).argmax(axis=1)
        position = tried[best]
    return position, t2[best], residual[best]
