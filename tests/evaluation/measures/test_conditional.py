import numpy as np
import pytest

from anmf.evaluation.measures.conditional import Mismatch
from anmf.evaluation.simulation import clutter

DIMENSION = 8
STEERING = np.exp(2j * np.pi * 0.2 * np.arange(DIMENSION))
COVARIANCES = {
    "toeplitz": clutter.exponential_covariance(DIMENSION, correlation=0.96, doppler=-0.25),
    "jammers": clutter.jammer_covariance(DIMENSION, frequencies=[-0.3, 0.1], jnr_db=60),
}


def loaded_estimates(covariance, windows, loading):
    snapshots = clutter.draw_clutter(np.random.default_rng(1), covariance, (windows, 12))
    return snapshots.mT @ snapshots.conj() / 12 + loading * np.eye(DIMENSION)


def eigenvalue_product(estimate, covariance, threshold):
    inverse, factor = np.linalg.inv(estimate), np.linalg.cholesky(covariance)
    matched = inverse @ STEERING
    form = np.outer(matched, matched.conj()) / np.vdot(STEERING, matched) - threshold**2 * inverse
    *others, positive = np.linalg.eigvalsh(factor.conj().T @ form @ factor)
    return np.prod(positive / (positive - np.array(others)))


@pytest.mark.parametrize("name", COVARIANCES)
@pytest.mark.parametrize("loading", [1e-6, 0.3])
def test_formula_equals_the_product_over_all_eigenvalues(name, loading):
    covariance = COVARIANCES[name]
    estimates = loaded_estimates(covariance, 5, loading)
    thresholds = np.array([1e-3, 0.2, 0.6, 0.9, 0.99])
    exact = Mismatch.between(estimates, covariance, STEERING).false_alarm_probability(
        thresholds[:, None]
    )
    expected = [[eigenvalue_product(e, covariance, t) for e in estimates] for t in thresholds]
    np.testing.assert_allclose(exact, expected, rtol=1e-5)


def test_a_perfect_estimate_gives_the_beta_law_at_any_scale():
    covariance = COVARIANCES["toeplitz"]
    mismatch = Mismatch.between(1e9 * covariance[None], covariance, STEERING)
    thresholds = np.array([[0.0], [1e-9], [0.5], [0.999999], [1.0], [1.7]])
    np.testing.assert_allclose(
        mismatch.false_alarm_probability(thresholds),
        np.maximum(1 - thresholds**2, 0) ** (DIMENSION - 1),
        rtol=1e-8,
    )
