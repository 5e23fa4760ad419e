"""How high the sums of clutter alone peak, as measured on the channel's own frames.

Spikes last for many frames, so no formula for independent frames holds. Each bin's sums are put on
one scale, the *height* y = (S − mean) / deviation, where only sums over the mean count in the
deviation. The peaks of all bins are then counted by height. Beyond the heights that are passed
often, their rate is continued as exp(A − B·yᵏ), with the k of noise.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from anmf.chain.lasting.candidates import FollowedPeaks
from anmf.chain.lasting.lattice import BinLattice, Singles
from anmf.model.samples import Floats, Mask

LOWEST_PEAK = 1.0
_HEIGHTS = LOWEST_PEAK + np.arange(96) / 6
# No sum adds more than this height to a bin's statistics, so that a target cannot hide itself.
_OUTLIER = 5.0
# A bin's statistics include this many samples of the average bin, for each frame of memory.
_PRIOR_SAMPLES = 16
# The rate is measured down to this many peaks a frame, which a few weak targets do not make up, and
# to this many in all for each frame of memory. In a small frame it is measured at the last rate.
_PEAKS_A_FRAME, _PEAKS_IN_ALL, _HIGHEST_RATE = 2.0, 8.0, 5e-4
_FEWEST_PEAKS = 2.0


class Scale(NamedTuple):
    """Each is (P, 1)."""

    mean: Singles
    deviation: Singles

    def heights(self, sums: Singles) -> Singles:
        return (sums - self.mean) / self.deviation

    def sums(self, height: float) -> Singles:
        return self.mean + np.float32(height) * self.deviation


@dataclass(frozen=True)
class SumMoments:
    """The sums of recent frames, without those of known targets."""

    totals: Singles
    """(P, 3): each bin's samples, their total, and that of their squared excess over the mean."""

    @classmethod
    def empty(cls, bins: int) -> Self:
        return cls(np.zeros((bins, 3), np.float32))

    def scale(self, sums: Singles, tested: Mask, lattice: BinLattice, memory: int) -> Scale:
        """With nothing learnt, that of these `sums` in the cells that were `tested`."""
        overall = self.totals.sum(axis=0)
        if not overall[0]:
            middle, upper = np.quantile(sums[:, tested], [0.5, 0.84]).tolist()
            overall = np.array([1, middle, (upper - middle) ** 2 / 2], np.float32)
        pooled = lattice.alike @ self.totals + _PRIOR_SAMPLES * memory * overall / overall[0]
        mean, variance = (pooled[:, 1:] / pooled[:, :1]).T[..., np.newaxis]
        return Scale(mean, np.sqrt(variance + 1e-6))

    def after(self, heights: Singles, scale: Scale, clutter: Mask, kept: float) -> Self:
        heights = np.minimum(heights, _OUTLIER) * clutter
        samples, total = np.count_nonzero(clutter, axis=1), heights.sum(axis=1)
        excess = np.maximum(heights, 0, out=heights)
        mean, deviation = scale.mean[:, 0], scale.deviation[:, 0]
        totals = kept * self.totals
        totals[:, 0] += samples
        totals[:, 1] += samples * mean + total * deviation
        totals[:, 2] += np.vecdot(excess, excess) * deviation**2
        return type(self)(totals)


class Tail(NamedTuple):
    """The rate of peaks over each height, in one bin and cell of one frame."""

    heights: Floats
    log_rates: Floats
    measured_to: float
    """The height beyond which the rate is continued."""

    def rate(self, heights: Singles) -> Floats:
        return np.asarray(np.exp(np.interp(heights, self.heights, self.log_rates)))

    def height(self, rate: float) -> float:
        return float(np.interp(-math.log(rate), -self.log_rates, self.heights))


@dataclass(frozen=True)
class PeakCounts:
    """The peaks of recent frames, without those of known targets."""

    counts: Singles
    """By height."""
    places: float
    """The bins × cells × frames that they were found in."""

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros(len(_HEIGHTS), np.float32), 0.0)

    def after(self, low: Singles, spikes: FollowedPeaks, clutter: Mask, kept: float) -> Self:
        """With a frame's `low` peaks, and the high ones that have ended, at their mean heights."""
        heights = np.concatenate((low, spikes.high_total / spikes.high_frames))
        frames = np.concatenate((np.ones(len(low)), spikes.high_frames))
        steps = np.maximum(_HEIGHTS.searchsorted(heights, side="right") - 1, 0)
        counts = kept * self.counts + np.bincount(steps, frames, len(_HEIGHTS)).astype(np.float32)
        return type(self)(counts, kept * self.places + int(np.count_nonzero(clutter)))

    def tail(self, places_a_frame: int, memory: int) -> Tail | None:
        """None while there are too few peaks to tell."""
        above = self.counts[::-1].cumsum(dtype=np.float64)[::-1]
        peaks = max(_PEAKS_A_FRAME * self.places / places_a_frame, _PEAKS_IN_ALL * memory)
        peaks = min(peaks, _HIGHEST_RATE * self.places, above.item(0) / 10)
        if peaks < _FEWEST_PEAKS:
            return None
        log_counts = np.log(above + 0.5 * np.exp(-_HEIGHTS))
        low, high = np.interp(-np.log([10 * peaks, peaks]), -log_counts, _HEIGHTS).tolist()
        power = 1.5 - 0.6 / memory  # k: 1 for one exponential term, and more for a sum of many
        # The slope is taken to be gentler by its own error.
        slope = math.log(10) / max(high**power - low**power, 0.1) / (1 + peaks**-0.5)
        measured, beyond = high > _HEIGHTS, high * np.geomspace(1, 30, 64)
        continued = math.log(peaks) - slope * (beyond**power - high**power)
        log_counts = np.concatenate((log_counts[measured], continued))
        return Tail(
            np.concatenate((_HEIGHTS[measured], beyond)), log_counts - math.log(self.places), high
        )
