"""The design of the estimator "ar".

A fit takes about as long as copying its window would, so a design keeps only each cell's count and
status, and every call fits the cells that it needs. Only the filters of cells in which a scan found
a peak are remembered, since their plots are measured next.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from anmf.detection.autoregressive import cells as kernels
from anmf.detection.autoregressive.prediction import detection_probability
from anmf.detection.autoregressive.traits import AR, highest_order
from anmf.detection.autoregressive.workspace import (
    FINE,
    Complexes,
    coarse_size,
    most_tones,
    signal_buffer,
    workspace,
)
from anmf.detection.designs import Design
from anmf.detection.linalg.simd import WIDTH
from anmf.detection.measurement.entry_points import MEASUREMENT_ENTRY_POINTS
from anmf.detection.pools import as_pool
from anmf.detection.scans import Peaks, Scan
from anmf.detection.threads import map_runs
from anmf.detection.whitening import Whitener, Whitenings
from anmf.detection.windows import Windows
from anmf.errors import InvalidInputError
from anmf.model.answers import Result
from anmf.model.grid import Axis, Grid
from anmf.model.options import FitStatus, ThresholdRule
from anmf.model.samples import Floats, Integers, Samples

ENTRY_POINTS = (
    kernels.count_rows,
    kernels.run_cells,
    kernels.solve_cells,
    kernels.apply_null_distribution,
    *MEASUREMENT_ENTRY_POINTS,
)


class _Fits(NamedTuple):
    """Some cells, fitted along some vectors. A cell that failed has NaN."""

    columns: Floats  # (cells, P + 1, 2, WIDTH): of the whitening filters
    orders: Integers
    along: NDArray[np.void]  # (cells, vectors) of `ALONG`

    @property
    def odds(self) -> Floats:
        """The mean T²/(1 − T²) of clutter."""
        return np.asarray(self.along["odds"])

    @property
    def mean_square(self) -> Floats:
        return np.asarray(self.odds / (1 + self.odds))

    def gain(self, dimension: int) -> Floats:
        power = self.columns[:, 0, 0, :1] ** -2
        return np.asarray(self.along["gain"] * power / ((dimension - 1) * self.odds))

    def solve(self, values: Samples) -> tuple[Complexes, Floats]:
        return _solved(self.columns, self.orders, values)

    def statistic(self, primaries: Samples, bank: Complexes) -> Floats:
        solved, energies = self.solve(_scaled(primaries))
        outputs = np.abs(solved.reshape(-1, bank.shape[1]) @ bank.conj().T)
        outputs = outputs.reshape(*energies.shape, -1)
        outputs /= np.sqrt(np.maximum(energies, 1e-300))[..., np.newaxis]
        outputs /= np.sqrt(self.along["gain"][:, np.newaxis])
        return np.asarray(np.minimum(outputs, 1, out=outputs))

    def thresholds(self, pfa: Floats, rule: ThresholdRule) -> Floats:
        if rule == "asymptotic":
            return np.asarray(np.sqrt(-np.log(pfa) * self.mean_square))
        odds = self.odds * self._null(pfa, inverse=True)
        return np.asarray(np.sqrt(odds / (1 + odds)))

    def p_values(self, statistic: Floats, rule: ThresholdRule) -> Floats:
        square = statistic**2
        if rule == "asymptotic":
            return np.asarray(np.exp(-square / self.mean_square))
        return self._null(square / np.maximum(1 - square, 1e-300) / self.odds, inverse=False)

    def _null(self, given: Floats, *, inverse: bool) -> Floats:
        out = np.empty(given.size)
        kernels.apply_null_distribution(self.along.ravel(), given.ravel(), inverse, out)
        return out.reshape(given.shape)


@dataclass(frozen=True, eq=False, repr=False)
class AutoregressiveDesign(Design):
    _rho: float
    _count: Integers
    _status: Integers

    @property
    def count(self) -> Integers:
        return self._count

    @property
    def status(self) -> Integers:
        return self._status

    @property
    def nbytes(self) -> int:
        return self._count.nbytes + self._status.nbytes

    @property
    def order(self) -> Integers:
        """The order that was chosen for each cell."""
        return self._fit(slice(None), slice(0)).orders

    @property
    def rho(self) -> Floats:
        """The shrinkage of the fit towards white noise, which is 0 unless `rho` was given."""
        rho = np.where(self._status == FitStatus.OK.value, self._rho, np.nan)
        return np.broadcast_to(rho[:, np.newaxis], self._shape)

    @property
    def gain(self) -> Floats:
        return self._fit(slice(None), slice(None)).gain(self._bank.shape[1])

    @property
    def sigma(self) -> Floats:
        mean_square = self._fit(slice(None), slice(None)).mean_square
        return np.asarray(np.sqrt(self._bank.shape[1] * mean_square / 2))

    def solve(self, cells: Integers, vectors: Integers, values: Samples) -> Samples:
        return self._fit(cells, slice(0)).solve(values)[0]

    def solver(self, cells: Integers, vectors: Integers) -> Callable[[Integers, Samples], Samples]:
        columns, orders, _ = self._whitenings(cells)

        def solve(chosen: Integers, values: Samples) -> Samples:
            return _solved(columns[cells[chosen]], orders[cells[chosen]], values)[0]

        return solve

    def whitener(self, cells: Integers, vectors: Integers) -> Whitener:
        return self._whitenings(cells).of_rows

    @functools.cached_property
    def _filters(self) -> tuple[Floats, Integers]:
        """The columns and the order of each cell's filter. An order of −1 marks those not known."""
        cells, _, size = self.windows.shape
        return np.empty((cells, highest_order(size) + 1, 2, WIDTH)), np.full(cells, -1)

    def _whitenings(self, cells: Integers) -> Whitenings:
        columns, orders = self._filters
        if len(unknown := np.unique(cells[orders[cells] < 0])):
            columns[unknown], orders[unknown], _ = self._fit(unknown, slice(0))
        return Whitenings(columns, orders, cells)

    def _thresholds(self, pfa: Floats, rule: ThresholdRule) -> Floats:
        return self._fit(slice(None), slice(None)).thresholds(pfa, rule)

    def _statistic(self, cells: Integers, primaries: Samples) -> Floats:
        return self._fit(cells, slice(None)).statistic(primaries, self._bank)

    def _p_values(
        self, statistic: Floats, cells: Integers, vectors: Integers, rule: ThresholdRule
    ) -> Floats:
        cells, cell_of = np.unique(cells, return_inverse=True)
        vectors, vector_of = np.unique(vectors, return_inverse=True)
        fits = self._fit(cells, vectors)
        return fits._replace(along=fits.along[cell_of, vector_of]).p_values(statistic, rule)

    def _test(
        self,
        primary: Complexes,
        cell: int,
        vector: int,
        pfa: float,
        rule: ThresholdRule,
        scr_db: float | None,
    ) -> Result:
        size, along = len(primary), slice(vector, vector + 1)
        fits, wanted = self._fit(slice(cell, cell + 1), along), np.full((1, 1), float(pfa))
        statistic = fits.statistic(primary.reshape(1, 1, size), self._bank[along])[0]
        threshold, mean_square = fits.thresholds(wanted, rule).item(), fits.mean_square.item()
        predicted = None
        if scr_db is not None:
            window = self._gather(slice(cell, cell + 1))
            predicted = detection_probability(
                powers=fits.solve(window / np.abs(window.view(np.float64)).max())[1][0],
                dimension=size,
                gain=fits.gain(size).item(),
                odds=fits.odds.item(),
                threshold=threshold,
                scr_db=scr_db,
            )
        return Result(
            statistic=statistic.item(),
            threshold=threshold,
            detected=statistic.item() > threshold,
            rho=self._rho,
            sigma=math.sqrt(size * mean_square / 2),
            asymptotic_threshold=math.sqrt(-math.log(pfa) * mean_square),
            p_value=fits.p_values(statistic, rule).item(),
            pfa=pfa,
            estimator=self.estimator,
            count=self._count.item(cell),
            detection_probability=predicted,
        )

    def _covariance(self, cell: int, vector: int) -> Complexes:
        """Scaled to a mean power of 1."""
        size = self._bank.shape[1]
        inverse = self._fit(slice(cell, cell + 1), slice(0)).solve(
            np.eye(size, dtype=np.complex128)[np.newaxis]
        )[0]
        covariance = np.linalg.inv(inverse[0].T)
        covariance += covariance.conj().T
        return np.asarray(covariance / covariance.diagonal().real.mean())

    def _take(self, cells: Integers) -> Self:
        windows, count, status = self.windows.take(cells), self._count[cells], self._status[cells]
        return replace(self, windows=windows, _count=count, _status=status)

    def _scan(
        self,
        cells: Integers,
        primaries: Samples,
        pfa: Floats,
        rule: ThresholdRule,
        grid: Grid | None,
    ) -> Scan:
        if grid is None or rule == "asymptotic":
            return super()._scan(cells, primaries, pfa, rule, grid)
        _, each, size = primaries.shape
        return self._scan_rows(cells.repeat(each), primaries.reshape(-1, size), pfa, rule, grid)

    def _scan_rows(
        self, cells: Integers, rows: Samples, pfa: Floats, rule: ThresholdRule, grid: Grid | None
    ) -> Scan:
        if grid is None or rule == "asymptotic":
            return super()._scan_rows(cells, rows, pfa, rule, grid)
        _, length, size = self.windows.shape
        axis = _searched_axis(grid, size)
        bins = _bins(axis, size)
        # A broadcast `pfa` goes to the kernel unexpanded.
        pfa = pfa[tuple(slice(None if s else 1) for s in pfa.strides)].copy()
        statistic, threshold = np.empty((2, len(rows), len(self._bank)))
        found = np.empty((len(rows), most_tones(size)), kernels.PEAK)
        counts = np.zeros(len(rows), np.int64)
        sound, filters = self._sound(cells), self._filters
        if sound.min() < 0:
            statistic[:] = threshold[:] = np.nan

        def work(run: slice) -> None:
            outputs = statistic[run], threshold[run], found[run], counts[run]
            search = kernels.Search(as_pool(rows[run]), bins, pfa, *outputs, *filters)
            self._run(sound[run], kernels.NO_DESCRIPTION, search)

        fits = 1 + int(np.count_nonzero(cells[1:] != cells[:-1]))
        prepared = min(fits * length, len(self.windows.rows))
        seconds = fits * (3e-6 + 4e-9 * size * length) + 1e-8 * size * prepared + 3e-8 * rows.size
        map_runs(work, len(rows), seconds)
        row = np.arange(len(rows)).repeat(counts)
        found = found[row, np.arange(len(row)) - row.searchsorted(row)]
        found, unknown = found[np.lexsort((found["vector"], row))], np.full(len(row), np.nan)
        frequency = found["frequency"]
        position = (frequency, unknown) if axis is grid.temporal else (unknown, frequency)
        peaks = Peaks(row, found["vector"], found["p_value"], *position)
        return Scan(statistic, threshold, peaks)

    def _sound(self, cells: slice | Integers) -> Integers:
        """The cells' numbers, with −1 for those that have no fit."""
        numbers = np.arange(len(self._status))[cells]
        return np.where(self._status[cells] == FitStatus.OK.value, numbers, -1)

    def _fit(self, cells: slice | Integers, vectors: slice | Integers) -> _Fits:
        (_, length, size), sound = self.windows.shape, self._sound(cells)
        bank, taps = self._bank[vectors].copy(), highest_order(size) + 1
        fits = _Fits(
            np.full((len(sound), taps, 2, WIDTH), np.nan),
            np.zeros(len(sound), np.int64),
            np.full((len(sound), len(bank)), np.nan, kernels.ALONG),
        )

        def work(run: slice) -> None:
            outputs = fits.columns[run], fits.orders[run], fits.along[run]
            self._run(sound[run], kernels.Description(bank, *outputs), kernels.NOTHING_TO_SEARCH)

        each = AR.design_seconds(window=length, dimension=size, vectors=len(bank))
        map_runs(work, len(sound), len(sound) * each)
        return fits

    def _run(
        self, cells: Integers, description: kernels.Description, search: kernels.Search
    ) -> None:
        _, length, size = self.windows.shape
        space, pool = workspace(size, length), as_pool(self.windows.rows)
        kernels.run_cells(space, pool, self.windows.index, cells, self._rho, description, search)


def make_design(
    windows: Windows, bank: Complexes, *, rho: float | None, threshold_rule: ThresholdRule
) -> Design:
    windows = Windows(windows.rows, np.ascontiguousarray(windows.index, np.int32))
    cells, _, size = windows.shape
    count, varied = np.empty(cells, np.int64), np.empty(cells, np.bool_)
    kernels.count_rows(as_pool(windows.rows), size, windows.index, count, varied)
    status = np.where(varied, FitStatus.OK.value, FitStatus.DEGENERATE.value)
    count.flags.writeable = status.flags.writeable = False
    return AutoregressiveDesign(windows, AR.name, bank, float(rho or 0), count, status)


def _solved(columns: Floats, orders: Integers, values: Samples) -> tuple[Complexes, Floats]:
    """Ĉ⁻¹x and xᴴĈ⁻¹x for `values` (cells, K, N)."""
    solved, energies = np.array(values, np.complex128, order="C"), np.empty(values.shape[:2])
    kernels.solve_cells(columns, orders, signal_buffer(values.shape[2]), solved, energies)
    return solved, energies


def _scaled(rows: Samples) -> Complexes:
    """With the largest part of each row at 1, so that no power overflows."""
    parts = rows.astype(np.complex128).view(np.float64)
    parts /= np.maximum(np.abs(parts).max(axis=-1, keepdims=True), 1e-320)
    return parts.view(np.complex128)


def _searched_axis(grid: Grid, dimension: int) -> Axis:
    for axis, other in (grid.temporal, grid.spatial), (grid.spatial, grid.temporal):
        if axis.searched and axis.samples == dimension and len(other.centre) == 1:
            return axis
    raise InvalidInputError(
        "invalid_option",
        "estimator 'ar' searches one evenly spaced run of pulses or elements; a space-time grid "
        "needs 'rte'",
    )


@functools.lru_cache(maxsize=64)
def _bins(axis: Axis, dimension: int) -> NDArray[np.void]:
    bins, coarse = np.empty(len(axis.centre), kernels.BIN), coarse_size(dimension)
    bins["low"], bins["width"], fine = axis.low, axis.high - axis.low, FINE * coarse
    bins["points"] = points = np.clip(np.rint(bins["width"].min() * fine), 1, fine)
    bins["first_fine"] = np.floor((axis.low + axis.high) / 2 * fine - points / 2 + 1) % fine
    bins["nearest_coarse"] = np.rint(axis.centre * coarse) % coarse
    return bins
