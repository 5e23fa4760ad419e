"""Keep the log no larger than the windows: count the uses of each entry, and thin wasteful ones.

A use is a row of the entry that is in a window, or a cell whose latest record the entry states.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from anmf.chain.sliding import Runs, grouped
from anmf.detection.windows import NO_ROW
from anmf.model.samples import Integers
from anmf.state.entries import Entry
from anmf.state.table import CellTable

# Thinning starts when the log has this many rows a use, and leaves it with at most the second
# figure. The gap between them keeps it rare.
_THIN_FROM, _THIN_TO = 1.5, 1.25


def _none() -> Integers:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Ledger:
    entries: dict[int, tuple[int, int]] = field(default_factory=dict)
    """The size and the uses of each entry in the log, by number."""
    size: int = 0
    uses: int = 0

    def after(self, written: Mapping[int, Entry], more_uses: Mapping[int, int]) -> "Ledger":
        """With entries added or thinned, uses begun or ended, and unused entries removed."""
        entries, total_size = self.entries.copy(), self.size
        for number in written.keys() | more_uses.keys():
            size, uses = entries.pop(number, (0, 0))
            total_size -= size
            if uses := uses + more_uses.get(number, 0):
                size = written[number].size if number in written else size
                entries[number] = size, uses
                total_size += size
        return Ledger(entries, total_size, self.uses + sum(more_uses.values()))

    def wasteful(self) -> list[int]:
        """The entries to thin now. Blanked cells and short frames leave such entries behind."""
        if self.size <= _THIN_FROM * self.uses:
            return []
        return [number for number, (size, uses) in self.entries.items() if size > _THIN_TO * uses]


def thinned(table: CellTable, numbers: list[int], row_length: int) -> dict[int, Entry]:
    """These entries, each cut down to what the table uses of it."""
    origins, cells, rows = [_none()], [_none()], [np.empty((0, row_length), np.complex64)]
    chosen = np.array(numbers)
    for batch, at, places in table.groups(table.cells):
        index = batch.windows.index[places]
        member, slot = ((index != NO_ROW) & np.isin(batch.origins[index], chosen)).nonzero()
        origins.append(batch.origins[index[member, slot]])
        cells.append(at[member])
        rows.append(batch.windows.rows[index[member, slot]])
    owners, given = np.concatenate(cells), np.concatenate(rows)
    rows_of = dict(grouped(np.concatenate(origins)))
    stated_by = dict(grouped(table.latest))

    entries = {}
    for number in numbers:
        mine = rows_of.get(number, _none())
        mine = mine[owners[mine].argsort(kind="stable")]
        at = np.union1d(owners[mine], stated_by.get(number, _none()))
        lengths = np.bincount(at.searchsorted(owners[mine]), minlength=len(at))
        entries[number] = Entry(table.records[at], Runs(given[mine], lengths))
    return entries
