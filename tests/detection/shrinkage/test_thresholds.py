"""The calibrated rule against exact formulas and counting.

tests/evaluation holds it to its bands. Agreement with `textbook` only pins the rule.
"""

import numpy as np
import pytest
from scipy.special import hyp2f1

from anmf.config.channel import ChannelConfig
from anmf.detection import design, doppler_steering
from anmf.evaluation.measures.conditional import Mismatch
from anmf.evaluation.simulation.clutter import Texture, draw_clutter
from tests.detection.scenes import ESTIMATORS, bank, covariance, draw
from tests.support import textbook


@pytest.mark.parametrize(("dimension", "count"), [(4, 8), (8, 16), (16, 20), (30, 60), (16, 400)])
@pytest.mark.parametrize("pfa", [0.1, 1e-3, 1e-6])
def test_without_shrinkage_it_is_the_exact_law_of_the_anmf(dimension, count, pfa):
    fitted = design(draw("toeplitz", dimension, count), bank(dimension), estimator="rscm", rho=1e-9)
    t, spare = fitted.thresholds(pfa) ** 2, count - dimension + 1
    exact = (1 - t) ** spare * hyp2f1(spare + 1, spare, count + 1, t)
    np.testing.assert_allclose(exact, pfa, rtol=0.1)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("seed", range(6))
def test_the_rate_holds_on_random_covariances(estimator, seed):
    rng = np.random.default_rng(seed)
    factor = draw("white", 12, 12, seed=seed) * 10 ** rng.uniform(-seed / 2, 0, 12)
    C, p = factor @ factor.conj().T, draw("white", 12, seed=100 + seed)
    fitted = design(draw_clutter(rng, C, (800, 24)), p, estimator=estimator)
    estimates = np.array([fitted.covariance(cell) for cell in range(800)])
    mismatch = Mismatch.between(estimates, C, p)
    for pfa in (1e-2, 1e-3):
        achieved = mismatch.false_alarm_probability(fitted.thresholds(pfa)[:, 0]).mean()
        assert 0.67 < achieved / pfa < 1.5


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("scene", ["white", "toeplitz", "spectrum", "static", "10", "30"])
@pytest.mark.sweep(every=5)
def test_the_exact_rate_at_the_threshold_is_the_wanted_one(estimator, scene):
    # On the clutter, beside it and far from it, so that every correction of the rule takes part.
    vectors = doppler_steering([0, 0.17, 0.21, 0.5], 8)
    fitted = design(draw(scene, 8, 600, 16), vectors, estimator=estimator)
    for m, p in enumerate(vectors):
        estimates = np.array([fitted.covariance(cell, m) for cell in range(600)])
        mismatch = Mismatch.between(estimates, covariance(scene, 8), p)
        for pfa, low, high in [(1e-2, 0.67, 1.5), (1e-4, 0.5, 2)]:
            achieved = mismatch.false_alarm_probability(fitted.thresholds(pfa)[:, m]).mean()
            assert low < achieved / pfa < high


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("fault", ["dead channel", "mean removed", "static clutter"])
def test_the_counted_rate_holds_on_hard_windows(estimator, fault):
    data = draw("static" if fault == "static clutter" else "toeplitz", 12, 400, 24 + 100)
    if fault == "dead channel":
        data[..., 5] = 0
    if fault == "mean removed":
        data -= data.mean(axis=-1, keepdims=True)
    fitted = design(data[:, :24], doppler_steering([0.001, 0.3], 12), estimator=estimator)
    rates = (fitted.statistic(data[:, 24:]) > fitted.thresholds(1e-2)[:, None]).mean(axis=(0, 1))
    assert (rates > 0.0067).all()
    assert (rates < 0.015).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("rule", ["calibrated", "asymptotic"])
@pytest.mark.parametrize("scene", ["white", "spectrum", "60"])
@pytest.mark.parametrize("count", [10, 32])
def test_the_p_value_of_the_threshold_is_pfa(estimator, rule, scene, count):
    fitted = design(draw(scene, 16, 20, count), bank(16), estimator=estimator)
    cells, vectors = np.indices((20, 8))
    rates = [0.5, 1e-2, 1e-6, 1e-12]
    thresholds = [fitted.thresholds(pfa, rule) for pfa in rates]
    assert (np.diff(thresholds, axis=0) > 0).all()
    for pfa, threshold in zip(rates, thresholds, strict=True):
        np.testing.assert_allclose(fitted.p_values(threshold, cells, vectors, rule), pfa, rtol=1e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_p_values_fall_from_one_and_match_the_pinned_rule(estimator):
    window, p = draw("toeplitz", 16, 32), doppler_steering(0.1, 16)
    fitted = design(window, p, estimator=estimator)
    statistics = np.linspace(0, 1, 201)
    values = fitted.p_values(statistics, 0, 0)
    assert values[0] == 1
    assert (np.diff(values) < 0).all()
    C, rho = fitted.covariance(), fitted.rho.item()
    wanted = [textbook.p_value(C, rho, 32, p, T) for T in statistics[10:-10:30]]
    np.testing.assert_allclose(values[10:-10:30], wanted, rtol=1e-3)


@pytest.mark.parametrize(
    ("estimator", "texture"), [("rscm", "gaussian"), ("rte", "gaussian"), ("rte", "k:0.5")]
)
@pytest.mark.parametrize("output_db", [10, 13, 16])
def test_the_predicted_detection_probability_is_the_counted_one(estimator, texture, output_db):
    C, p = covariance("toeplitz", 16), doppler_steering(0.1, 16)
    power = 10 ** (output_db / 10) / (p.conj() @ np.linalg.solve(C, p)).real
    data = draw_clutter(np.random.default_rng(0), C, (150, 32 + 100), Texture.parse(texture))
    fitted = design(data[:, :32], p, estimator=estimator)
    passed = fitted.statistic(data[:, 32:] + np.sqrt(power) * p) > fitted.thresholds(1e-4)[:, None]
    predicted = [
        fitted.test(p, cell=cell, scr_db=10 * np.log10(power)).detection_probability
        for cell in range(150)
    ]
    assert np.mean(predicted) == pytest.approx(passed.mean(), abs=0.08)


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"threshold_rule": "asymptotic"}, "asymptotic"),
        ({"window": 12, "min_snapshots": 12}, "window 12"),
        ({"min_snapshots": 4}, "min_snapshots 4"),
        ({"estimator": "rscm"}, "spiky"),
        ({"pfa": 1e-9}, "1e-09"),
        ({"window": 30, "rho": 0.1}, "rho 0.1 is small"),
        ({"rho": 0.9}, "rho 0.9 is fixed"),
    ],
)
def test_each_weak_configuration_gets_its_own_warning(change, word):
    usual = {"dimension": 30, "window": 60, "min_snapshots": 30, "estimator": "rte"}
    usual |= {"pfa": 1e-4, "threshold_rule": "calibrated", "rho": None}
    assert ChannelConfig(**usual).warnings() == []
    (warning,) = ChannelConfig(**usual | change).warnings()
    assert word in warning
