"""The peaks of the sums, and the places around them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anmf.chain.lasting.lattice import BinLattice, Singles
from anmf.model.samples import Integers, Mask


class Places(NamedTuple):
    bin: Integers
    cell: Integers

    def take(self, chosen: Integers | Mask) -> "Places":
        return Places(self.bin[chosen], self.cell[chosen])


def highest_nearby(sums: Singles, lattice: BinLattice, reach: int) -> Mask:
    """Where no sum is higher within `reach` cells and the bins that are near."""
    in_range = sums.copy()
    for step in range(1, reach + 1):
        np.maximum(in_range[:, step:], sums[:, :-step], out=in_range[:, step:])
        np.maximum(in_range[:, :-step], sums[:, step:], out=in_range[:, :-step])
    return np.asarray(sums >= in_range[lattice.near.T].max(axis=0))


def around(
    bins: Integers, cell: Integers, reach: int, cells: int
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """An index (K, J, 2 × reach + 1) into a map, for K lists of `bins` and the cells around."""
    nearby = cell[:, np.newaxis] + np.arange(-reach, reach + 1)
    return bins[..., np.newaxis], np.minimum(np.maximum(nearby, 0), cells - 1)[:, np.newaxis]


def raised_by(peaks: Places, lattice: BinLattice, reach: int, cells: int) -> Mask:
    """The places whose paths may lead to these peaks. They lie twice as far as a peak covers."""
    raised = np.zeros((len(lattice), cells), bool)
    if len(peaks.bin):
        bins = lattice.near[lattice.near[peaks.bin]].reshape(len(peaks.bin), -1)
        raised[around(bins, peaks.cell, 2 * reach, cells)] = True
    return raised
