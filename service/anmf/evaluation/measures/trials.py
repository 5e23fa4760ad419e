"""Detection probability by simulation, for any target strength and threshold from one draw."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from anmf.evaluation.simulation.clutter import Complexes, Reals, complex_normal

SCR_RANGE_DB = (-250.0, 150.0)
_SLOPE_STEP_DB = 0.5


@dataclass(frozen=True)
class Trials:
    """Primary snapshots as a linear filter sees them, shaped (windows, trials).

    A target of amplitude α is detected when |α gain + clutter|² > factor × reference, where the
    factor is the detector's threshold in each window.
    """

    gain: Complexes | Reals
    clutter: Complexes
    reference: Reals

    def fluctuating(self, rng: np.random.Generator) -> "Trials":
        """The same trials with a Swerling 1 target in place of a steady one."""
        return replace(self, gain=self.gain * complex_normal(rng, self.clutter.shape))

    def excess(self, scr_db: float) -> Reals:
        """Output power over reference, which the factor must be below for a detection."""
        output = 10 ** (scr_db / 20) * self.gain + self.clutter
        return np.asarray((output.real**2 + output.imag**2) / self.reference)

    def detection_probability(self, scr_db: float, factor: Reals) -> Reals:
        """The share of each window's trials that are detected."""
        return np.asarray(np.mean(self.excess(scr_db) > factor[:, None], axis=1))

    def required_scr(self, probability: float, factor: Reals) -> tuple[float, Reals]:
        """The SCR in dB that gives this mean probability, and each window's pull on it, in dB.

        The pulls have the spread that the delta method gives, so `intervals.margin` of them, or
        of their difference between two detectors, is the error of an SCR or of a loss.
        """

        def shortfall(scr_db: float) -> float:
            return probability - float(self.detection_probability(scr_db, factor).mean())

        weakest, strongest = SCR_RANGE_DB
        if shortfall(strongest) > 0:
            return math.inf, np.zeros(len(factor))
        if shortfall(weakest) < 0:
            return -math.inf, np.zeros(len(factor))
        scr_db = float(brentq(shortfall, weakest, strongest, xtol=2e-3))
        rise = shortfall(scr_db - _SLOPE_STEP_DB) - shortfall(scr_db + _SLOPE_STEP_DB)
        slope = max(rise, 1 / self.clutter.size) / (2 * _SLOPE_STEP_DB)
        return scr_db, (probability - self.detection_probability(scr_db, factor)) / slope
