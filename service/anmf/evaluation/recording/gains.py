"""Our detector and the rival compared at equal false alarms.

A row is a *hit* if anything in it crosses. The rival's threshold is set so that it has as many
hits as we have on the rows that no target reaches. The gain is then the area between the two
curves of detection probability against level, which is their mean distance in dB.

Intervals come from resampling whole parts of the recording, since its false alarms come in bursts
and every pass sees the same clutter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
from scipy import special

from anmf.evaluation.fft_cfar import Kind
from anmf.evaluation.measures.intervals import Estimate, poisson_ratio
from anmf.evaluation.recording.channel import Pass
from anmf.evaluation.recording.looks import PARTS, Looks
from anmf.evaluation.recording.rival import Rival
from anmf.model.samples import Floats, Mask

_RESAMPLES = 400
_CURVE_POINTS = 10


@dataclass(frozen=True)
class Gain:
    """One of our configurations beside the best setting of one kind of FFT CFAR.

    `ratio` is achieved over wanted false-alarm rate, `hit_rate` the share of target-free rows
    with a crossing, and `found` the share of the targets. A positive gain is ours.
    """

    looks: str
    detector: str
    pfa: float
    false_alarms: float
    ratio: float
    ratio_low: float
    ratio_high: float
    hit_rate: float
    targets: int
    found: float
    rival: str
    rival_setting: str
    rival_textbook_ratio: float
    rival_hit_rate: float
    rival_found: float
    gain_db: float
    gain_low_db: float
    gain_high_db: float
    known_found: float | None = None
    """The share of frames in which a real target is found, if its cells are known."""
    rival_known_found: float | None = None
    """The same for the setting of this kind that finds it most often."""


@dataclass(frozen=True)
class CurvePoint:
    """Of `curve`, which is `detector` or a rival at that detector's false alarms."""

    looks: str
    detector: str
    curve: str
    scr_db: float
    targets: int
    pd: float
    pd_low: float
    pd_high: float


class Tally:
    """What one configuration did over its passes, on the rows that are scored."""

    def __init__(self, looks: Looks, passes: Sequence[Pass], rng: np.random.Generator) -> None:
        self._looks = looks
        clear_passes, tests, crossings, hits = np.zeros((4, *looks.scored.shape))
        self._counted: list[Mask] = []
        columns = []
        for each in passes:
            targets, played = each.targets, slice(len(each.tests))
            clear = (looks.scored & targets.clear(looks.scored.shape))[played]
            clear_passes[played] += clear
            tests[played] += clear * each.tests
            crossings[played] += clear * each.crossings
            hits[played] += clear & (each.crossings > 0)
            counted = looks.scored[targets.frame, targets.cell] & (targets.frame < played.stop)
            at = targets.frame[counted], targets.cell[counted]
            self._counted.append(counted)
            frame, body = targets.body(looks.scored.shape[1])
            found = each.crossings[frame[counted], body[counted]].any(axis=1)
            columns.append((found, targets.level_db[counted], looks.part[at]))
        self.found, self._level_db, self._target_part = map(
            np.concatenate, zip(*columns, strict=True)
        )
        self._played = max(len(each.tests) for each in passes)
        self._known_found = self._share_known([each.crossings > 0 for each in passes])
        self._clear_passes = clear_passes.ravel()
        self._repeats = float(clear_passes[clear_passes > 0].mean()) if clear_passes.any() else 1.0
        # The first weighting is the recording as it is.
        resamples = rng.multinomial(PARTS, np.full(PARTS, 1 / PARTS), _RESAMPLES)
        self._weights = np.vstack([np.ones(PARTS), resamples])
        self._rows, self.tests, self._crossings, self._hits = (
            self._weights @ np.bincount(looks.part.ravel(), counts.ravel(), PARTS)
            for counts in (clear_passes, tests, crossings, hits)
        )

    def beside(
        self, rivals: Sequence[Rival], detector: str, pfa: float, levels_db: tuple[float, float]
    ) -> tuple[list[Gain], list[CurvePoint]]:
        gains, points = [], self._curve(detector, detector, self.found, levels_db)
        hit_rates, ratio = self._hits / np.maximum(self._rows, 1), self._ratio(pfa)
        target_weights = self._weights[:, self._target_part]
        for kind in get_args(Kind):
            settings = [rival for rival in rivals if rival.kind == kind]
            best = max(
                settings,
                key=lambda rival: np.sum(self._target_scores(rival) > self._thresholds(rival, 1)),
            )
            thresholds = self._thresholds(best, len(self._weights))
            theirs = self._target_scores(best) > thresholds[:, None]
            ahead = np.sum(target_weights * (self.found.astype(float) - theirs), axis=1)
            # Both curves start from the hit rate, and not from zero.
            room = np.maximum(target_weights.sum(axis=1) * (1 - hit_rates), 1)
            their_hits = self._clear_passes @ (best.scores.ravel() > thresholds[0])
            gains.append(
                Gain(
                    self._looks.order,
                    detector,
                    pfa,
                    float(self._crossings[0] / self._repeats),
                    *ratio,
                    float(hit_rates[0]),
                    len(self.found),
                    float(self.found.mean()),
                    kind,
                    best.setting,
                    best.textbook_ratio,
                    float(their_hits / self._rows[0]),
                    float(theirs[0].mean()),
                    *_estimate(ahead / room * np.ptp(levels_db)),
                    self._known_found,
                    None if self._known_found is None else max(map(self._known_by, settings)),
                )
            )
            points += self._curve(detector, kind, theirs[0], levels_db)
        return gains, points

    def _share_known(self, passes: Sequence[Mask]) -> float | None:
        found, frames = np.sum([self._looks.known_found(hits) for hits in passes], axis=0)
        return float(found / frames) if frames else None

    def _known_by(self, rival: Rival) -> float:
        return self._share_known([rival.scores[: self._played] > self._thresholds(rival, 1)]) or 0.0

    def _ratio(self, pfa: float) -> Estimate:
        """The interval is never shorter than Poisson's, which holds when there are few or none."""
        value, low, high = _estimate(self._crossings / np.maximum(self.tests, 1) / pfa)
        least = poisson_ratio(
            self._crossings[0] / self._repeats, self.tests[0] / self._repeats * pfa
        )
        return Estimate(value, min(low, least.low), max(high, least.high))

    def _target_scores(self, rival: Rival) -> Floats:
        pairs = zip(rival.target_scores, self._counted, strict=False)
        return np.concatenate([scores[counted] for scores, counted in pairs])

    def _thresholds(self, rival: Rival, weightings: int) -> Floats:
        """The lowest that gives the rival no more hits than ours, in the first weightings."""
        scores = rival.scores.ravel()
        order = np.flatnonzero(self._clear_passes)
        order = order[np.argsort(-scores[order])]
        passes, parts = self._clear_passes[order], self._looks.part.ravel()[order]
        places = [
            np.cumsum(weights[parts] * passes).searchsorted(hits, "right")
            for weights, hits in zip(self._weights[:weightings], self._hits, strict=False)
        ]
        return np.append(scores[order], 0.0)[places]

    def _curve(
        self, detector: str, curve: str, found: Mask, levels_db: tuple[float, float]
    ) -> list[CurvePoint]:
        """With Jeffreys' intervals."""
        counts, edges = np.histogram(self._level_db, _CURVE_POINTS, levels_db)
        hits = np.histogram(self._level_db[found], edges)[0]
        lows, highs = special.betaincinv(hits + 0.5, counts - hits + 0.5, [[0.025], [0.975]])
        shares = hits / np.maximum(counts, 1)
        levels = edges[:-1] + np.diff(edges) / 2
        columns = levels, counts, shares, np.minimum(lows, shares), np.maximum(highs, shares)
        rows = zip(*(column[counts > 0].tolist() for column in columns), strict=True)
        return [CurvePoint(self._looks.order, detector, curve, *row) for row in rows]


def _estimate(values: Floats) -> Estimate:
    """From a value and its resamples."""
    low, high = np.quantile(values[1:], [0.025, 0.975])
    return Estimate(float(values[0]), float(min(low, values[0])), float(max(high, values[0])))
