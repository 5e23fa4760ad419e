"""The statistic and the threshold of the bins that hold no peak, and the screen for peaks."""

import math

import numpy as np

from anmf.detection.autoregressive.levels import Calibration, level_variance
from anmf.detection.autoregressive.null_distribution import critical_ratio
from anmf.detection.autoregressive.registers import WIDTH, larger, load, store
from anmf.detection.autoregressive.spectra import (
    HIGHEST,
    INVERSE_SCREEN,
    LEVEL,
    SCREEN,
    SHARE,
    SQUARE,
    THRESHOLD,
)
from anmf.detection.autoregressive.workspace import FINE, Spectra
from anmf.detection.compiler import kernel
from anmf.model.samples import Floats, Integers

# A peak that crosses has this much of its threshold on the grids, if the level is known exactly.
_SCREEN_MARGIN = 0.7
# The level may dip between two points, by more if it is less sure: by (1 + ratio · s₂/2) to this.
_DIP_POWER = 0.7


@kernel
def fill_thresholds(
    spectra: Spectra, calibration: Calibration, pfa: float, s1: float, extent: float
) -> float:
    """Fill THRESHOLD, as T²/(1 − T²), and INVERSE_SCREEN. Return the least ratio that crosses."""
    coarse, points = spectra.coarse, len(spectra.squares) - 1
    s2 = level_variance(calibration, 0.0, 0.0)
    widest = level_variance(calibration, 1.0, calibration.unevenness)
    in_noise = critical_ratio(pfa, s1, s2, extent)
    rise = critical_ratio(pfa, s1, widest, extent) - in_noise if widest > s2 else 0.0
    screen = _SCREEN_MARGIN * in_noise / (1 + in_noise * s2 / 2) ** _DIP_POWER
    for f in range(0, points, WIDTH):
        odds = load(coarse, LEVEL, f) / (1.0 - load(coarse, LEVEL, f))
        store(coarse, THRESHOLD, f, odds * (in_noise + load(coarse, SHARE, f) * rise))
        store(coarse, SCREEN, f, 1.0 + 1.0 / (screen * odds))
    coarse[SCREEN, points] = coarse[SCREEN, 0]
    for f in range(points):
        inverse = max(coarse[SCREEN, f], coarse[SCREEN, f + 1])
        for k in range(FINE):
            spectra.fine[INVERSE_SCREEN, np.uint64(FINE * f + k)] = inverse
    return in_noise


@kernel
def fill_maps(
    spectra: Spectra, places: Integers, blend: float, statistic: Floats, threshold: Floats
) -> None:
    """The highest of SQUARE in each bin, as T. It is held at or below the threshold."""
    fine, points, width = spectra.fine, len(spectra.gain), places[2, 0]
    for f in range(0, width, WIDTH):
        store(fine, SQUARE, points + f, load(fine, SQUARE, f))
    for f in range(0, points, WIDTH):
        highest = load(fine, SQUARE, f)
        for k in range(1, width):
            highest = larger(load(fine, SQUARE, f + k), highest)
        store(fine, HIGHEST, f, highest)
    for m in range(len(statistic)):
        statistic[m] = fine[HIGHEST, np.uint64(places[0, m])]
        threshold[m] = spectra.coarse[THRESHOLD, np.uint64(places[1, m])]
    for m in range(len(statistic)):
        odds = np.float32(blend * threshold[m])
        limit = math.sqrt(odds / (np.float32(1) + odds))
        statistic[m], threshold[m] = min(math.sqrt(np.float32(statistic[m])), limit), limit
