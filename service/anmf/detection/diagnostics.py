"""Views of one window, for people."""

import numpy as np
from numpy.typing import ArrayLike

from anmf.detection.estimators import ESTIMATORS
from anmf.detection.library import design
from anmf.detection.linalg.matrices import Reals
from anmf.detection.shrinkage.loading_grid import LEAST_K, LEAST_LOADING
from anmf.model.options import Estimator
from anmf.model.samples import as_samples


def window_eigenvalues(secondary: ArrayLike) -> Reals:
    """The eigenvalues of the sample covariance of a window (n, N): descending, with mean 1."""
    window = as_samples("secondary", secondary, {2: "(n, N)"}).astype(np.complex128)
    eigenvalues = np.zeros(window.shape[1])
    if window.any():
        parts = window.view(np.float64)
        parts /= np.abs(parts).max()
        powers = np.linalg.svd(window, compute_uv=False) ** 2
        eigenvalues[: len(powers)] = powers * len(eigenvalues) / powers.sum()
    return eigenvalues


def gain_curve(
    secondary: ArrayLike, steering: ArrayLike, *, estimator: Estimator = "rte", points: int = 40
) -> tuple[Reals, Reals]:
    """f̂(ρ) of a window (n, N), over the range that the design searches.

    Returns up to `points` rising values of ρ, and f̂ shaped (values, M).
    """
    window = as_samples("secondary", secondary, {2: "(n, N)"})
    best = design(window, steering, estimator=estimator)
    best.check()
    dimension, count = window.shape[1], int(best.count[0])
    # The sample eigenvalues say where tr H moves, so that the points follow the curve's bends.
    eigenvalues = window_eigenvalues(window)
    loadings = np.geomspace(LEAST_LOADING, 1e3 * dimension, 600)
    traces = (eigenvalues / (eigenvalues + loadings[:, np.newaxis])).sum(axis=1)
    allowed = traces <= min((1 - LEAST_K) * count, traces[0] - 0.02)
    rhos = ESTIMATORS[estimator].rho_of(loadings, traces, dimension)
    least = best.rho.min() or 1  # zero is an estimator that chose no shrinkage
    low, high = float(min(rhos[allowed][0], least)), max(0.999, float(best.rho.max()))
    odds = np.geomspace(low / (1 - low), high / (1 - high), points)
    fits = [design(window, steering, estimator=estimator, rho=x) for x in odds / (1 + odds)]
    fitted = [fit for fit in fits if not fit.status[0]]
    return np.array([fit.rho[0, 0] for fit in fitted]), np.array([fit.gain[0] for fit in fitted])
