"""What the ANMF does, given its covariance estimate Ĉ and the true covariance C.

Whitened by Ĉ, the clutter has a covariance M with eigenvalues d_j, and the unit steering vector v
has weight ω_j on each eigenvector. Those 2N numbers fix the law of the statistic.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from anmf.evaluation.simulation.clutter import Complexes, Reals

_NEWTON_TOLERANCE = 1e-10
_NEWTON_STEPS = 100


@dataclass(frozen=True)
class Mismatch:
    """How the estimates of a batch of windows differ from the true covariance."""

    powers: Reals  # d, (windows, N)
    weights: Reals  # ω, (windows, N); each row sums to 1
    target_gain: Reals  # pᴴĈ⁻¹p, (windows,)

    @classmethod
    def between(
        cls, estimates: Complexes, covariance: Complexes, steering: Complexes
    ) -> "Mismatch":
        """Compare `estimates`, shaped (windows, N, N), with `covariance` along `steering`."""
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        inverse_powers, axes = np.linalg.eigh(whitener @ estimates @ whitener.conj().T)
        # An unregularised estimate can be singular to rounding.
        inverse_powers = np.maximum(inverse_powers, np.finfo(float).eps * inverse_powers[:, -1:])
        shares = np.abs((whitener @ steering).conj() @ axes) ** 2 / inverse_powers
        target_gain = shares.sum(axis=-1)
        return cls(1 / inverse_powers, shares / target_gain[:, None], target_gain)

    def false_alarm_probability(self, thresholds: ArrayLike) -> Reals:
        """The exact P(T > threshold | Ĉ) without a target, under any texture.

        `thresholds` broadcasts against (windows,), so (rates, windows) gives several at once.

        With t = threshold², T passes when a quadratic form with one positive eigenvalue λ₀ is
        positive, so P = Π λ₀ / (λ₀ − λ_j). The form is a rank-one update of −tM. With s = t / λ₀,
        its characteristic polynomial gives that product without the other eigenvalues:

            Σ ω_j / (1 + s d_j) = 1 − t
            P = t / (Π (1 + s d_j) · Σ ω_j s d_j / (1 + s d_j)²)
        """
        squared = np.square(thresholds) * np.ones(len(self.powers))
        certain, impossible = squared <= 0, squared >= 1
        t = np.where(certain | impossible, 0.5, squared)
        scaled = self._solve_secular(t)[..., None] * self.powers
        slope = np.sum(self.weights * scaled / (1 + scaled) ** 2, axis=-1)
        probability = t / slope * np.exp(-np.log1p(scaled).sum(axis=-1))
        return np.where(certain, 1.0, np.where(impossible, 0.0, probability))

    def _solve_secular(self, t: Reals) -> Reals:
        # 1 / Σ ω/(1 + s d) is concave in s, so Newton's steps rise to the root from s = 0.
        s = np.zeros_like(t)
        loads = self.weights * self.powers
        for _ in range(_NEWTON_STEPS):
            shrink = 1 / (1 + s[..., None] * self.powers)
            left = np.einsum("...j,...j", shrink, self.weights)
            reached = s * np.einsum("...j,...j", shrink, loads)
            slope = np.einsum("...j,...j,...j", shrink, shrink, loads)
            # Both forms are the residual; each is free of cancellation at its own end.
            residual = np.where(t < 0.5, t - reached, left - (1 - t))
            step = residual * left / ((1 - t) * slope)
            s = s + step
            if not np.any(step > _NEWTON_TOLERANCE * s):
                break
        return s
