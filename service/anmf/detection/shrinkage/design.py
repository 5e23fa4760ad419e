"""The `Design` of the shrinkage estimators."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from anmf.detection.compiler import EntryPoint
from anmf.detection.designs import Design, Result
from anmf.detection.linalg.matrices import Complexes
from anmf.detection.measurement.entry_points import MEASUREMENT_ENTRY_POINTS
from anmf.detection.scans import Scan
from anmf.detection.shrinkage import decisions
from anmf.detection.shrinkage import fits as layout
from anmf.detection.shrinkage.cells import DESIGNED
from anmf.detection.shrinkage.decisions import apply_rule
from anmf.detection.shrinkage.explicit import ExplicitFit, explicit_fit, rho_too_small
from anmf.detection.shrinkage.fits import NO_FIT, Fits
from anmf.detection.shrinkage.prediction import detection_probability
from anmf.detection.shrinkage.search.sampling import ENTRY_POINTS as SEARCH_ENTRY_POINTS
from anmf.detection.shrinkage.search.sampling import restore_whitenings
from anmf.detection.shrinkage.search.scan import search_bins
from anmf.detection.shrinkage.statistic import cell_statistics, solve_fits
from anmf.detection.shrinkage.traits import MOST_LOADINGS, RTE
from anmf.detection.threads import map_runs
from anmf.detection.tone_fit import fit_snapshots
from anmf.detection.traits import Traits
from anmf.detection.whitening import Whitener, Whitenings
from anmf.detection.windows import NO_ROW, Windows
from anmf.errors import FitError
from anmf.model.grid import Grid
from anmf.model.options import FitStatus, ThresholdRule
from anmf.model.samples import Floats, Integers, Samples

SHARED_ENTRY_POINTS = (
    cell_statistics,
    solve_fits,
    fit_snapshots,
    *SEARCH_ENTRY_POINTS,
    decisions.thresholds,
    decisions.p_values,
    decisions.single_test,
    decisions.leverage_traces,
    *MEASUREMENT_ENTRY_POINTS,
)

# The most entries of whitening matrices that are held at once. More are restored at each use.
_HELD_ENTRIES = 2**21


def _column(array: NDArray[Any], column: int) -> NDArray[Any]:
    view = array[..., column]
    view.flags.writeable = False
    return view


def _design_seconds(cells: int, windows: Windows, vectors: int, estimator: Traits) -> float:
    _, length, dimension = windows.shape
    return cells * estimator.design_seconds(window=length, dimension=dimension, vectors=vectors)


@dataclass(frozen=True, eq=False, repr=False)
class ShrinkageDesign(Design):
    fits: Fits

    @property
    def count(self) -> Integers:
        return _column(self.fits.report, layout.COUNT)

    @property
    def status(self) -> Integers:
        return _column(self.fits.report, layout.STATUS)

    @property
    def iterations(self) -> Integers:
        return _column(self.fits.report, layout.ITERATIONS)

    @property
    def rho(self) -> Floats:
        return _column(self.fits.table, layout.RHO)

    @property
    def gain(self) -> Floats:
        return _column(self.fits.table, layout.GAIN)

    @property
    def sigma(self) -> Floats:
        return _column(self.fits.table, layout.SIGMA)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.fits if isinstance(part, np.ndarray))

    def solve(self, cells: Integers, vectors: Integers, values: Samples) -> Samples:
        chosen = self.fits.fit_of[cells, vectors]
        given = np.ascontiguousarray(values, np.complex128)
        if given.ndim != 3 or given.shape[::2] != (len(chosen), self._bank.shape[1]):
            raise ValueError(f"values has shape {given.shape}; expected ({len(chosen)}, K, N)")
        out = np.empty_like(given)

        def work(run: slice) -> None:
            solve_fits(self.fits, chosen[run], self._gather(cells[run]), given[run], out[run])

        map_runs(work, len(chosen), self._restore_seconds(len(chosen), 1))
        return out

    def whitener(self, cells: Integers, vectors: Integers) -> Whitener:
        most = _HELD_ENTRIES // self._bank.shape[1] ** 2 or 1
        if len(cells) <= most:
            return self._whitenings(cells, vectors).of_rows

        def batches(rows: Integers) -> Iterator[tuple[Integers, Whitenings]]:
            for some in np.split(rows, range(most, len(rows), most)):
                yield some, self._whitenings(cells[some], vectors[some])

        return batches

    def _whitenings(self, cells: Integers, vectors: Integers) -> Whitenings:
        fit_of, size = self.fits.fit_of[cells, vectors], self._bank.shape[1]
        chosen, first, place = np.unique(fit_of, return_index=True, return_inverse=True)
        matrices = np.empty((len(chosen), size, size), np.complex128)

        def work(run: slice) -> None:
            windows = self._gather(cells[first[run]])
            restore_whitenings(self.fits, chosen[run], windows, matrices[run], matrices[:0])

        map_runs(work, len(chosen), self._restore_seconds(len(chosen), 1))
        return Whitenings.of(matrices, place)

    def _thresholds(self, pfa: Floats, rule: ThresholdRule) -> Floats:
        cells, vectors = np.indices(pfa.shape).reshape(2, -1)
        flat = apply_rule(decisions.thresholds, self.fits, pfa.ravel(), cells, vectors, rule)
        return flat.reshape(pfa.shape)

    def _p_values(
        self, statistic: Floats, cells: Integers, vectors: Integers, rule: ThresholdRule
    ) -> Floats:
        return apply_rule(decisions.p_values, self.fits, statistic, cells, vectors, rule)

    def _statistic(self, cells: Integers, primaries: Samples) -> Floats:
        vectors, dimension = self._bank.shape
        out = np.empty((*primaries.shape[:2], vectors))

        def work(run: slice) -> None:
            windows, given = self._gather(cells[run]), primaries[run].astype(np.complex128)
            cell_statistics(self.fits, cells[run], windows, self._bank, given, out[run])

        tests = 2e-9 * out.size * dimension  # rough seconds, which only set the length of a run
        map_runs(work, len(cells), tests + self._restore_seconds(len(cells), vectors))
        return out

    def _scan(
        self,
        cells: Integers,
        primaries: Samples,
        pfa: Floats,
        rule: ThresholdRule,
        grid: Grid | None,
    ) -> Scan:
        if grid is None:
            return super()._scan(cells, primaries, pfa, rule, grid)
        return search_bins(self.windows, self.fits, cells, primaries, pfa, rule, grid)

    def _test(
        self,
        primary: Complexes,
        cell: int,
        vector: int,
        pfa: float,
        rule: ThresholdRule,
        scr_db: float | None,
    ) -> Result:
        fits, window = self.fits, self._window(cell)
        steering, calibrated = self._bank[vector, np.newaxis], rule == "calibrated"
        statistic, threshold, p_value, asymptotic_threshold = decisions.single_test(
            fits, cell, vector, window, steering, primary, calibrated, float(pfa)
        )
        predicted = None
        if scr_db is not None:
            powers = self._explicit(cell, vector).held_out_powers()
            predicted = detection_probability(fits, cell, vector, powers, scr_db, threshold, rule)
        return Result(
            statistic=statistic,
            threshold=threshold,
            detected=statistic > threshold,
            rho=fits.table.item(cell, vector, layout.RHO),
            sigma=fits.table.item(cell, vector, layout.SIGMA),
            asymptotic_threshold=asymptotic_threshold,
            p_value=p_value,
            pfa=pfa,
            estimator=self.estimator,
            count=fits.report.item(cell, layout.COUNT),
            detection_probability=predicted,
        )

    def _covariance(self, cell: int, vector: int) -> Complexes:
        """Σ at the scale where its loading is ρ."""
        loaded = self._explicit(cell, vector).loaded
        if self.fits.normalised:  # the RTE's equation implies tr Ĉ⁻¹ = N
            return np.asarray(loaded * np.linalg.inv(loaded).diagonal().real.mean())
        loading = self.fits.parameters[self.fits.fit_of[cell, vector], layout.LOADING]
        return np.asarray(loaded / (1 + loading))

    def _take(self, cells: Integers) -> Self:
        fits, fit_of = self.fits, self.fits.fit_of[cells]
        kept = np.unique(fit_of[fit_of != NO_FIT])
        taken = fits._replace(
            table=fits.table[cells],
            shares=fits.shares[cells],
            fit_of=np.where(fit_of == NO_FIT, NO_FIT, kept.searchsorted(fit_of)).astype(np.int32),
            report=fits.report[cells],
            parameters=fits.parameters[kept],
            ratios=fits.ratios[kept],
            weights=fits.weights[kept],
        )
        return replace(self, windows=self.windows.take(cells), fits=taken)

    def _failure(self, cell: int) -> FitError:
        if self.status[cell] == FitStatus.RHO_TOO_SMALL:
            return rho_too_small(self._window(cell))
        return super()._failure(cell)

    def _window(self, cell: int) -> Complexes:
        """One cell's rows, in half the time that `_gather` takes."""
        index = self.windows.index[cell]
        rows = self.windows.rows.take(index[index != NO_ROW], axis=0)
        return np.asarray(rows, np.complex128)

    def _explicit(self, cell: int, vector: int) -> ExplicitFit:
        fit, window = self.fits.fit_of[cell, vector], self._window(cell)
        return explicit_fit(
            window, self.fits.weights[fit], self.fits.parameters[fit, layout.LOADING]
        )

    def _restore_seconds(self, cells: int, vectors: int) -> float:
        """Restoring a cell's fits takes about a tenth of what the RTE takes to find them."""
        return 0.1 * _design_seconds(cells, self.windows, vectors, RTE)


def fit_cells(
    estimator: Traits,
    design_cells: EntryPoint,
    windows: Windows,
    bank: Complexes,
    rho: float | None,
    rule: ThresholdRule,
    *,
    normalised: bool,
) -> ShrinkageDesign:
    """Run an estimator's entry point over the cells, a few at a time, and join what it wrote."""
    (cells, length, dimension), vectors = windows.shape, len(bank)
    table = np.empty((cells, vectors, len(layout.TABLE_COLUMNS)))
    shares = np.zeros((cells, vectors, dimension), np.float32)
    fit_of = np.zeros((cells, vectors), np.int32)
    report = np.zeros((cells, len(layout.REPORT_COLUMNS)), np.int64)
    fixed = DESIGNED if rho is None else float(rho)

    def work(run: slice) -> list[NDArray[Any]]:
        batch = windows.gather(run).astype(np.complex128, copy=False)
        most = len(batch) * min(vectors, MOST_LOADINGS)
        parameters = np.zeros((most, len(layout.PARAMETER_COLUMNS)))
        ratios = np.zeros((most, dimension), np.float32)
        weights = np.zeros((most, length if normalised else 0), np.float32)
        by_cell = table[run], shares[run], fit_of[run], report[run]
        out = Fits(*by_cell, parameters, ratios, weights, normalised)
        made = design_cells(batch, bank, fixed, rule == "calibrated", out)
        return [part[:made].copy() for part in (parameters, ratios, weights)]

    runs = map_runs(work, cells, _design_seconds(cells, windows, vectors, estimator))
    parameters, ratios, weights = map(np.concatenate, zip(*runs, strict=True))
    counts = report[:, layout.FIT_COUNT, np.newaxis]
    fit_of += np.where(counts, counts.cumsum(axis=0) - counts, 0)  # each cell counted from zero
    fits = Fits(table, shares, fit_of, report, parameters, ratios, weights, normalised)
    return ShrinkageDesign(windows, estimator.name, bank, fits)
