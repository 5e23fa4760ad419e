"""A scan that searches: screen every bin, find the strong tones, and judge what is left."""

import math

import numpy as np

from anmf.detection.linalg.matrices import Complexes
from anmf.detection.scans import Peaks, Scan
from anmf.detection.shrinkage.fits import STATUS, Fits
from anmf.detection.shrinkage.search.cells import FittedCells, batches, unit_rows
from anmf.detection.shrinkage.search.lattice import Lattice
from anmf.detection.shrinkage.search.peaks import Candidates, Verdicts, distinct, judge
from anmf.detection.shrinkage.search.points import BinPoints
from anmf.detection.shrinkage.search.screen import Screen, screen_bins
from anmf.detection.shrinkage.search.strong_tones import ToneFinder
from anmf.detection.windows import Windows
from anmf.errors import InvalidInputError
from anmf.model.grid import NO_BIN, Grid, wrapped
from anmf.model.options import FitStatus, ThresholdRule
from anmf.model.resolution import SAME_TARGET
from anmf.model.samples import Floats, Integers, Mask, Samples

_CLEAR_MARGIN = 3.0  # in T², over the threshold; sidelobes of a peak below it do not cross


def search_bins(
    windows: Windows,
    fits: Fits,
    cells: Integers,
    primaries: Samples,
    pfa: Floats,
    rule: ThresholdRule,
    grid: Grid,
) -> Scan:
    """Search `primaries` (C, K, N) in `cells` (C,). `pfa` covers all the design's cells."""
    (_, tests, dimension), bins = primaries.shape, pfa.shape[1]
    covered = math.prod(grid.shape), grid.spatial.samples * grid.temporal.samples
    if covered != (bins, dimension):
        raise InvalidInputError(
            "wrong_shape", f"the grid's bank has shape {covered}; expected {(bins, dimension)}"
        )
    statistic, threshold = np.full((2, len(cells), tests, bins), np.nan)
    p_value, position = np.ones(statistic.shape), np.empty((*statistic.shape, 2))
    finder, points = ToneFinder(Lattice.of(grid), float(pfa.min())), BinPoints.of(grid)
    sound = np.flatnonzero(fits.report[cells, STATUS] == FitStatus.OK)
    each = max(tests, len(points.offsets)) * points.positions.size // 2 + dimension**2
    for batch in batches(len(sound), each):
        at = sound[batch]
        fitted, units = FittedCells.of(windows, fits, cells[at], rule), unit_rows(primaries[at])
        screen = screen_bins(fitted, grid, points, units, pfa[cells[at]])
        # A bin that holds no peak does not cross, even on the flank of one.
        statistic[at] = screen.statistic
        threshold[at] = np.maximum(np.sqrt(screen.bins.centre_t2[:, np.newaxis]), screen.statistic)
        if peaks := _peaks(screen, finder, units, fitted.loud(primaries[at])):
            spot = at[peaks.place], peaks.test, peaks.vector
            statistic[spot], threshold[spot] = peaks.statistic, peaks.threshold
            p_value[spot], position[spot] = peaks.p_value, peaks.position
    crossed = statistic > threshold
    spatial, doppler = np.where(grid.searched, wrapped(position[crossed]), np.nan).T
    row, vector = crossed.reshape(-1, bins).nonzero()
    found = Peaks(row, vector, p_value[crossed], doppler, spatial)
    return Scan(statistic.reshape(-1, bins), threshold.reshape(-1, bins), found)


def _peaks(screen: Screen, finder: ToneFinder, primaries: Complexes, loud: Mask) -> Verdicts | None:
    """The peaks that cross, each once, and at most one in a bin."""
    grid, bins, (_, tests, dimension) = finder.lattice.grid, screen.bins, primaries.shape
    tones = _tones(bins.fitted, finder, primaries, loud)
    candidates, margin = _candidates(grid, screen, tones)
    _add_clear_peaks(tones[..., :-1, :], candidates.take(margin > _CLEAR_MARGIN))
    strong = tones[candidates.place, candidates.test, :-1]
    each = dimension * max(dimension, bins.points.positions.shape[1])
    parts = [
        judge(bins, finder.lattice, primaries, candidates.take(batch), strong[batch])
        for batch in batches(len(strong), each)
    ]
    if not parts:
        return None
    found = Verdicts.joined(*parts)
    row = found.place * tests + found.test
    kept = distinct(grid, row, found.position, found.p_value)  # each row's best come first
    first = np.unique(row[kept] * bins.pfa.shape[1] + found.vector[kept], return_index=True)[1]
    return found.take(kept[first])


def _tones(fitted: FittedCells, finder: ToneFinder, primaries: Complexes, loud: Mask) -> Floats:
    """(C, K, most + 1, 2): each primary's strong tones and then a doubtful one, or NaN."""
    cells, tests, _ = primaries.shape
    tones = np.full((cells, tests, finder.most + 1, 2), np.nan)
    if finder.most:
        places, vectors = np.arange(cells), fitted.least_loaded()
        excess = fitted.noise_excess(places, vectors)
        lattice = finder.lattice
        guesses = lattice.grid.steering(lattice.periodogram_peak(primaries))
        shares = fitted.pursue(vectors, lattice.steering, primaries, guesses, finder.largest_group)
        rows = np.argwhere(finder.promising(shares, excess) | loud)
        for batch in batches(len(rows), lattice.steering.size):
            place, test = rows[batch].T
            whitener = fitted.whitening(place, vectors[place]).whitener
            given = whitener, primaries[place, test], excess[place]
            found = finder.find(*given)
            finder.retry_unwhitened(found, *given, loud[place, test])
            tones[place, test, :-1], tones[place, test, -1] = found.strong, found.doubtful
    return tones


def _candidates(grid: Grid, screen: Screen, tones: Floats) -> tuple[Candidates, Floats]:
    """The tones that lie in a bin and the best points of promising bins, each place once.

    Each primary's best come first. With them come their margins, which are zero for the tones.
    """
    place, test, order = np.isfinite(tones[..., 0]).nonzero()
    found = tones[place, test, order]
    position = found.copy()
    for index, axis in enumerate(grid.axes):
        if not axis.searched:
            nearest = np.abs(wrapped(found[:, index, np.newaxis] - axis.centre)).argmin(axis=1)
            position[:, index] = axis.centre[nearest]
    inside = (grid.locate(position) != NO_BIN) & (grid.separation(position, found) < SAME_TARGET)
    from_tones = Candidates(place, test, position).take(inside)
    tone_ranks = np.where(order < tones.shape[2] - 1, -np.inf, np.inf)[inside]

    promising = screen.margin > 1
    place, test, _ = promising.nonzero()
    from_bins = Candidates(place, test, screen.positions[promising])
    bin_ranks = -screen.margin[promising]

    both = Candidates.joined(from_tones, from_bins)
    row, rank = both.place * tones.shape[1] + both.test, np.concatenate([tone_ranks, bin_ranks])
    kept = distinct(grid, row, both.position, rank)
    return both.take(kept), np.where(np.isfinite(rank), -rank, 0)[kept]


def _add_clear_peaks(tones: Floats, peaks: Candidates) -> None:
    """Put peaks in the free places of `tones` (C, K, most, 2), the best first.

    Where clutter is left in, a peak can be a small part of its primary, and its sidelobes cross.
    """
    while len(peaks.place):
        first = np.unique(peaks.place * tones.shape[1] + peaks.test, return_index=True)[1]
        place, test, position = peaks.place[first], peaks.test[first], peaks.position[first]
        taken = np.isfinite(tones[place, test, :, 0]).sum(axis=1)
        free = taken < tones.shape[2]
        if not free.any():
            return
        tones[place[free], test[free], taken[free]] = position[free]
        peaks = peaks.take(np.delete(np.arange(len(peaks.place)), first))
