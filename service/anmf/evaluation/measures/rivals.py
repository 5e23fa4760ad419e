"""The detectors that the production design is compared with."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from anmf.chain.range_processing import inner_hann
from anmf.evaluation.measures import theory
from anmf.evaluation.measures.conditional import Mismatch
from anmf.evaluation.measures.detectors import Anmf, CellAveraging, estimates_of
from anmf.evaluation.measures.experiment import Experiment
from anmf.evaluation.simulation.clutter import Complexes, Reals
from anmf.model.options import Estimator, ThresholdRule

_TYLER_RHO = 1e-9  # the RTE is Tyler's estimator in the limit ρ → 0
_RHO_LOGIT_STEP = 0.02
_SHORT_WINDOW_PILOT = 0.9  # 1 − ρ as a share of n/N, its limit when n ≤ N


def sample_covariances(secondary: Complexes) -> Complexes:
    """S of each window."""
    return np.asarray(secondary.mT @ secondary.conj() / secondary.shape[1])


def chen_rho(secondary: Complexes) -> Reals:
    """The Rao-Blackwell Ledoit-Wolf shrinkage of Chen, Wiesel, Eldar and Hero (2010)."""
    _, count, dimension = secondary.shape
    sample = sample_covariances(secondary)
    trace_squared = np.linalg.trace(sample).real ** 2
    square_trace = np.sum(np.abs(sample) ** 2, axis=(1, 2))
    spread = (count + 2) * (square_trace - trace_squared / dimension)
    return np.asarray(np.minimum(((count - 2) / count * square_trace + trace_squared) / spread, 1))


def ollila_rho(shapes: Complexes, count: int) -> Reals:
    """The shrinkage of Ollila and Tyler (2014) for complex data, from pilot estimates M of C.

    With tr M⁻¹ = N, it is the ρ that minimises the mean of ‖M⁻¹Ĉ − scaled identity‖².
    """
    dimension = shapes.shape[-1]
    eigenvalues = np.linalg.eigvalsh(shapes)
    eigenvalues *= np.mean(1 / eigenvalues, axis=1, keepdims=True)
    variance = dimension * eigenvalues.sum(axis=1) - 1
    bias = count * (dimension + 1) * (np.mean(eigenvalues**-2, axis=1) - 1)
    return np.asarray(variance / (variance + bias))


def chen(experiment: Experiment, direction: str, rule: ThresholdRule) -> Anmf:
    """The RSCM with the ρ of Chen et al."""
    return _with_own_rho(experiment, direction, "rscm", chen_rho(experiment.secondary), rule)


def ollila(experiment: Experiment, direction: str, rule: ThresholdRule) -> Anmf:
    """The RTE with the ρ of Ollila and Tyler."""
    count, dimension = experiment.setting.window, experiment.setting.dimension
    lowest = _TYLER_RHO if count > dimension else 1 - _SHORT_WINDOW_PILOT * count / dimension
    shapes = estimates_of(experiment.design([direction], "rte", lowest))
    rho = np.clip(ollila_rho(shapes, count), lowest, 1)
    return _with_own_rho(experiment, direction, "rte", rho, rule)


def _with_own_rho(
    experiment: Experiment, direction: str, estimator: Estimator, rho: Reals, rule: ThresholdRule
) -> Anmf:
    # A design takes one ρ, so windows whose ρ agree to 1% are designed together.
    logits = np.round(special.logit(rho) / _RHO_LOGIT_STEP) * _RHO_LOGIT_STEP
    designs = [
        experiment.design([direction], estimator, float(special.expit(logit)), logits == logit)
        for logit in np.unique(logits)
    ]
    places = np.argsort(np.argsort(logits, kind="stable"))
    estimates = np.concatenate([estimates_of(designed) for designed in designs])[places]

    def thresholds(nominal: float) -> Reals:
        return np.concatenate([part.thresholds(nominal, rule)[:, 0] for part in designs])[places]

    steering = experiment.setting.scene.steering(direction)
    return Anmf(Mismatch.between(estimates, experiment.covariance, steering), thresholds)


def unregularised(experiment: Experiment, direction: str) -> Anmf:
    """The ANMF on the sample covariance, with its exact threshold for Gaussian clutter."""
    sizes = experiment.setting.dimension, experiment.setting.window
    return _with_one_threshold(
        experiment,
        direction,
        _loaded_estimates(experiment, 0),
        lambda nominal: theory.unregularised_threshold(nominal, *sizes),
    )


def oracle(experiment: Experiment, direction: str) -> Anmf:
    """The RSCM with the ρ and the threshold that the theory takes from the true covariance."""
    setting = experiment.setting
    steering = setting.scene.steering(direction)
    best = theory.best_limit(experiment.covariance, steering, setting.window)
    return _with_one_threshold(
        experiment,
        direction,
        _loaded_estimates(experiment, best.rho / (1 - best.rho)),
        lambda nominal: best.sigma * math.sqrt(-2 * math.log(nominal) / setting.dimension),
    )


def loaded(experiment: Experiment, direction: str, loading: float) -> Anmf:
    """The ANMF on S + loading × I. It has no threshold law: `nominal` is only a dial to tune."""
    estimates = _loaded_estimates(experiment, loading)
    return _with_one_threshold(experiment, direction, estimates, lambda dial: math.sqrt(1 - dial))


def known_covariance(experiment: Experiment, direction: str) -> Anmf:
    """The normalised matched filter that is given the true covariance."""
    covariance = experiment.covariance
    return _with_one_threshold(
        experiment,
        direction,
        np.broadcast_to(covariance, (experiment.windows, *covariance.shape)),
        lambda nominal: theory.known_covariance_threshold(nominal, len(covariance)),
    )


def _loaded_estimates(experiment: Experiment, loading: float) -> Complexes:
    return sample_covariances(experiment.secondary) + loading * np.eye(experiment.setting.dimension)


def _with_one_threshold(
    experiment: Experiment,
    direction: str,
    estimates: Complexes,
    threshold: Callable[[float], float],
) -> Anmf:
    steering = experiment.setting.scene.steering(direction)
    return Anmf(
        Mismatch.between(estimates, experiment.covariance, steering),
        lambda nominal: np.full(experiment.windows, threshold(nominal)),
    )


def doppler_fft(experiment: Experiment, direction: str, *, tapered: bool) -> CellAveraging:
    """The FFT bin centred on the target, plain or under a Hann taper, with cell-averaging CFAR."""
    scene = experiment.setting.scene
    steering = scene.steering(direction)
    weights = (
        steering * np.kron(inner_hann(scene.elements), inner_hann(scene.pulses))
        if tapered
        else steering
    )
    weights = weights / np.sqrt(np.vdot(weights, scene.covariance @ weights).real)
    return CellAveraging(
        gain=float(np.abs(np.vdot(weights, steering))),
        averages=np.mean(np.abs(experiment.secondary @ weights.conj()) ** 2, axis=1),
        count=experiment.setting.window,
        texture=experiment.setting.texture,
    )
