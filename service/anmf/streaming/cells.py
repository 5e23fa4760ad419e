"""Read one cell: its state, its inspection, and tests against it."""

from collections import OrderedDict
from dataclasses import replace
from threading import Lock

import numpy as np

from anmf.chain.cells import refuse_array
from anmf.chain.detector import Fit
from anmf.chain.feedback import p_value_power
from anmf.detection import gain_curve, window_eigenvalues
from anmf.detection.windows import Windows
from anmf.errors import ConflictError, FitError, NotFoundError
from anmf.model.answers import CellSummary
from anmf.model.banks import SteeringValue
from anmf.model.config import check_cell
from anmf.model.results import CellInspection, CellResult, CellState
from anmf.model.samples import Floats, Samples
from anmf.model.validity import training_warnings
from anmf.state.channel import ChannelState

_OBJECT_BYTES = 4096  # a design's Python objects and its key

# A batch's serial, the cell's place in it, and a steering vector, or none for the bank.
_Key = tuple[int, int, bytes]


class DesignCache:
    """Designs made on demand, the least recently used leaving first."""

    def __init__(self, capacity_bytes: int) -> None:
        self._free = capacity_bytes
        self._designs: OrderedDict[_Key, tuple[Fit, int]] = OrderedDict()
        self._lock = Lock()  # never held during a fit

    def get(self, key: _Key) -> Fit | None:
        with self._lock:
            if key not in self._designs:
                return None
            self._designs.move_to_end(key)
            return self._designs[key][0]

    def put(self, key: _Key, fit: Fit, window_bytes: int) -> None:
        size = fit.design.nbytes + window_bytes + len(key[2]) + _OBJECT_BYTES
        with self._lock:
            if key not in self._designs:
                self._designs[key] = fit, size
                self._free -= size
            while self._free < 0:
                self._free += self._designs.popitem(last=False)[1][1]


def cell_state(state: ChannelState, record: np.void, fit: Fit | None, pfa: float) -> CellState:
    """From the fit of this cell alone, or None while it is warming."""
    rho = threshold = np.empty(0)
    fault = _fault(fit, 0)
    if fit and not fault:
        design = fit.design if len(fit.design.count) == 1 else fit.design.take(fit.place)
        rho, threshold = design.rho[0], design.thresholds(pfa, state.config.threshold_rule)[0]
    cell, count, version = (int(record[name]) for name in ("cell", "count", "version"))
    return CellState(cell, count, version, len(rho) > 0, fault, rho, threshold)


def cell_summaries(state: ChannelState, offset: int, limit: int) -> tuple[int, list[CellSummary]]:
    """How many cells there are, and a page of them. It takes no fit."""
    cells, summaries = state.table.cells[state.table.alive], []
    for cell in cells[offset : offset + limit].tolist():
        found = state.table.locate(cell)
        assert found is not None
        record, batch, place = found
        count, fault = int(record["count"]), None
        enough = count >= state.least_snapshots
        if enough and record["failed"]:
            fault = _fault(batch.fit, place) or "the window has no sound fit"
        summaries.append(
            CellSummary(cell, count, int(record["version"]), enough and not fault, fault)
        )
    return len(cells), summaries


def _fault(fit: Fit | None, window: int) -> str | None:
    try:
        if fit:
            fit.design.check(int(fit.place[window]))
    except FitError as error:
        return error.detail
    return None


class CellReader:
    """One cell in one state of its channel. Of an array, it shows the broadside beam."""

    def __init__(self, state: ChannelState, cell: int, cache: DesignCache) -> None:
        check_cell(cell)
        if (found := state.table.locate(cell)) is None:
            raise NotFoundError("cell_not_found", f"the channel has no cell {cell}")
        self._record, self._batch, self._place = found
        self._state, self._cache = state, cache

    @property
    def needs_fit(self) -> bool:
        return self._has_enough and self._fit(None, may_fit=False) is None

    def state(self) -> CellState:
        return cell_state(self._state, self._record, self._bank_fit(), self._state.effective_pfa)

    def inspection(self, primary: Samples | None) -> CellInspection:
        self._check_count()
        fit, detector = self._bank_fit(), self._state.detector
        assert fit is not None
        design = fit.design.take(fit.place)
        design.check()
        window = design.snapshots[0]
        rho, gain = np.empty(0), np.empty((0, len(detector.vectors)))
        if detector.config.estimator != "ar":  # it has no ρ to choose
            rho, gain = gain_curve(window, detector.vectors, estimator=detector.config.estimator)
        return CellInspection(
            state=self.state(),
            gain=design.gain[0],
            curve_rho=rho,
            curve_gain=gain,
            eigenvalues=window_eigenvalues(window),
            statistic=None if primary is None else design.statistic(primary[None])[0],
        )

    def bank_test(self, primary: Samples) -> tuple[Floats, Floats] | None:
        fit, state = self._bank_fit(), self.state()
        if fit is None or not state.ready:
            return None
        return fit.design.statistic(primary[None], fit.place)[0], state.threshold

    def detect(
        self,
        primary: Samples,
        steering: SteeringValue | Samples,
        pfa: float | None,
        scr_db: float | None,
        *,
        may_fit: bool,
    ) -> CellResult | None:
        """None if a design would have to be made and that is not allowed."""
        config, (vector, in_bank) = self._state.config, self._state.detector.resolve(steering)
        refuse_array(config, "single tests")
        self._check_count()
        if (found := self._fit(vector if in_bank is None else None, may_fit=may_fit)) is None:
            return None
        fit, window = found
        pfa = config.pfa if pfa is None else pfa
        effective = self._state.head.rate.effective(pfa)
        result = fit.design.test(
            primary,
            cell=fit.place.item(window),
            vector=in_bank or 0,
            pfa=effective,
            rule=config.threshold_rule,
            scr_db=scr_db,
        )
        if effective != pfa:
            p_value = result.p_value ** p_value_power(pfa, effective)
            result = replace(result, pfa=pfa, p_value=p_value)
        if warnings := training_warnings(result.count, config.dimension, config.estimator):
            result = replace(result, warnings=warnings)
        return CellResult(result, int(self._record["version"]), in_bank)

    @property
    def _has_enough(self) -> bool:
        return bool(self._record["count"] >= self._state.least_snapshots)

    def _check_count(self) -> None:
        if not self._has_enough:
            raise ConflictError(
                "cell_not_ready",
                f"cell {self._record['cell']} has {self._record['count']} snapshots and needs "
                f"{self._state.least_snapshots}",
            )

    def _bank_fit(self) -> Fit | None:
        """Of this cell alone; None while it is warming."""
        if found := self._has_enough and self._fit(None, may_fit=True):
            return replace(found[0], place=found[0].place[[found[1]]])
        return None

    def _fit(self, vector: Samples | None, *, may_fit: bool) -> tuple[Fit, int] | None:
        """The fit for the bank or for one other vector, and the cell's window in it."""
        if vector is None and (fit := self._batch.fit):
            return fit, self._place
        key = self._batch.serial, self._place, b"" if vector is None else vector.tobytes()
        if (fit := self._cache.get(key)) is None and may_fit:
            # A copy, or the cache would keep the whole batch in memory.
            rows, config = self._batch.windows.gather(np.array([self._place])), self._state.config
            beam = rows.reshape(1, -1, config.elements, config.dimension).sum(axis=2)
            framed = bool(self._state.head.spacing.likeness)  # frames have spaced the neighbours
            fit = self._state.detector.fit(Windows.of(beam), in_frame=framed, vector=vector)
            self._cache.put(key, fit, beam.nbytes)
        return (fit, 0) if fit else None
