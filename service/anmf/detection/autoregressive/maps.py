"""The statistic and the threshold of the bins that hold no peak, and the screen for peaks."""

import math

import numpy as np
from numpy.typing import NDArray

from anmf.detection.autoregressive.levels import Calibration, level_variance
from anmf.detection.autoregressive.null_distribution import critical_ratio
from anmf.detection.autoregressive.workspace import FINE, Spectra
from anmf.detection.compiler import kernel
from anmf.detection.linalg.simd import WIDTH, larger, load, store
from anmf.model.samples import Floats

# A peak that crosses has this much of its threshold on the grids, if the level is known exactly.
_SCREEN_MARGIN = 0.7
# The level may dip between two points, by more if it is less sure: by (1 + ratio · s₂/2) to this.
_DIP_POWER = 0.7


@kernel
def fill_thresholds(
    spectra: Spectra, calibration: Calibration, pfa: float, s1: float, extent: float
) -> float:
    """Fill the thresholds and the screen. Return the least ratio that crosses."""
    coarse, points = spectra.coarse, len(spectra.squares) - 1
    s2 = level_variance(calibration, 0.0, 0.0)
    widest = level_variance(calibration, 1.0, calibration.unevenness)
    in_noise = critical_ratio(pfa, s1, s2, extent)
    rise = critical_ratio(pfa, s1, widest, extent) - in_noise if widest > s2 else 0.0
    screen = _SCREEN_MARGIN * in_noise / (1 + in_noise * s2 / 2) ** _DIP_POWER
    for f in range(0, points, WIDTH):
        odds = load(coarse.level, f) / (1.0 - load(coarse.level, f))
        store(coarse.threshold, f, odds * (in_noise + load(coarse.clutter_share, f) * rise))
        store(coarse.screen, f, 1.0 + 1.0 / (screen * odds))
    coarse.screen[points] = coarse.screen[0]
    for f in range(points):
        inverse = max(coarse.screen[f], coarse.screen[f + 1])
        for k in range(FINE):
            spectra.fine.inverse_screen[np.uint64(FINE * f + k)] = inverse
    return in_noise


@kernel
def fill_maps(
    spectra: Spectra, bins: NDArray[np.void], blend: float, statistic: Floats, threshold: Floats
) -> None:
    """The highest of `fine.square` in each bin, as T. It is held at or below the threshold."""
    fine, points, width = spectra.fine, len(spectra.fine.gain), bins[0].points
    for f in range(0, width, WIDTH):
        store(fine.square, points + f, load(fine.square, f))
    for f in range(0, points, WIDTH):
        highest = load(fine.square, f)
        for k in range(1, width):
            highest = larger(load(fine.square, f + k), highest)
        store(fine.highest, f, highest)
    for m in range(len(statistic)):
        statistic[m] = fine.highest[np.uint64(bins[m].first_fine)]
        threshold[m] = spectra.coarse.threshold[np.uint64(bins[m].nearest_coarse)]
    for m in range(len(statistic)):
        odds = np.float32(blend * threshold[m])
        limit = math.sqrt(odds / (np.float32(1) + odds))
        statistic[m], threshold[m] = min(math.sqrt(np.float32(statistic[m])), limit), limit
