"""What one frame says for a target in each bin and cell.

The evidence is −ln of the share of clutter that has scored as high at that Doppler. In clutter it
is thus exponential with a mean of 1, whatever the estimator, the array and the sea.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from anmf.chain.lasting.lattice import BinLattice, Singles
from anmf.model.samples import Mask

# Contrasts are counted in steps that are even in their logarithm.
_STEPS, _LOWEST, _HIGHEST = 48, 0.25, 32.0
_STEP = math.log(_HIGHEST / _LOWEST) / _STEPS
# Until a bin has many samples, it is as if it had these of exponential noise too.
_PRIOR_SAMPLES = 16
_PRIOR = _PRIOR_SAMPLES * np.exp(-_LOWEST * np.exp(_STEP * np.arange(0.5, _STEPS)))
_OUTLIER = 5.0  # times a bin's mean power, which no sample adds more than


def output_power(statistic: Singles, dimension: int) -> Singles:
    """−(N − 1) ln(1 − T²), which is exponential with a mean of 1 for the ideal ANMF."""
    rest = np.maximum(1 - statistic * statistic, np.float32(1e-7))
    return np.asarray(np.float32(1 - dimension) * np.log(rest))


@dataclass(frozen=True)
class Ranks:
    """The scores of recent frames, without those of known targets."""

    power: Singles
    """(P,): the sum of each bin's output powers."""
    counts: Singles
    """(P, steps): how many of each bin's contrasts fell in each step."""

    @classmethod
    def empty(cls, bins: int) -> Self:
        return cls(np.zeros(bins, np.float32), np.zeros((bins, _STEPS), np.float32))

    def steps(self, power: Singles, lattice: BinLattice) -> NDArray[np.intp]:
        """Each power's contrast with the bins around it, as its place in the flattened `counts`.

        A spike of clutter raises a band of Dopplers, where a target raises one.
        """
        relative = power / self.mean_power()
        contrast = relative / np.maximum(lattice.ring @ relative, 1)
        np.clip(contrast, _LOWEST, 0.999 * _HIGHEST, out=contrast)
        step = np.log(contrast, out=contrast) / np.float32(_STEP)
        step += np.arange(len(step), dtype=np.float32)[:, np.newaxis] * _STEPS
        step += np.float32(1e-3 - math.log(_LOWEST) / _STEP)
        return np.asarray(step, np.intp)

    def evidence(self, lattice: BinLattice) -> Singles:
        """For each place in the flattened `counts`."""
        counts = lattice.alike @ self.counts
        above = counts[:, ::-1].cumsum(axis=1)[:, ::-1]
        # With half a sample more, a contrast beyond all others is no rarer than they can show.
        share = (above - counts / 2 + _PRIOR + 0.5) / (above[:, :1] + _PRIOR_SAMPLES + 0.5)
        return np.asarray(-np.log(share), np.float32).ravel()

    def after(self, power: Singles, steps: NDArray[np.intp], clutter: Mask, kept: float) -> Self:
        """With one more frame's `clutter`, and this share of what was there."""
        limited = np.minimum(power, _OUTLIER * self.mean_power())
        counts = np.bincount(steps[clutter], minlength=self.counts.size).astype(np.float32)
        return type(self)(
            kept * self.power + (limited * clutter).sum(axis=1),
            kept * self.counts + counts.reshape(self.counts.shape),
        )

    def mean_power(self) -> Singles:
        """(P, 1)."""
        samples = self.counts.sum(axis=1)
        usual = (self.power.sum() + 1) / (samples.sum() + 1)
        mean = (self.power + _PRIOR_SAMPLES * usual) / (samples + _PRIOR_SAMPLES)
        return np.asarray(mean[:, np.newaxis], np.float32)
