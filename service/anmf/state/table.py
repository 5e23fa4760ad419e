"""Which cells a channel has, and in which batch each one's window lies."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anmf.chain.sliding import grouped
from anmf.chain.state import RECORD, Records, new_records
from anmf.model.samples import Integers, Mask
from anmf.state.batch import Batch

# A batch is copied without its superseded cells once less than this share of it is in use.
_MIN_SHARE_IN_USE = 0.85

# Columns of `CellTable.links`. A deleted cell is in no batch: its serial is 0.
_LATEST, _SERIAL, _PLACE = range(3)
_OPAQUE = np.dtype((np.void, RECORD.itemsize))


@dataclass(frozen=True)
class CellTable:
    """Immutable, and ordered by cell. Deleted cells stay while the log may still mention them."""

    cells: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    records: Records = field(default_factory=lambda: np.empty(0, RECORD))
    links: Integers = field(default_factory=lambda: np.empty((0, 3), np.int64))
    batches: dict[int, Batch] = field(default_factory=dict)

    @property
    def alive(self) -> Mask:
        alive: Mask = self.links[:, _SERIAL] != 0
        return alive

    @property
    def latest(self) -> Integers:
        """For each cell, the number of the last log entry that states its record."""
        return self.links[:, _LATEST]

    def locate(self, cell: int) -> tuple[np.void, Batch, int] | None:
        """One cell's record, its batch and its place there."""
        at = self.cells.searchsorted(cell)
        if at == len(self.cells) or self.cells[at] != cell:
            return None
        _, serial, place = self.links[at].tolist()
        return (self.records[at], self.batches[serial], place) if serial else None

    def find(self, cells: Integers) -> tuple[Integers, Mask]:
        """Where each cell is or would be in the table, and whether it is."""
        at = self.cells.searchsorted(cells)
        known = at < len(self.cells)
        known[known] = self.cells[at[known]] == cells[known]
        return at, known

    def records_of(self, cells: Integers) -> Records:
        """A copy; a cell that does not exist has version 0."""
        at, known = self.find(cells)
        records = new_records(cells)
        _opaque(records)[known] = _opaque(self.records)[at[known]]
        return records

    def groups(self, cells: Integers) -> Iterator[tuple[Batch, Integers, Integers]]:
        """Each batch that holds some of `cells`, their places in `cells`, and those in it."""
        at, known = self.find(cells)
        asked, links = np.flatnonzero(known), self.links[at[known]]
        for serial, members in grouped(links[:, _SERIAL]):
            if serial:
                yield self.batches[serial], asked[members], links[members, _PLACE]

    def replaced(self, records: Records, latest: Integers, batch: Batch) -> "CellTable":
        """With these cells written. `batch` has the windows of those that are not deleted."""
        cells = np.ascontiguousarray(records["cell"])
        at, known = self.find(cells)
        superseded = set(self.links[at[known], _SERIAL].tolist()) - {0}
        gaps = at[~known]
        batches = self.batches.copy()
        table = CellTable(
            _widened(self.cells, gaps, cells[~known]),
            _widened(_opaque(self.records), gaps, _opaque(records)[~known]).view(RECORD),
            _widened(self.links, gaps, 0),
            batches,
        )
        at = table.cells.searchsorted(cells)
        _opaque(table.records)[at] = _opaque(records)
        table.links[at, _LATEST] = latest
        table.links[at, _SERIAL] = 0

        def adopt(new: Batch) -> None:
            if len(new.cells):
                batches[new.serial] = new
                rows = table.cells.searchsorted(new.cells)
                table.links[rows, _SERIAL] = new.serial
                table.links[rows, _PLACE] = np.arange(len(rows))

        adopt(batch)
        for serial in superseded:
            old = batches[serial]
            rows, present = table.find(old.cells)
            present[present] = table.links[rows[present], _SERIAL] == serial
            if present.sum() < _MIN_SHARE_IN_USE * len(present):
                del batches[serial]
                if present.any():
                    adopt(old.take(np.flatnonzero(present)))
        return table

    def without_deleted(self) -> "CellTable":
        alive = self.alive
        return CellTable(self.cells[alive], self.records[alive], self.links[alive], self.batches)


def _opaque(records: Records) -> Records:
    """NumPy copies plain bytes many times faster than it copies fields."""
    return records.view(_OPAQUE)


def _widened(array: NDArray[Any], gaps: Integers, values: NDArray[Any] | int) -> NDArray[Any]:
    return np.insert(array, gaps, values, axis=0) if len(gaps) else array.copy()
