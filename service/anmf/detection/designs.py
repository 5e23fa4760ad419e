"""Designs: an estimator fitted to cells × steering vectors, and the tests that it gives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from anmf.detection.scans import Peaks, Scan
from anmf.detection.whitening import Whitener
from anmf.detection.windows import Windows
from anmf.errors import FitError, InvalidInputError
from anmf.model.answers import Result as Result
from anmf.model.grid import Grid
from anmf.model.options import (
    Estimator,
    FitStatus,
    ThresholdRule,
    as_probabilities,
    check_pfa,
    check_rule,
)
from anmf.model.samples import Floats, Integers, Samples, as_samples


@dataclass(frozen=True, eq=False, repr=False)
class Design(ABC):
    """What `design` returns. Arrays are shaped (cells,) or (cells, M); a failed cell has NaN.

    The public methods check their arguments. Each estimator's subclass supplies the abstract ones.
    """

    windows: Windows
    estimator: Estimator
    _bank: NDArray[np.complex128]  # (M, N), of unit length

    @property
    def snapshots(self) -> Samples:
        """The windows as one array (cells, n, N). It is a copy if they share rows."""
        rows, index = self.windows.rows, self.windows.index
        if len(rows) == index.size and (index.ravel() == np.arange(index.size)).all():
            return rows.reshape(self.windows.shape)
        return self.windows.gather()

    @property
    def steering(self) -> NDArray[np.complex128]:
        """The bank, shaped (M, N) and scaled to ‖p‖² = N."""
        return self._bank * math.sqrt(self._bank.shape[1])

    @property
    @abstractmethod
    def count(self) -> Integers:
        """The snapshots used, which are those that are not all zero."""

    @property
    @abstractmethod
    def status(self) -> Integers:
        """`FitStatus` values."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory held beside the windows and the bank."""

    @property
    def iterations(self) -> Integers:
        """Zero for an estimator that does not iterate."""
        return np.zeros(self._shape[0], np.int64)

    @property
    def rho(self) -> Floats:
        """The shrinkage ρ. Like `gain` and `sigma`, it is NaN for an estimator that has none."""
        return np.broadcast_to(np.nan, self._shape)

    @property
    def gain(self) -> Floats:
        """f̂: the estimated ratio of output to input signal-to-clutter ratio, over N."""
        return np.broadcast_to(np.nan, self._shape)

    @property
    def sigma(self) -> Floats:
        """σ̂, the Rayleigh scale of √N·T in the large-sample limit."""
        return np.broadcast_to(np.nan, self._shape)

    def check(self, cell: int | None = None) -> None:
        """Raise `FitError` if the fit of this cell, or of any, failed."""
        cell = int(np.argmax(self.status != FitStatus.OK)) if cell is None else cell
        if self.status.item(cell):  # FitStatus.OK is 0
            raise self._failure(cell)

    def thresholds(self, pfa: ArrayLike, rule: ThresholdRule = "calibrated") -> Floats:
        """The thresholds on T for a false-alarm probability that broadcasts to (cells, M)."""
        check_rule(rule)
        return self._thresholds(np.broadcast_to(as_probabilities(pfa), self._shape), rule)

    def statistic(self, primary: ArrayLike, cells: ArrayLike | None = None) -> Floats:
        """T along every steering vector, in all cells or in those that `cells` indexes.

        One primary a cell, (cells, N), gives (cells, M). Several, (cells, K, N), give
        (cells, K, M).
        """
        chosen, given = self._checked_primaries(primary, cells)
        statistic = self._statistic(chosen, given.reshape(len(chosen), -1, given.shape[-1]))
        return statistic.reshape(*given.shape[:-1], len(self._bank))

    def scan(
        self,
        primary: ArrayLike,
        cells: ArrayLike | None = None,
        *,
        pfa: ArrayLike = 1e-4,
        rule: ThresholdRule = "calibrated",
        grid: Grid | None = None,
    ) -> Scan:
        """Test primaries, given as for `statistic`, across the bank.

        With the bank's `grid`, each vector covers its whole bin.
        """
        check_rule(rule)
        wanted = np.broadcast_to(as_probabilities(pfa), self._shape)
        chosen, given = self._checked_primaries(primary, cells)
        scan = self._scan_rows if given.ndim == 2 else self._scan
        return scan(chosen, given, wanted, rule, grid)

    def p_values(
        self,
        statistic: ArrayLike,
        cells: ArrayLike,
        vectors: ArrayLike,
        rule: ThresholdRule = "calibrated",
    ) -> Floats:
        """The chance that clutter alone passes each statistic, in its cell and along its vector."""
        check_rule(rule)
        values, cells, vectors = np.broadcast_arrays(statistic, cells, vectors)
        cells = np.arange(self._shape[0])[cells.astype(np.intp).ravel()]
        vectors = np.arange(self._shape[1])[vectors.astype(np.intp).ravel()]
        flat = self._p_values(values.astype(np.float64).ravel(), cells, vectors, rule)
        return flat.reshape(values.shape)

    def test(
        self,
        primary: ArrayLike,
        *,
        cell: int = 0,
        vector: int = 0,
        pfa: float = 1e-4,
        rule: ThresholdRule = "calibrated",
        scr_db: float | None = None,
    ) -> Result:
        """Test one primary, shaped (N,), in one cell along one steering vector.

        With `scr_db`, the power of a steady target over that of the clutter in one sample, the
        result carries the predicted probability of detecting it.
        """
        check_rule(rule)
        check_pfa(pfa)
        cell, vector = self._checked_pair(cell, vector)
        given = as_samples("primary", primary, {1: "(N,)"}, self._bank.shape[1])
        return self._test(given.astype(np.complex128, copy=False), cell, vector, pfa, rule, scr_db)

    def covariance(self, cell: int = 0, vector: int = 0) -> NDArray[np.complex128]:
        """Ĉ as it is used along that vector, shaped (N, N)."""
        return self._covariance(*self._checked_pair(cell, vector))

    def take(self, cells: ArrayLike) -> Self:
        """The design of some cells alone, sharing no memory with this one but the bank."""
        return self._take(np.arange(self._shape[0])[np.asarray(cells, np.intp).reshape(-1)])

    @abstractmethod
    def solve(self, cells: Integers, vectors: Integers, values: Samples) -> Samples:
        """Ĉ⁻¹ times `values` (pairs, K, N), up to a scale, for each pair of a cell and a vector."""

    def solver(self, cells: Integers, vectors: Integers) -> Callable[[Integers, Samples], Samples]:
        """`solve` for any chosen ones of these pairs, for a caller that asks many times."""
        return lambda chosen, values: self.solve(cells[chosen], vectors[chosen], values)

    @abstractmethod
    def whitener(self, cells: Integers, vectors: Integers) -> Whitener:
        """The filters behind `solve`, for kernels. Each of these cells has a sound fit."""

    @abstractmethod
    def _thresholds(self, pfa: Floats, rule: ThresholdRule) -> Floats:
        """(cells, M) from `pfa` (cells, M), which may be a broadcast view."""

    @abstractmethod
    def _statistic(self, cells: Integers, primaries: Samples) -> Floats:
        """(C, K, M) from `cells` (C,) and `primaries` (C, K, N), of either precision."""

    @abstractmethod
    def _p_values(
        self, statistic: Floats, cells: Integers, vectors: Integers, rule: ThresholdRule
    ) -> Floats:
        """All four arrays are flat, and of one length."""

    @abstractmethod
    def _test(
        self,
        primary: NDArray[np.complex128],
        cell: int,
        vector: int,
        pfa: float,
        rule: ThresholdRule,
        scr_db: float | None,
    ) -> Result:
        """The cell's fit is sound, here and in `_covariance`."""

    @abstractmethod
    def _covariance(self, cell: int, vector: int) -> NDArray[np.complex128]: ...

    @abstractmethod
    def _take(self, cells: Integers) -> Self: ...

    def _scan(
        self,
        cells: Integers,
        primaries: Samples,
        pfa: Floats,
        rule: ThresholdRule,
        grid: Grid | None,
    ) -> Scan:
        """Test the steering vectors as they are given. A subclass searches the grid's bins."""
        used, places = np.unique(cells, return_inverse=True)
        if 2 * len(used) <= self._shape[0]:  # thresholds are found for every cell of a design
            return Design._scan(self._take(used), places, primaries, pfa[used], rule, grid)
        statistic = self._statistic(cells, primaries).reshape(-1, len(self._bank))
        owner = cells.repeat(primaries.shape[1])
        threshold = self._thresholds(pfa, rule)[owner]
        row, vector = (statistic > threshold).nonzero()
        p_value = self.p_values(statistic[row, vector], owner[row], vector, rule)
        unknown = np.full(len(row), np.nan)
        return Scan(statistic, threshold, Peaks(row, vector, p_value, unknown, unknown))

    def _scan_rows(
        self, cells: Integers, rows: Samples, pfa: Floats, rule: ThresholdRule, grid: Grid | None
    ) -> Scan:
        """One primary (N,) for each of `cells`. Those of a repeated cell go together, so that its
        fit is factorised once, and zeros fill the gaps."""
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        lengths, width = np.diff(starts, append=len(cells)), math.ceil(len(cells) / len(starts))
        if (lengths == width).all():
            return self._scan(cells[starts], rows.reshape(len(starts), width, -1), pfa, rule, grid)
        turn = (np.arange(len(cells)) - starts.repeat(lengths)) % width
        slot = (np.cumsum(turn == 0) - 1) * width + turn
        groups = np.zeros((slot[-1] // width + 1, width, rows.shape[1]), rows.dtype)
        groups.reshape(-1, rows.shape[1])[slot] = rows
        scan = self._scan(cells[turn == 0], groups, pfa, rule, grid)
        peaks = replace(scan.peaks, row=slot.searchsorted(scan.peaks.row))
        return Scan(scan.statistic[slot], scan.threshold[slot], peaks)

    def _failure(self, cell: int) -> FitError:
        """Why the fit of this cell failed."""
        count = self.count.item(cell)
        if self.status.item(cell) == FitStatus.DEGENERATE:
            return FitError(
                "degenerate_window",
                f"the {count} non-zero snapshots are all multiples of one vector; "
                "a fit needs at least two that differ",
            )
        return FitError(
            "fit_not_converged",
            f"the fit of the {count} snapshots did not meet its equation to 1e-6",
        )

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.windows.index), len(self._bank)

    def _gather(self, cells: slice | Integers) -> NDArray[np.complex128]:
        """The windows of a few cells, as kernels take them."""
        return self.windows.gather(cells).astype(np.complex128, copy=False)

    def _checked_pair(self, cell: int, vector: int) -> tuple[int, int]:
        """Both as indices from zero. Kernels check no bounds."""
        self.check(cell)
        return range(len(self.windows.index))[cell], range(len(self._bank))[vector]

    def _checked_primaries(
        self, primary: ArrayLike, cells: ArrayLike | None
    ) -> tuple[Integers, Samples]:
        chosen = np.arange(self._shape[0])[slice(None) if cells is None else np.asarray(cells)]
        layouts = {2: "(cells, N)", 3: "(cells, K, N)"}
        given = as_samples("primary", primary, layouts, self._bank.shape[1])
        if len(given) != len(chosen):
            raise InvalidInputError(
                "wrong_shape", f"primary has shape {given.shape}; expected {len(chosen)} cells"
            )
        return chosen, given
