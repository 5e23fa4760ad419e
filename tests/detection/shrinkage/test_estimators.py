import numpy as np
import pytest
from pyriemann.geometry.covariance import covariance_mest
from statsmodels.robust.covariance import cov_tyler_regularized

from anmf.detection import design
from anmf.evaluation.simulation.clutter import draw_clutter, gaussian_spectrum_covariance
from tests.detection.scenes import ESTIMATORS, bank, draw
from tests.support import textbook


def relative_error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("dimension", "count"),
    [(2, 4), (3, 9), (7, 5), (8, 16), (13, 13), (30, 60), (30, 20), (66, 70)],
)
def test_every_output_matches_the_textbook(estimator, dimension, count):
    window, vectors = draw("toeplitz", dimension, count), bank(dimension, 3)
    primary = draw("toeplitz", dimension, seed=1) + vectors[1]
    fitted = design(window, vectors, estimator=estimator)
    statistics = fitted.statistic(primary[None])[0]
    for m, p in enumerate(vectors):
        rho = fitted.rho[0, m]
        C = textbook.covariance(window, rho, estimator)
        assert relative_error(fitted.covariance(0, m), C) < 1e-5
        assert statistics[m] == pytest.approx(textbook.statistic(C, primary, p), rel=1e-4)
        assert fitted.gain[0, m] == pytest.approx(textbook.gain(C, rho, count, p), rel=1e-4)
        assert fitted.sigma[0, m] == pytest.approx(textbook.sigma(C, rho, count, p), rel=1e-4)
        for rule in ("calibrated", "asymptotic"):
            wanted = textbook.threshold(C, rho, count, p, 1e-4, rule, estimator=estimator)
            result = fitted.test(primary, vector=m, rule=rule)
            assert result.threshold == pytest.approx(wanted, rel=1e-5)
            assert result.threshold == fitted.thresholds(1e-4, rule)[0, m]
            assert result.statistic == pytest.approx(statistics[m], rel=1e-12)


@pytest.mark.parametrize(("count", "rho"), [(24, 0.05), (24, 0.65), (8, 0.5)])
def test_the_rte_matches_statsmodels(count, rho):
    window = draw("toeplitz", 12, count, texture="k:0.5")
    fitted = design(window, bank(12, 1), rho=rho).covariance()
    scale = np.trace(fitted).real / 12
    embedded = np.block([[window.real, window.imag], [-window.imag, window.real]])
    outside = cov_tyler_regularized(
        embedded, shrinkage_factor=rho / (rho + scale * (1 - rho)), maxiter=5000, eps=1e-13
    ).cov
    assert relative_error(fitted / scale, outside[:12, :12] + 1j * outside[12:, :12]) < 1e-5


def test_the_rte_tends_to_pyriemanns_tyler_estimate():
    window = draw("toeplitz", 12, 40, texture="t:3")
    fitted = design(window, bank(12, 1), rho=1e-7).covariance()
    outside = covariance_mest(window.T, "tyl", assume_centered=True, tol=1e-10, n_iter_max=2000)
    assert relative_error(fitted / np.trace(fitted), outside / np.trace(outside)) < 1e-5


@pytest.mark.parametrize("scene", ["white", "spectrum", "static", "30", "80"])
@pytest.mark.parametrize("rho", [None, 0.05, 0.874, 0.876, 0.999, 1.0])
def test_the_rte_meets_its_equation(scene, rho):
    # Two jammers in 16 dimensions make the plain iteration crawl at ρ = 0.875.
    window = draw(scene, 16, 32)
    fitted = design(window, bank(16, 4), rho=rho)
    for m in range(4):
        C = fitted.covariance(0, m)
        assert relative_error(textbook.tyler_step(window, C, fitted.rho[0, m]), C) < 1e-6
    assert fitted.iterations[0] < (40 if rho else 120)


def test_the_rte_does_not_see_texture():
    plain = design(draw("toeplitz", 8, 16), bank(8))
    spiky = design(draw("toeplitz", 8, 16, texture="k:0.1"), bank(8))
    np.testing.assert_allclose(spiky.thresholds(1e-4), plain.thresholds(1e-4), rtol=1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("cnr_db", [60, 70, 80])
def test_the_weakest_eigenvalues_are_right_beside_the_strongest(estimator, cnr_db):
    # A smooth spectrum spreads them over every decade, which tries the eigensolver hardest.
    C = gaussian_spectrum_covariance(24, width=0.04, doppler=0, cnr_db=cnr_db)
    p = bank(24)[3]
    fitted = design(draw_clutter(np.random.default_rng(0), C, (300, 48)), p, estimator=estimator)
    wanted = [textbook.gain(fitted.covariance(c), fitted.rho[c, 0], 48, p) for c in range(300)]
    np.testing.assert_allclose(fitted.gain[:, 0], wanted, rtol=1e-4)
