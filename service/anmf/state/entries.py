"""Entries of a channel's log. Each gives rows to some cells and states those cells' records.

A window is the newest `count` rows that the log gave its cell. So an entry can be dropped, or
thinned to the rows still in use, without changing any window.
"""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from anmf.chain.sliding import Neighbours, Runs
from anmf.chain.state import RECORD, Records
from anmf.model.neighbours import Layout

# As stored in format 1, and whenever no cell of an entry has a hit run.
_SHORT_FIELDS = ["cell", "version", "updated", "count", "hit_run", "hit_rate", "failed"]
_SHORT_RECORD = np.dtype([(name, RECORD[name]) for name in _SHORT_FIELDS])


class _Packed(msgspec.Struct, array_like=True):
    records: memoryview
    precision: int
    rows: memoryview
    lengths: memoryview
    neighbours: int
    guard: int
    stride: int = 1
    block: int = 1
    has_runs: bool = False


def _widened(short: Records) -> Records:
    records = np.zeros(len(short), RECORD)
    records[_SHORT_FIELDS] = short
    records["hit_doppler"] = np.nan
    return records


def _bytes(array: NDArray[Any], dtype: np.dtype[Any] | str) -> memoryview:
    return np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data


@dataclass(frozen=True)
class Entry:
    records: Records
    """Ordered by cell, as they stand after this entry."""
    given: Runs | Neighbours

    @property
    def size(self) -> int:
        """Roughly its bytes, in rows."""
        return max(len(self.given.rows), len(self.records))

    def encode(self) -> bytes:
        given, precision = self.given, self.given.rows.itemsize
        if isinstance(given, Runs):
            lengths, layout = _bytes(given.lengths, "<u2"), Layout(0, 0)
        else:
            lengths, layout = memoryview(b""), given.layout
        rows = _bytes(given.rows, f"<c{precision}")
        if has_runs := bool(self.records["hit_run"].any()):
            records = _bytes(self.records, RECORD)
        else:
            records = _bytes(self.records[_SHORT_FIELDS], _SHORT_RECORD)
        return msgspec.msgpack.encode(_Packed(records, precision, rows, lengths, *layout, has_runs))

    @classmethod
    def decode(cls, data: bytes, row_length: int) -> "Entry":
        packed = msgspec.msgpack.decode(data, type=_Packed)
        records = np.frombuffer(packed.records, RECORD if packed.has_runs else _SHORT_RECORD)
        records = records if packed.has_runs else _widened(records)
        rows = np.frombuffer(packed.rows, f"<c{packed.precision}").reshape(-1, row_length)
        if packed.neighbours:
            layout = Layout(packed.neighbours, packed.guard, packed.stride, packed.block)
            return cls(records, Neighbours(rows, layout))
        return cls(records, Runs(rows, np.frombuffer(packed.lengths, "<u2").astype(np.int64)))
