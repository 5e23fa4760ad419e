import numpy as np
import pytest
from scipy import stats

from anmf.evaluation.measures import rivals
from anmf.evaluation.measures.detectors import Anmf, tune
from anmf.evaluation.measures.experiment import Experiment, Setting
from anmf.evaluation.measures.intervals import margin
from anmf.evaluation.simulation.clutter import GAUSSIAN, Texture, draw_clutter

SPIKY = Texture("k", 0.5)


def fresh_primaries(experiment, scr_db, direction):
    setting, size = experiment.setting, (experiment.windows, 500)
    rows = draw_clutter(np.random.default_rng(7), experiment.covariance, size, setting.texture)
    return rows + 10 ** (scr_db / 20) * setting.scene.steering(direction)


def simulated(detector, experiment):
    return detector.trials(np.random.default_rng(8), experiment.primary_powers(500))


@pytest.mark.parametrize(("clutter", "scr_db"), [("toeplitz", -8), ("jammers:jnr_db=60", -67)])
def test_trials_agree_with_whole_snapshots_through_the_production_statistic(clutter, scr_db):
    experiment = Experiment(Setting(8, 16, clutter, SPIKY), 100, seed=0)
    designed = experiment.design(["near"], "rte")
    statistic = designed.statistic(fresh_primaries(experiment, scr_db, "near"))[..., 0]
    counted = np.mean(statistic > designed.thresholds(1e-2))
    detector = Anmf.from_design(designed, experiment.covariance)
    found = simulated(detector, experiment).detection_probability(scr_db, detector.factor(1e-2))
    assert 0.1 < counted < 0.9
    assert found.mean() == pytest.approx(counted, abs=0.01)


def test_cell_averaging_agrees_with_an_fft_of_whole_snapshots():
    experiment = Experiment(Setting(8, 16, "toeplitz", SPIKY), 200, seed=0)
    detector = rivals.doppler_fft(experiment, "0.25", tapered=True)

    def power(rows):
        return np.abs(np.fft.fft(rows * np.hanning(10)[1:-1])[..., 2]) ** 2

    factor = detector.factor(1e-2)
    levels = (factor * power(experiment.secondary).mean(axis=1))[:, None]
    alarms = np.mean(power(fresh_primaries(experiment, -np.inf, "0.25")) > levels)
    assert detector.false_alarm_probability(1e-2).mean() == pytest.approx(alarms, rel=0.05)
    counted = np.mean(power(fresh_primaries(experiment, -17, "0.25")) > levels)
    found = simulated(detector, experiment).detection_probability(-17, factor)
    assert 0.1 < counted < 0.9
    assert found.mean() == pytest.approx(counted, abs=0.01)


def test_cell_averaging_has_its_nominal_rate_in_gaussian_clutter():
    experiment = Experiment(Setting(4, 16, "toeplitz"), 5000, seed=0)
    rates = rivals.doppler_fft(experiment, "far", tapered=False).false_alarm_probability(1e-2)
    assert rates.mean() == pytest.approx(1e-2, rel=0.06)


@pytest.mark.parametrize("direction", ["on", "far"])
def test_tuning_reaches_the_rate_from_either_side(direction):
    experiment = Experiment(Setting(8, 16, "jammers"), 50, seed=0)
    detector = rivals.loaded(experiment, direction, 1.0)
    nominal = tune(detector, 1e-4)
    assert not 0.5 < nominal / 1e-4 < 2
    assert detector.false_alarm_probability(nominal).mean() == pytest.approx(1e-4, rel=0.01)


def test_a_rate_that_no_threshold_gives_is_not_tuned():
    experiment = Experiment(Setting(8, 16, "white"), 20, seed=0)
    stuck = Anmf(rivals.known_covariance(experiment, "far").mismatch, lambda _: np.full(20, 0.5))
    assert tune(stuck, 1e-4) is None
    assert tune(stuck, 0.4) is None


def test_the_required_scr_and_its_margin_follow_the_noncentral_f_law():
    experiment = Experiment(Setting(8, 8, "white", GAUSSIAN), 200, seed=0)
    detector = rivals.known_covariance(experiment, "far")
    factor = detector.factor(1e-3)
    scr_db, pulls = simulated(detector, experiment).required_scr(0.5, factor)

    def exact(level_db):
        return stats.ncf.sf(7 * factor[0], 2, 14, 2 * 8 * 10 ** (level_db / 10))

    assert exact(scr_db) == pytest.approx(0.5, abs=0.005)
    slope = (exact(scr_db + 0.1) - exact(scr_db - 0.1)) / 0.2
    assert margin(pulls) == pytest.approx(1.96 * np.sqrt(0.25 / 100_000) / slope, rel=0.2)


def test_the_shrinkage_of_chen_is_near_the_least_squares_one():
    experiment = Experiment(Setting(30, 60, "toeplitz:correlation=0.7"), 200, seed=0)
    sample = rivals.sample_covariances(experiment.secondary)
    towards, error = np.eye(30) - sample, experiment.covariance - sample
    best = np.vdot(towards, error).real / np.vdot(towards, towards).real
    assert rivals.chen_rho(experiment.secondary).mean() == pytest.approx(best, rel=0.1)


def test_the_shrinkage_of_ollila_and_tyler_minimises_their_criterion():
    experiment = Experiment(Setting(6, 12, "toeplitz:correlation=0.5"), 4000, seed=0)
    inverse = np.linalg.inv(experiment.covariance)
    inverse /= np.trace(inverse).real / 6
    rows = experiment.secondary
    rows = rows * np.sqrt(6 / np.vecdot(rows, rows @ inverse.T).real)[..., None]
    scatter = rivals.sample_covariances(rows)

    def criterion(rho):
        error = inverse @ ((1 - rho) * scatter + rho * np.eye(6)) - np.eye(6)
        return np.sum(np.abs(error) ** 2)

    best = min(np.linspace(0, 1, 101), key=criterion)
    assert rivals.ollila_rho(np.linalg.inv(inverse)[None], 12) == pytest.approx(best, abs=0.02)
