"""The primary's power at the Dopplers that hold no clutter.

T² is relative to the whole whitened row, so the level fits it only if the clutter stands as far
over the noise as it did in training. Beside a clutter edge, or between spikes, it does not. A row
of noise alone then has nothing in the filter's notch, and T² rises at every other Doppler.

So outside the clutter the threshold also follows r, the primary's own T² over the level, averaged
over that *noise band*. It has the sampling variance σ², and its true value varies by v from row to
row. It gets the weight w = v/(v + σ²), and adds w·σ² to s₁. With w = 1 the test is an ANMF within
the band alone.
"""

from typing import NamedTuple

import numpy as np

from anmf.detection.autoregressive.levels import Calibration
from anmf.detection.autoregressive.workspace import FINE, Spectra
from anmf.detection.compiler import kernel
from anmf.detection.linalg.simd import WIDTH, load, store, zeros_like

_LEAST_WIDTH = 2.5  # resolution cells
_LEAST_RATIO = 0.5  # the screen for peaks lets through few that a lower one would pass


class NoiseBand(NamedTuple):
    weight: float
    """w, which is 0 if there is no band to speak of."""
    variance: float
    """w·σ²."""
    width: float
    """The sum of `in_band` over the resolution cells."""
    energy: float
    """The like sum of the primary's output power over the level, without its tones."""


@kernel
def in_band(share: float) -> float:
    """How much a Doppler with this clutter share counts."""
    return (1 - share) ** 2


@kernel
def measure_band(spectra: Spectra, calibration: Calibration, size: int, rest: float) -> NoiseBand:
    """`rest` is the energy behind `fine.square`."""
    coarse, by_row, points = spectra.coarse, spectra.by_row, len(spectra.squares) - 1
    summed, squared, own = 0.0, 1e-30, 0.0
    for f in range(points):
        part = in_band(np.float64(coarse.clutter_share[f]))
        coarse.in_band[f] = part / coarse.level[f]
        summed += part
        squared += part * part
        own += coarse.in_band[f] * spectra.fine.square[np.uint64(FINE * f)]
    step = size / points
    # Dividing by a level that is an estimate raises a new row's mean, but not a training row's.
    width, energy = summed * step, own * step * rest * (1 - calibration.sampling)
    for i in range(0, calibration.rows, WIDTH):
        ratios = zeros_like(spectra.squares)
        for f in range(points):
            ratios += coarse.in_band[f] * load(spectra.squares, f, i)
        store(by_row.band_ratio, i, ratios * (1 / max(summed, 1e-30)))

    weight = sampling = 0.0
    if width > _LEAST_WIDTH:
        freedom, spread = step * summed**2 / squared, 0.0
        for i in range(calibration.rows):
            spread += by_row.even_weight[i] * (by_row.band_ratio[i] - 1) ** 2
        excess = max(spread - (1 / freedom - 1 / size), 0.0)
        sampling = max(1 / (freedom - 1) - 1 / (size - 1), 1e-9)
        weight = excess / (excess + sampling)
    return NoiseBand(weight, weight * sampling, width, energy)


@kernel
def band_ratio(band: NoiseBand, energy: float, width: float, whole: float) -> float:
    """1 + w(r − 1), for the band's `energy` and `width` as the tones leave them.

    `whole` is the energy that a row would have at the power of what the tones leave.
    """
    return max(1 + band.weight * (energy / (max(width, 1.0) * whole) - 1), _LEAST_RATIO)
