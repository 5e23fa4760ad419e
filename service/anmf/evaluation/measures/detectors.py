"""Detectors trained on a batch of windows, in the one form that the studies measure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special
from scipy.optimize import brentq

from anmf.detection import Design
from anmf.evaluation.measures.conditional import Mismatch
from anmf.evaluation.measures.trials import Trials
from anmf.evaluation.simulation.clutter import Complexes, Reals, Texture, complex_normal
from anmf.model.options import ThresholdRule

_NOMINAL_LOGITS = (-600.0, 36.0)  # as near to 0 and to 1 as a double goes


class Detector(Protocol):
    """`nominal` is the false-alarm probability asked for; arrays have one entry a window."""

    def false_alarm_probability(self, nominal: float) -> Reals:
        """The exact probability of a false alarm."""

    def factor(self, nominal: float) -> Reals:
        """The threshold as `Trials` takes it."""

    def trials(self, rng: np.random.Generator, powers: Reals) -> Trials:
        """Fresh primary snapshots with these textures, shaped (windows, trials)."""


@dataclass(frozen=True)
class Anmf:
    """The normalised matched filter on some covariance estimate, with some threshold rule."""

    mismatch: Mismatch
    thresholds: Callable[[float], Reals]

    @classmethod
    def from_design(
        cls, design: Design, covariance: Complexes, rule: ThresholdRule = "calibrated"
    ) -> "Anmf":
        """The production detector, from a design for one steering vector."""
        return cls(
            design_mismatch(design, covariance, 0),
            lambda nominal: design.thresholds(nominal, rule)[:, 0],
        )

    def false_alarm_probability(self, nominal: float) -> Reals:
        return self.mismatch.false_alarm_probability(self.thresholds(nominal))

    def factor(self, nominal: float) -> Reals:
        squared = self.thresholds(nominal) ** 2
        return np.divide(squared, 1 - squared, out=np.full_like(squared, np.inf), where=squared < 1)

    def trials(self, rng: np.random.Generator, powers: Reals) -> Trials:
        # T²/(1 − T²) is the whitened power along the steering vector over the power across it.
        along = np.empty(powers.shape, dtype=np.complex128)
        across = np.empty(powers.shape)
        amplitudes, direction = np.sqrt(self.mismatch.powers), np.sqrt(self.mismatch.weights)
        for trial in range(powers.shape[1]):
            whitened = amplitudes * complex_normal(rng, amplitudes.shape)
            along[:, trial] = np.vecdot(direction, whitened)
            whitened -= along[:, trial, None] * direction
            across[:, trial] = np.vecdot(whitened, whitened).real
        gain = np.sqrt(self.mismatch.target_gain)[:, None]
        return Trials(gain, along * np.sqrt(powers), across * powers)


def estimates_of(design: Design, vector: int = 0) -> Complexes:
    """Ĉ of every window, at the ρ of one steering vector."""
    return np.stack([design.covariance(cell, vector) for cell in range(len(design.count))])


def design_mismatch(design: Design, covariance: Complexes, vector: int) -> Mismatch:
    """How a design's estimates for one steering vector differ from the true covariance."""
    return Mismatch.between(estimates_of(design, vector), covariance, design.steering[vector])


@dataclass(frozen=True)
class CellAveraging:
    """One fixed Doppler filter, whose power is compared with its mean over the window."""

    gain: float  # for a target of amplitude 1, with the filter scaled to pass clutter of power 1
    averages: Reals
    count: int
    texture: Texture

    def false_alarm_probability(self, nominal: float) -> Reals:
        powers, weights = self.texture.quadrature()
        levels = self.factor(nominal) * self.averages
        return np.asarray(np.exp(-levels[:, None] / powers) @ weights)

    def factor(self, nominal: float) -> Reals:
        return np.full(len(self.averages), self.count * np.expm1(-np.log(nominal) / self.count))

    def trials(self, rng: np.random.Generator, powers: Reals) -> Trials:
        clutter = np.sqrt(powers) * complex_normal(rng, powers.shape)
        return Trials(np.array(self.gain), clutter, self.averages[:, None])


def tune(detector: Detector, achieved: float) -> float | None:
    """The rate to ask for, so that the mean over these windows is the `achieved` one, if any is."""

    def excess(logit: float) -> float:
        rate = detector.false_alarm_probability(float(special.expit(logit))).mean()
        return float(np.log(max(rate, np.finfo(float).tiny) / achieved))

    near, step = float(special.logit(achieved)), 0.5
    side = 1 if excess(near) > 0 else -1
    while side * excess(far := float(np.clip(near - side * step, *_NOMINAL_LOGITS))) > 0:
        if far in _NOMINAL_LOGITS:
            return None
        near, step = far, 1.5 * step
    return float(special.expit(brentq(excess, near, far, xtol=1e-4)))
