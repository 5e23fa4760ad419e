import numpy as np
import pytest
from scipy import integrate, special, stats

from anmf.evaluation.measures import rivals, theory
from anmf.evaluation.measures.experiment import Experiment, Setting
from anmf.evaluation.simulation.clutter import Texture


@pytest.mark.parametrize("rho", [0.02, 0.5])
def test_the_limiting_gain_is_the_output_ratio_of_large_windows(rho):
    experiment = Experiment(Setting(100, 150, "toeplitz:correlation=0.8"), 40, seed=0)
    covariance, steering = experiment.covariance, experiment.setting.scene.steering("near")
    estimates = (1 - rho) * rivals.sample_covariances(experiment.secondary) + rho * np.eye(100)
    filters = np.linalg.solve(estimates, steering)
    ratios = (
        np.abs(filters @ steering.conj()) ** 2 / np.vecdot(filters, filters @ covariance.T).real
    )
    expected = theory.limit_at(covariance, steering, 150, rho).gain
    assert ratios.mean() / 100 == pytest.approx(expected, rel=0.03)


def test_the_mean_over_texture_equals_the_integral_of_marcums_q():
    def marcum(a, b):
        return integrate.quad(lambda x: x * np.exp(-((x - a) ** 2) / 2) * special.i0e(a * x), 0, b)

    def missed(power):
        return marcum(0.4 * np.sqrt(2 * 10 / power), np.sqrt(-2 * np.log(1e-3)))[0]

    expected = 1 - stats.gamma(0.5, scale=2).expect(missed)
    found = theory.limiting_detection_probability(10, 0.4, 1e-3, Texture("k", 0.5))
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("pfa", [0.2, 1e-3])
def test_the_unregularised_threshold_achieves_its_rate(pfa):
    experiment = Experiment(Setting(8, 16, "jammers"), 15_000, seed=0)
    rates = rivals.unregularised(experiment, "near").false_alarm_probability(pfa)
    assert rates.mean() == pytest.approx(pfa, abs=3 * stats.sem(rates))
    assert stats.sem(rates) < 0.03 * pfa
