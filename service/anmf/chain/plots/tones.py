"""Maximum-likelihood fits of one tone in each row, by steps that the threads share."""

from dataclasses import dataclass

import numpy as np

from anmf.detection.measurement.tones import (
    MeasuredTones,
    ToneRows,
    Tones,
    ToneSpace,
    plain_residuals,
    step_tones,
)
from anmf.detection.threads import map_runs
from anmf.detection.whitening import Whitener, Whitenings
from anmf.model.samples import Floats, Integers, Mask

_TONE_SECONDS, _SAMPLE_SECONDS = 5e-7, 8e-9  # for one step of each tone in a row


@dataclass(frozen=True)
class ToneProblem:
    given: ToneRows
    whitener: Whitener
    steps: int = 5

    def fit(self, tones: Tones) -> MeasuredTones:
        """By Gauss-Newton steps from `tones`, until one is within the noise."""
        fit = MeasuredTones.starting_at(tones)
        self.refit(fit, self._step(fit, np.arange(len(tones.kind))))
        return fit

    def refit(self, fit: MeasuredTones, rows: Integers) -> None:
        """Go on from `fit` in some rows, and change it in place."""
        for _ in range(self.steps):
            if not len(rows):
                return
            rows = self._step(fit, rows)

    def plain_noise(self, fit: MeasuredTones, rows: Integers) -> Floats:
        """The variance of α in some rows, if what their tones leave were white."""
        energy, size = np.empty(len(rows)), fit.weights.shape[1]

        white = Whitenings.white(0)

        def work(run: slice) -> None:
            shared = self.given, fit.tones, white, ToneSpace.of(self.given, fit.tones)
            plain_residuals(*shared, rows[run], fit.amplitude, energy[run])

        map_runs(work, len(rows), self._seconds(fit, rows) / 3)
        return np.asarray(energy / (size * (size - 1)))

    def _step(self, fit: MeasuredTones, rows: Integers) -> Integers:
        """Return the rows whose own tone moved, or one that they null."""
        # Every row sees the others' tones as they were before the step.
        before = fit.tones._replace(frequency=fit.tones.frequency.copy())
        moving = np.zeros(len(before.kind) + 1, bool)  # the last stands for no tone
        for batch, filters in self.whitener(rows):
            self._step_batch(before, batch, filters, fit, moving)
        return rows[moving[rows] | moving[self.given.others[rows]].any(axis=1)]

    def _step_batch(
        self, before: Tones, rows: Integers, filters: Whitenings, fit: MeasuredTones, moving: Mask
    ) -> None:
        def work(run: slice) -> None:
            own, space = (
                filters._replace(place=filters.place[run]),
                ToneSpace.of(self.given, before),
            )
            step_tones(self.given, before, own, space, rows[run], fit, moving)

        map_runs(work, len(rows), self._seconds(fit, rows))

    def _seconds(self, fit: MeasuredTones, rows: Integers) -> float:
        tones = len(rows) * (1 + self.given.others.shape[1])
        return float(tones * (_TONE_SECONDS + _SAMPLE_SECONDS * fit.weights.shape[1]))
