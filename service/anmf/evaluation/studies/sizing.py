"""Detection probability against target strength, for choosing a window."""

import math
from dataclasses import dataclass

import numpy as np

from anmf.evaluation.measures import rivals, searched
from anmf.evaluation.measures.detectors import Anmf
from anmf.evaluation.measures.experiment import RESPONSE, Experiment, Sampling, Setting
from anmf.evaluation.measures.intervals import counted_ratio, margin, mean_probability, skewed_means
from anmf.evaluation.measures.trials import SCR_RANGE_DB
from anmf.evaluation.simulation.clutter import Texture, complex_normal, draw_clutter
from anmf.model.options import Estimator, ThresholdRule

_TRIALS_IN_ALL = 100_000
_SEARCHED_TRIALS, _COUNTED_PRIMARIES = 10, 100
_CURVE_ENDS = (0.02, 0.99)
_CURVE_STEP_DB = 0.5
_CURVE_MOST_POINTS = 200


@dataclass(frozen=True)
class Radar:
    """Everything but the window."""

    dimension: int
    clutter: str
    texture: Texture
    direction: str
    estimator: Estimator = "rte"
    rule: ThresholdRule = "calibrated"
    pfa: float = 1e-4
    fluctuating: bool = False
    response: str = RESPONSE
    search: bool = False
    """The target falls anywhere in the bin of `direction`, and the detector searches for it."""

    def setting(self, window: int | None) -> Setting:
        return Setting(
            self.dimension, window or self.dimension, self.clutter, self.texture, self.response
        )


@dataclass(frozen=True)
class Need:
    """The SCR at which a window reaches `pd`. No window means a known covariance."""

    window: int | None
    pd: float
    scr_db: float
    margin_db: float
    achieved_pfa: float
    achieved_pfa_low: float
    achieved_pfa_high: float


@dataclass(frozen=True)
class CurvePoint:
    """SCR is the target's power over the mean power of clutter and noise, for each sample."""

    window: int | None
    scr_db: float
    pd: float
    pd_low: float
    pd_high: float


def measure(
    radar: Radar, window: int | None, sampling: Sampling, pd: float
) -> tuple[Need, list[CurvePoint]]:
    """What the production detector needs with this window, as it would be deployed: untuned."""
    setting = radar.setting(window)
    usual = min(2000, max(50, 2e6 / (setting.dimension * max(setting.window, setting.dimension))))
    experiment = Experiment(setting, sampling.windows(usual), sampling.seed)
    if window is None:
        detector = rivals.known_covariance(experiment, radar.direction)
    elif radar.search:
        return _counted(radar, experiment, pd)
    else:
        designed = experiment.design([radar.direction], radar.estimator, rule=radar.rule)
        detector = Anmf.from_design(designed, experiment.covariance, rule=radar.rule)

    rng = experiment.rng("primary")
    trials = detector.trials(rng, experiment.primary_powers(math.ceil(_TRIALS_IN_ALL / usual)))
    if radar.fluctuating:
        trials = trials.fluctuating(rng)
    factor = detector.factor(radar.pfa)
    scr_db, pulls = trials.required_scr(pd, factor)
    (achieved,) = skewed_means(detector.false_alarm_probability(radar.pfa)[None], rng)

    # A threshold of 1 or more blinds its window, which caps the curve.
    floor, ceiling = achieved.value, float(np.mean(np.isfinite(factor)))
    ends = [trials.required_scr(floor + end * (ceiling - floor), factor)[0] for end in _CURVE_ENDS]
    curve = [
        CurvePoint(window, level, *mean_probability(trials.detection_probability(level, factor)))
        for level in (_levels(*ends) if ceiling > floor else [])
    ]
    return Need(window, pd, scr_db, margin(pulls), *np.minimum(achieved, 1).tolist()), curve


def _counted(radar: Radar, experiment: Experiment, pd: float) -> tuple[Need, list[CurvePoint]]:
    """Where the exact formula does not hold, whole primaries are tested."""
    scene, window, rng = (
        experiment.setting.scene,
        experiment.setting.window,
        experiment.rng("primary"),
    )
    size, steering = (experiment.windows, _SEARCHED_TRIALS), scene.steering(radar.direction)
    grid, bank = None, steering[None]
    echoes = steering * np.exp(2j * np.pi * rng.random((*size, 1)))
    if radar.search:
        doppler = scene.doppler(radar.direction)
        grid, bank = searched.bins_around(doppler, elements=scene.elements, pulses=scene.pulses)
        echoes = searched.echoes_in_middle_bin(grid, rng, size)
    if radar.fluctuating:
        echoes *= complex_normal(rng, (*size, 1))
    designed = experiment.design_bank(bank, radar.estimator, rule=radar.rule)
    gain = np.vdot(steering, np.linalg.solve(scene.covariance, steering)).real
    clutter = draw_clutter(rng, scene.covariance, size, radar.texture)
    levels = searched.needed_levels(
        designed,
        grid,
        clutter,
        echoes,
        around_db=10 - 10 * math.log10(gain),
        pfa=radar.pfa,
        rule=radar.rule,
    )
    scr_db, pulls = searched.level_for(levels, pd)

    clutter = draw_clutter(rng, scene.covariance, (size[0], _COUNTED_PRIMARIES), radar.texture)
    alarms = searched.crossings(designed, grid, clutter, radar.pfa, radar.rule).sum(axis=1)
    achieved = counted_ratio(alarms, _COUNTED_PRIMARIES * len(bank))
    reached = levels[np.isfinite(levels)]
    curve = [
        CurvePoint(window, level, *mean_probability(np.mean(levels <= level, axis=1)))
        for level in (_levels(*np.quantile(reached, _CURVE_ENDS)) if len(reached) else [])
    ]
    return Need(window, pd, scr_db, margin(pulls), *achieved), curve


def _levels(weakest: float, strongest: float) -> list[float]:
    """Round SCRs that span a curve."""
    last = min(strongest, SCR_RANGE_DB[1])
    first = math.floor(max(weakest, last - _CURVE_MOST_POINTS * _CURVE_STEP_DB))
    return [float(level) for level in np.arange(first, last + 1, _CURVE_STEP_DB)]
