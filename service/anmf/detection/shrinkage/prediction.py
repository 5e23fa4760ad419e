"""The shrinkage estimators' predicted probability of detection."""

import math

import numpy as np
from scipy import special

from anmf.detection.linalg.matrices import Reals
from anmf.detection.prediction import mean_marcum_q, textures
from anmf.detection.shrinkage.decisions import leverage_traces
from anmf.detection.shrinkage.fits import DISTINCT, GAIN, LARGEST_T2, SEARCHED, SIGMA, Fits
from anmf.errors import InvalidInputError
from anmf.model.options import ThresholdRule

_QUANTILES = (np.arange(48) + 0.5) / 48  # of the leverage


def detection_probability(
    fits: Fits,
    cell: int,
    vector: int,
    powers: Reals,
    scr_db: float,
    threshold: float,
    rule: ThresholdRule,
) -> float:
    """The chance that a steady target passes `threshold` in clutter like the window's.

    `powers` has each snapshot's leave-one-out xᴴĈ⁻¹x, up to a scale. The asymptotic rule gets the
    paper's prediction, and the calibrated one its own.
    """
    if math.isnan(scr_db):
        raise InvalidInputError("invalid_option", "scr_db is NaN; expected a number of decibels")
    row, fit = fits.table[cell, vector], fits.fit_of[cell, vector]
    squared = threshold**2 / row[LARGEST_T2]
    if squared >= 1:
        return 0.0
    ratios, n = fits.ratios[fit].astype(np.float64), fits.parameters[fit, DISTINCT]
    h = ratios / (1 + ratios)
    texture = textures(powers, h.sum() ** 2 / (h @ h))[:, np.newaxis]
    output_ratio = len(h) * 10 ** (min(scr_db, 300) / 10) * row[GAIN] / texture
    if rule == "asymptotic":
        return mean_marcum_q(2 * output_ratio, len(h) * (threshold / row[SIGMA]) ** 2)

    # The target adds to the residual alone, so Marcum's Q is averaged over the leverage g. That
    # is taken for a scaled beta variable, as if G had `rank` equal eigenvalues.
    trace, squares, s1 = leverage_traces(fits, cell, vector)
    rank = min(trace**2 / squares, n)
    leverage = trace / rank * special.betaincinv(rank, n + 1 - rank, _QUANTILES) * (n + 1) / n
    leverage = np.minimum(leverage, 1)
    optimism = 1 + fits.parameters[fit, SEARCHED] / (n - trace)  # at its typical size
    signal = output_ratio * (1 - leverage) * n * (n - trace) / (n - h.sum()) ** 2 / optimism
    level = squared / (1 - squared) * leverage * (n - trace) / (s1 * optimism)
    return mean_marcum_q(2 * signal, 2 * level)
