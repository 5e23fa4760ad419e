"""The bins in which a channel's evidence is added up, and how they lie to each other."""

from typing import NamedTuple

import numpy as np

from anmf.chain.plots.axes import bank_frequencies
from anmf.config.channel import ChannelConfig
from anmf.detection.integration.tables import SumBins, Weights
from anmf.model.grid import wrapped
from anmf.model.samples import Floats, Mask

# Distances are in resolution cells of 1/pulses and 1/elements cycles.
_SAME_BIN = 0.76
# A path moves a distance d between frames with odds of exp(−1.5 d) against staying, up to 2.5.
_SWAY_DECAY, _FARTHEST_SWAY = 1.5, 2.5
# Beyond a tone's main lobe, and within the width of a spike of sea clutter.
_RING = 1.5, 6.5
_FEWEST_IN_RING = 4
# Clutter is taken to be alike over this share of the band, and over one resolution cell at least.
_ALIKE_CYCLES = 1 / 32


class ChannelBins(NamedTuple):
    bins: SumBins
    resolution: Floats
    """(2,): in cycles an element and cycles a pulse."""
    vectors_a_bin: float
    cells_a_second: Floats
    """How fast a target in each bin moves in range, or 0 if that is not known."""

    @classmethod
    def of(cls, config: ChannelConfig) -> "ChannelBins":
        frequency, extents = bank_frequencies(config.steering, config.dimension)
        members = _pooled(_distances(frequency, extents), ~config.notched_vectors)
        first = frequency[members.argmax(axis=1)]
        offsets = np.nan_to_num(wrapped(frequency - first[:, np.newaxis]))
        frequency = wrapped(first + (_averaging(members)[..., np.newaxis] * offsets).sum(axis=1))

        distance = _distances(frequency, extents)
        sway = (distance < _FARTHEST_SWAY) * np.exp(-_SWAY_DECAY * distance)
        ring = (distance > _RING[0]) & (distance < _RING[1])
        ring &= ring.sum(axis=1, keepdims=True) >= _FEWEST_IN_RING
        deviations = distance / max(_ALIKE_CYCLES * extents.max(), 1)
        alike = (deviations < 3) * np.exp(-(np.minimum(deviations, 3) ** 2) / 2)
        others = map(Weights.of, (_averaging(sway), _averaging(ring), alike))
        bins = SumBins(Weights.of(members), np.ascontiguousarray(frequency), *others)
        speeds = _cells_a_second(config) * np.nan_to_num(frequency[:, 1])
        return cls(bins, 1 / extents, config.tested_vectors / len(members), speeds)


def _distances(frequency: Floats, extents: Floats) -> Floats:
    """Vectors that have no frequency, or not the same kind, are far apart."""
    unknown = np.isnan(frequency)
    apart = np.nan_to_num(wrapped(frequency[:, np.newaxis] - frequency)) * extents
    related = (unknown[:, np.newaxis] == unknown).all(axis=2) & ~unknown.all(axis=1)
    distance = np.where(related, np.hypot(apart[..., 0], apart[..., 1]), np.inf)
    np.fill_diagonal(distance, 0)
    return distance


def _pooled(distance: Floats, tested: Mask) -> Mask:
    """bins × bank. In the bank's order, a vector in no bin starts one, with the free ones by it."""
    free, members = tested.copy(), []
    for vector in range(len(distance)):
        if free[vector]:
            members.append(free & (distance[vector] < _SAME_BIN))
            free &= ~members[-1]
    return np.array(members)


def _averaging(weights: Floats | Mask) -> Floats:
    return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1))


def _cells_a_second(config: ChannelConfig) -> float:
    """At a Doppler of one cycle a pulse."""
    geometry = config.geometry
    if not (geometry and geometry.range_step_m):
        return 0.0
    return min(max(geometry.cycle_mps / geometry.range_step_m, -1e30), 1e30)
