import numpy as np
import pytest
from scipy import stats

from anmf.errors import InvalidInputError
from anmf.evaluation.simulation import clutter
from anmf.evaluation.simulation.clutter import Texture


def power_at(covariance, frequency):
    vector = np.exp(2j * np.pi * frequency * np.arange(len(covariance)))
    return np.vdot(vector, covariance @ vector).real


@pytest.mark.parametrize(
    "covariance",
    [
        clutter.exponential_covariance(16, correlation=0.9, doppler=0.2),
        clutter.gaussian_spectrum_covariance(16, width=0.02, doppler=0.2, cnr_db=30),
        clutter.jammer_covariance(16, frequencies=[0.2], jnr_db=30),
    ],
)
def test_a_spectrum_has_unit_power_and_peaks_at_plus_its_frequency(covariance):
    frequencies = np.linspace(-0.5, 0.5, 101)
    peak = frequencies[np.argmax([power_at(covariance, f) for f in frequencies])]
    assert peak == pytest.approx(0.2)
    assert np.trace(covariance) == pytest.approx(16)


def test_a_spectrum_given_as_a_density_has_the_closed_form_covariance():
    found = clutter.spectral_covariance(8, stats.norm(0.2, 0.03).pdf, 30)
    expected = clutter.gaussian_spectrum_covariance(8, width=0.03, doppler=0.2, cnr_db=30)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_jammer_stands_at_its_ratio_over_the_noise():
    eigenvalues = np.linalg.eigvalsh(clutter.jammer_covariance(8, frequencies=[0.1], jnr_db=60))
    assert eigenvalues[-1] / eigenvalues[0] == pytest.approx(1 + 8e6)


def test_the_ridge_has_the_rank_of_brennans_rule():
    eigenvalues = np.linalg.eigvalsh(clutter.ridge_covariance(elements=4, pulses=6, cnr_db=40))
    assert np.sum(eigenvalues > 2 * eigenvalues[0]) == 4 + 6 - 1


def test_draws_have_the_covariance_and_are_circular():
    covariance = clutter.exponential_covariance(4, correlation=0.9, doppler=0.2)
    rows = clutter.draw_clutter(np.random.default_rng(0), covariance, (100_000,), Texture("k", 2))
    np.testing.assert_allclose(rows.T @ rows.conj() / len(rows), covariance, atol=0.02)
    np.testing.assert_allclose(rows.T @ rows / len(rows), 0, atol=0.02)


@pytest.mark.parametrize(
    ("text", "law"),
    [("k:0.1", stats.gamma(0.1, scale=10)), ("t:5", stats.invgamma(2.5, scale=1.5))],
)
def test_a_texture_follows_its_law_in_draws_and_quadrature(text, law):
    texture = Texture.parse(text)
    assert str(texture) == text
    assert stats.kstest(texture.draw(np.random.default_rng(0), (5000,)), law.cdf).pvalue > 0.01
    powers, weights = texture.quadrature()
    assert weights @ powers == pytest.approx(1, rel=1e-5)
    tail = law.expect(lambda power: np.exp(-100 / power), lb=1)
    assert weights @ np.exp(-100 / powers) == pytest.approx(tail, rel=1e-4)


@pytest.mark.parametrize("text", ["", "k", "k:x", "k:0", "k:nan", "t:2", "weibull:1", "gaussian:1"])
def test_a_bad_texture_is_refused(text):
    with pytest.raises(InvalidInputError, match=r"texture|clutter"):
        Texture.parse(text)
