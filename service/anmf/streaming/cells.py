"""Read one cell of a channel, with the designs that are made on demand kept in a cache."""

from collections import OrderedDict
from dataclasses import replace
from threading import Lock

import numpy as np

from anmf.chain.cells import refuse_array
from anmf.chain.detector import Fit
from anmf.chain.single import (
    CellResult,
    bank_thresholds,
    cell_diagnostics,
    cell_state,
    detect_primary,
    fault_of,
    fit_cell,
)
from anmf.config.channel import check_cell
from anmf.errors import ConflictError, NotFoundError
from anmf.model.answers import CellDiagnostics, CellState, CellSummary
from anmf.model.banks import SteeringValue
from anmf.model.samples import Floats, Samples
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
            fault = fault_of(batch.fit, place) or "the window has no sound fit"
        summaries.append(
            CellSummary(cell, count, int(record["version"]), enough and not fault, fault)
        )
    return len(cells), summaries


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
        return cell_state(self._record, self._bank_fit(), self._state.head.rate, self._state.config)

    def diagnostics(self, primary: Samples | None) -> CellDiagnostics:
        self._check_count()
        fit, state = self._bank_fit(), self._state
        assert fit is not None
        return cell_diagnostics(state.detector, self._record, fit, state.head.rate, primary)

    def bank_test(self, primary: Samples) -> tuple[Floats, Floats] | None:
        fit, state = self._bank_fit(), self._state
        if fit is None or not fit.sound[0]:
            return None
        thresholds = bank_thresholds(fit, state.head.rate, state.config)
        return fit.design.statistic(primary[None], fit.place)[0], thresholds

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
        result = detect_primary(
            *found, in_bank or 0, primary, self._state.head.rate, config, pfa=pfa, scr_db=scr_db
        )
        # Nothing else holds it yet, and a copy would take a twentieth of a detect's time.
        vars(result)["version"] = int(self._record["version"])
        return CellResult(result, in_bank)

    @property
    def _has_enough(self) -> bool:
        return int(self._record["count"]) >= self._state.least_snapshots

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
            rows, state = self._batch.windows.gather(np.array([self._place])), self._state
            fit = fit_cell(state.detector, rows, state.head.spacing, vector)
            self._cache.put(key, fit, rows.nbytes // state.config.elements)
        return (fit, 0) if fit else None
