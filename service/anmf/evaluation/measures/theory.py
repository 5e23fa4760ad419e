"""Closed forms that need no simulation."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.optimize import brentq, minimize_scalar

from anmf.evaluation.simulation.clutter import Complexes, Texture

_RHO_LOGITS = np.linspace(-16, 10, 53)
_CERTAIN_NONCENTRALITY = 1e4  # detection is certain above it, and SciPy's series is slow


class Limit(NamedTuple):
    """The RSCM at one ρ, as N and n grow together."""

    rho: float
    gain: float  # f, the output signal-to-clutter ratio for a target of amplitude 1/√N
    sigma: float  # the Rayleigh scale of √N·T without a target


def limit_at(covariance: Complexes, steering: Complexes, window: int, rho: float) -> Limit:
    """The deterministic equivalents.

    With c = N/n, m the root of 1/m = ρ + c(1−ρ) tr(CQ)/N and Q = (I + (1−ρ)mC)⁻¹:

        leak = pᴴCQ²p / (1 − c (1−ρ)² m² tr(C²Q²)/N)
        f = (pᴴQp)² / (N leak),    σ² = N leak / (2 pᴴQp tr(CQ))
    """
    powers, axes = np.linalg.eigh(covariance)
    weights = np.abs(steering.conj() @ axes) ** 2
    data = (1 - rho) * powers

    def residual(m: float) -> float:
        return float(rho * m + np.sum(m * data / (1 + m * data)) / window - 1)

    m = brentq(residual, 0, 1 / rho)
    q = 1 / (1 + m * data)
    leak = weights @ (powers * q**2) / (1 - np.sum((m * data * q) ** 2) / window)
    matched = weights @ q
    variance = leak / (2 * matched * np.mean(powers * q))
    return Limit(rho, float(matched**2 / (len(powers) * leak)), float(np.sqrt(variance)))


def best_limit(covariance: Complexes, steering: Complexes, window: int) -> Limit:
    """At the ρ that maximises f. In the limit the RTE is an RSCM, so it has the same best f."""

    def at(logit: float) -> Limit:
        return limit_at(covariance, steering, window, float(special.expit(logit)))

    start = max(_RHO_LOGITS, key=lambda logit: at(logit).gain)
    bounds = (start - 0.5, start + 0.5)
    return at(minimize_scalar(lambda logit: -at(logit).gain, bounds=bounds, method="bounded").x)


def limiting_detection_probability(
    gain: float, amplitude: float, pfa: float, texture: Texture
) -> float:
    """The mean over the texture of Marcum's Q₁(a √(2f/τ), √(−2 ln η)), for y = (a/√N) p + x."""
    powers, weights = texture.quadrature()
    noncentrality = 2 * gain * amplitude**2 / powers
    doubtful = noncentrality < _CERTAIN_NONCENTRALITY
    missed = stats.ncx2.cdf(-2 * np.log(pfa), 2, noncentrality[doubtful])
    return float(1 - weights[doubtful] @ missed)


def unregularised_threshold(pfa: float, dimension: int, window: int) -> float:
    """The exact threshold of the ANMF on the sample covariance, in Gaussian clutter with n ≥ N."""
    spare = window - dimension + 1

    def excess(t: float) -> float:
        return float((1 - t) ** spare * special.hyp2f1(spare + 1, spare, window + 1, t) - pfa)

    return float(np.sqrt(brentq(excess, 0, 1 - 1e-6)))


def known_covariance_threshold(pfa: float, dimension: int) -> float:
    """The exact threshold when Ĉ = C, from P = (1 − T²)^(N−1)."""
    return float(np.sqrt(-np.expm1(np.log(pfa) / (dimension - 1))))
