"""The bins in which evidence is added up: about one for each resolution cell of the bank."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from anmf.chain.plots.axes import bank_frequencies
from anmf.config.channel import ChannelConfig
from anmf.model.grid import wrapped
from anmf.model.samples import Floats, Integers

Singles = NDArray[np.float32]

# Distances are in resolution cells of 1/pulses and 1/elements cycles.
_SAME_BIN = 0.76
# A path moves a distance d between frames with odds of exp(−1.5 d) against staying.
_SWAY_DECAY = 1.5
_NEAR = 2.5
# Beyond a tone's main lobe, and within the width of a spike of sea clutter.
_RING = 1.5, 6.5
_FEWEST_IN_RING = 4
# Clutter is taken to be alike over this share of the band, and over one resolution cell at least.
_ALIKE_CYCLES = 1 / 32


@dataclass(frozen=True, eq=False)
class BinLattice:
    """P bins. The matrices are (P, P), and act on maps of bins × cells."""

    vectors: Integers
    """(P, K): the bank vectors of each bin. A bin with fewer repeats one."""
    frequency: Floats
    """(P, 2): cycles an element and cycles a pulse, or NaN."""
    resolution: Floats
    """(2,): in those cycles."""
    sway: Singles
    """The chance that a path comes from each bin."""
    ring: Singles
    """The mean over the bins around each, or zero if there are too few."""
    alike: Singles
    """What a sample from each bin counts for in the statistics of another."""
    near: Integers
    """(P, J): the bins that hold the same lasting target. A bin with fewer repeats itself."""

    @classmethod
    def of(cls, config: ChannelConfig) -> Self:
        tested = np.flatnonzero(~config.notched_vectors)
        frequency, extents = bank_frequencies(config.steering, config.dimension)
        vectors = tested[_pooled(_distances(frequency[tested], extents))]
        first = frequency[vectors[:, 0]]
        frequency = first + wrapped(frequency[vectors] - first[:, np.newaxis]).mean(axis=1)
        distance = _distances(frequency, extents)
        near, ring = distance < _NEAR, (distance > _RING[0]) & (distance < _RING[1])
        ring &= ring.sum(axis=1, keepdims=True) >= _FEWEST_IN_RING
        sway = near * np.exp(-_SWAY_DECAY * np.minimum(distance, _NEAR))
        deviations = distance / max(_ALIKE_CYCLES * extents.max(), 1)
        alike = (deviations < 3) * np.exp(-(np.minimum(deviations, 3) ** 2) / 2)
        matrices = _averaging(sway), _averaging(ring), alike.astype(np.float32)
        return cls(vectors, wrapped(frequency), 1 / extents, *matrices, _listed(near))

    def __len__(self) -> int:
        return len(self.vectors)

    def highest(self, statistic: Floats) -> Singles:
        """From cells × bank to bins × cells."""
        by_vector = statistic.T.astype(np.float32, order="C")
        return np.asarray(by_vector[self.vectors.T].max(axis=0))


def _distances(frequency: Floats, extents: Floats) -> Floats:
    """Vectors that have no frequency, or not the same kind, are far apart."""
    unknown = np.isnan(frequency)
    apart = np.nan_to_num(wrapped(frequency[:, np.newaxis] - frequency)) * extents
    related = (unknown[:, np.newaxis] == unknown).all(axis=2) & ~unknown.all(axis=1)
    distance = np.where(related, np.hypot(apart[..., 0], apart[..., 1]), np.inf)
    np.fill_diagonal(distance, 0)
    return distance


def _pooled(distance: Floats) -> Integers:
    """In the bank's order, a vector that is in no bin starts one, with the free ones beside it."""
    free, members = np.ones(len(distance), bool), []
    for vector in range(len(distance)):
        if free[vector]:
            members.append(free & (distance[vector] < _SAME_BIN))
            free &= ~members[-1]
    return _listed(np.array(members))


def _listed(chosen: NDArray[np.bool_]) -> Integers:
    """The chosen columns of each row, repeated until the rows are equally long."""
    width = chosen.sum(axis=1).max()
    return np.array([np.resize(np.flatnonzero(row), width) for row in chosen])


def _averaging(weights: Floats | NDArray[np.bool_]) -> Singles:
    return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1), np.float32)
