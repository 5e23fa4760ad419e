import numpy as np

from anmf.evaluation.measures.intervals import mean_probability, skewed_means


def coverage(estimates, truth):
    return np.mean([estimate.low <= truth <= estimate.high for estimate in estimates])


def test_the_skewed_interval_covers_a_heavy_tailed_mean():
    rng = np.random.default_rng(0)
    samples = rng.lognormal(sigma=2, size=(1000, 500))
    truth = np.exp(2)
    normal = np.abs(samples.mean(axis=1) - truth) < 1.96 * samples.std(axis=1) / np.sqrt(500)
    assert normal.mean() < 0.87
    assert coverage(skewed_means(samples, rng), truth) > 0.9


def test_equal_samples_have_an_interval_of_no_width():
    assert skewed_means(np.zeros((1, 30)), np.random.default_rng(0)) == [(0, 0, 0)]


def test_the_interval_of_a_probability_covers_it_95_times_in_100():
    samples = np.random.default_rng(0).beta(2, 6, size=(2000, 200))
    assert 0.93 < coverage(map(mean_probability, samples), 0.25) < 0.97
