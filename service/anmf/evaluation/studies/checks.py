"""The exact formula, `p_value` and `detection_probability`, each against plain counting.

The counts come from whole primary snapshots put through the production statistic.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from anmf.detection import Design
from anmf.evaluation.measures.detectors import Anmf
from anmf.evaluation.measures.experiment import RESPONSE, Experiment, Sampling, Setting
from anmf.evaluation.simulation.clutter import Complexes, Texture, draw_clutter
from anmf.model.options import Estimator

COUNTED_PFA = 1e-2
PREDICTED_PFA = 1e-4
PREDICTED_LEVELS = (0.1, 0.5, 0.9)

_USUAL_WINDOWS, _TRIALS = 1000, 200


@dataclass(frozen=True)
class Case:
    setting: Setting
    direction: str
    estimator: Estimator


CASES = (
    Case(Setting(8, 16, "white"), "far", "rscm"),
    Case(Setting(16, 32, "toeplitz"), "near", "rscm"),
    Case(Setting(16, 32, "toeplitz"), "far", "rte"),
    Case(Setting(16, 16, "jammers:jnr_db=60"), "near", "rscm"),
    Case(Setting(16, 64, "spectrum"), "far", "rte"),
    Case(Setting(30, 60, "ridge"), "far", "rte"),
    Case(Setting(30, 20, "jammers:jnr_db=30"), "far", "rte"),
    Case(Setting(16, 32, "toeplitz", Texture("t", 3)), "far", "rte"),
    Case(Setting(16, 32, "spectrum", Texture("k", 0.5)), "near", "rte"),
    Case(Setting(30, 60, "toeplitz", Texture("k", 0.1)), "far", "rte"),
    Case(Setting(16, 32, "white"), "far", "ar"),
    Case(Setting(32, 16, "spectrum", Texture("k", 0.5)), "near", "ar"),
)


@dataclass(frozen=True)
class Check:
    """`predicted_at_50` is the mean prediction for the target that is found half of the time."""

    estimator: str
    dimension: int
    window: int
    clutter: str
    texture: str
    steering: str
    tests: int
    exact_pfa: float
    counted_pfa: float
    counted_pfa_low: float
    counted_pfa_high: float
    p_below_10: float
    p_below_50: float
    p_distance: float
    predicted_at_10: float
    counted_at_10: float
    predicted_at_50: float
    counted_at_50: float
    predicted_at_90: float
    counted_at_90: float


def measure(case: Case, sampling: Sampling) -> Check:
    """All three checks on one setting."""
    setting = replace(case.setting, response=RESPONSE)
    experiment = Experiment(setting, sampling.windows(_USUAL_WINDOWS), sampling.seed)
    designed = experiment.design([case.direction], case.estimator)
    detector = Anmf.from_design(designed, experiment.covariance)
    size = (experiment.windows, _TRIALS)
    primary = draw_clutter(experiment.rng("counted"), experiment.covariance, size, setting.texture)

    statistic = designed.statistic(primary)[..., 0]
    alarms = int(np.sum(statistic > designed.thresholds(COUNTED_PFA)))
    interval = stats.binomtest(alarms, statistic.size).proportion_ci()
    cells = np.repeat(np.arange(experiment.windows), _TRIALS)
    p_values = designed.p_values(statistic.ravel(), cells, np.zeros_like(cells))

    trials = detector.trials(experiment.rng("primary"), experiment.primary_powers(_TRIALS))
    factor = detector.factor(PREDICTED_PFA)
    detections = [
        probability
        for level in PREDICTED_LEVELS
        for probability in _predict_and_count(
            designed, primary, trials.required_scr(level, factor)[0]
        )
    ]
    return Check(
        case.estimator,
        setting.dimension,
        setting.window,
        setting.clutter,
        str(setting.texture),
        case.direction,
        statistic.size,
        float(detector.false_alarm_probability(COUNTED_PFA).mean()),
        alarms / statistic.size,
        float(interval.low),
        float(interval.high),
        float(np.mean(p_values < 0.1)),
        float(np.mean(p_values < 0.5)),
        float(stats.kstest(p_values, "uniform").statistic),
        *detections,
    )


def _predict_and_count(designed: Design, clutter: Complexes, scr_db: float) -> tuple[float, float]:
    primary = clutter + 10 ** (scr_db / 20) * designed.steering[0]
    results = [
        designed.test(rows[0], cell=cell, pfa=PREDICTED_PFA, scr_db=scr_db)
        for cell, rows in enumerate(primary)
    ]
    predicted = np.array([result.detection_probability for result in results], dtype=float)
    detected = designed.statistic(primary)[..., 0] > designed.thresholds(PREDICTED_PFA)
    return float(predicted.mean()), float(detected.mean())
