"""Training windows that share their rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from anmf.model.samples import Integers, Samples

NO_ROW = -1


@dataclass(frozen=True)
class Windows:
    """A row that trains many cells is held once, and each window lists the rows that it has."""

    rows: Samples
    """(R, N), finite and C-contiguous, with R of 1 or more."""
    index: NDArray[np.int32]
    """(cells, n): places in `rows`, the newest last, or `NO_ROW`. A zero row counts as none."""

    @classmethod
    def of(cls, secondary: Samples) -> Self:
        """From an array (cells, n, N), which is not copied."""
        cells, length, dimension = secondary.shape
        index = np.arange(cells * length, dtype=np.int32).reshape(cells, length)
        return cls(secondary.reshape(-1, dimension), index)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.index), self.index.shape[1], self.rows.shape[1]

    def gather(self, cells: slice | Integers = slice(None)) -> Samples:
        """The windows of some cells as a new array (cells, n, N), with zeros for missing rows."""
        index = self.index[cells]
        windows = self.rows.take(index, axis=0)
        if index.min(initial=0) == NO_ROW:
            windows[index == NO_ROW] = 0
        return windows

    def take(self, cells: slice | Integers) -> Self:
        """Some cells alone, with a copy of just their rows."""
        used, index = self.rows_of(cells)
        return type(self)(self.rows[used], index)

    def distinct(self) -> tuple[Self, Integers]:
        """Without the windows that repeat the one before, and each cell's place among the rest."""
        differs = np.r_[True, (self.index[1:] != self.index[:-1]).any(axis=1)]
        return type(self)(self.rows, self.index[differs]), differs.cumsum() - 1

    def in_use(self) -> Integers:
        """The places of the rows in use, the newest first, however `rows` is laid out."""
        met = self.index[:, ::-1].T.ravel()
        met = met[met != NO_ROW]
        first = np.full(len(self.rows), len(met))
        np.minimum.at(first, met, np.arange(len(met)))
        return np.asarray(met[np.sort(first[first < len(met)])], np.int64)

    def rows_of(self, cells: slice | Integers) -> tuple[Integers, NDArray[np.int32]]:
        """The places of the rows that some cells have, and those cells' index into them."""
        index = self.index[cells]
        used, places = np.unique(np.maximum(index, 0), return_inverse=True)
        places = np.where(index == NO_ROW, NO_ROW, places.reshape(index.shape))
        return used.astype(np.int64), places.astype(np.int32)
