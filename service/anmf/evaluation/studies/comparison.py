"""Detectors compared at the same achieved false-alarm rate, as dB of loss."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from anmf.errors import FitError
from anmf.evaluation.measures import rivals
from anmf.evaluation.measures.detectors import Anmf, Detector, tune
from anmf.evaluation.measures.experiment import RESPONSE, Experiment, Sampling, Setting
from anmf.evaluation.measures.intervals import margin
from anmf.evaluation.simulation.clutter import GAUSSIAN, Reals, Texture
from anmf.evaluation.simulation.scenes import build_scene, standard_scenes
from anmf.model.options import Estimator

BOUND = "known covariance"
OURS: tuple[Estimator, ...] = get_args(Estimator)
TEXTURES = (GAUSSIAN, Texture("k", 0.5))

_USUAL_WINDOWS, _TRIALS = 2000, 40
_LOADING_OVER_MEAN_POWER = 0.1
_LOADING_OVER_NOISE = 10.0


@dataclass(frozen=True)
class Case:
    setting: Setting
    direction: str
    estimators: Sequence[Estimator] = OURS


@dataclass(frozen=True)
class Loss:
    """The SCR that one detector needs, and how far that is above the bound's, with a 95% margin.

    Both are infinite for a detector that cannot be fitted, or cannot reach the two probabilities.
    """

    dimension: int
    window: int
    clutter: str
    texture: str
    steering: str
    detector: str
    achieved_pfa: float
    pd: float
    scr_db: float
    loss_db: float
    margin_db: float


def cases(
    dimension: int,
    window: int,
    *,
    clutters: Sequence[str] = (),
    textures: Sequence[Texture] = TEXTURES,
    directions: Sequence[str] = (),
    response: str = RESPONSE,
    estimators: Sequence[Estimator] = OURS,
) -> list[Case]:
    """Every combination; by default the targets are near to and far from the clutter."""

    def off_clutter(clutter: str) -> list[str]:
        return ["near", "far"] if "near" in build_scene(clutter, dimension).directions else ["far"]

    return [
        Case(Setting(dimension, window, clutter, texture, response), direction, estimators)
        for texture in textures
        for clutter in clutters or standard_scenes(dimension)
        for direction in directions or off_clutter(clutter)
    ]


def _entrants(experiment: Experiment, case: Case) -> Iterator[tuple[str, Detector | None]]:
    covariance, setting, direction = experiment.covariance, case.setting, case.direction
    yield BOUND, rivals.known_covariance(experiment, direction)
    for estimator in case.estimators:
        yield estimator, Anmf.from_design(experiment.design([direction], estimator), covariance)
    for name, shrinkage in (("ollila", rivals.ollila), ("chen", rivals.chen)):
        try:
            # With our threshold rule, so that they differ from us in the choice of ρ alone.
            yield name, shrinkage(experiment, direction, "calibrated")
        except FitError:
            yield name, None
    if setting.window >= setting.dimension:
        yield "no loading", rivals.loaded(experiment, direction, 0.0)
    yield "fixed loading", rivals.loaded(experiment, direction, _LOADING_OVER_MEAN_POWER)
    noise = float(np.linalg.eigvalsh(covariance)[0])
    yield "noise loading", rivals.loaded(experiment, direction, _LOADING_OVER_NOISE * noise)
    yield "fft", rivals.doppler_fft(experiment, direction, tapered=False)
    yield "hann fft", rivals.doppler_fft(experiment, direction, tapered=True)


def _need(
    detector: Detector | None, experiment: Experiment, pfa: float, pd: float
) -> tuple[float, float, Reals]:
    """The achieved rate, the SCR, and each window's pull on that SCR."""
    nominal, stricter = (tune(detector, r) if detector else None for r in (pfa, pfa / 2))
    if detector is None or nominal is None or stricter is None:
        return math.nan, math.inf, np.zeros(experiment.windows)
    trials = detector.trials(experiment.rng("primary"), experiment.primary_powers(_TRIALS))
    rates = detector.false_alarm_probability(nominal)
    scr_db, pulls = trials.required_scr(pd, detector.factor(nominal))
    # The tuning has its own sampling error: a window with many false alarms raises every
    # threshold. Halving the rate shows what a change of rate costs in dB.
    price = (trials.required_scr(pd, detector.factor(stricter))[0] - scr_db) / math.log(2)
    if math.isfinite(price):
        pulls = pulls + price * (rates / pfa - 1)
    return float(rates.mean()), scr_db, pulls


def measure(case: Case, sampling: Sampling, *, pfa: float, pd: float) -> list[Loss]:
    """Tune each detector until it achieves `pfa`, then find the steady target it finds at `pd`."""
    setting = case.setting
    experiment = Experiment(setting, sampling.windows(_USUAL_WINDOWS), sampling.seed)
    needs = {
        name: _need(detector, experiment, pfa, pd) for name, detector in _entrants(experiment, case)
    }
    _, bound_db, bound_pulls = needs[BOUND]
    return [
        Loss(
            dimension=setting.dimension,
            window=setting.window,
            clutter=setting.clutter,
            texture=str(setting.texture),
            steering=case.direction,
            detector=name,
            achieved_pfa=achieved,
            pd=pd,
            scr_db=scr_db,
            loss_db=scr_db - bound_db,
            margin_db=margin(pulls - bound_pulls),
        )
        for name, (achieved, scr_db, pulls) in needs.items()
    ]
