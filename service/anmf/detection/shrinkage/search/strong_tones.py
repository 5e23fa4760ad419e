"""The strong tones of a primary, which are projected out when any other place is tested.

Each target lies in the denominator of every other's statistic, so two equal ones hide each other.
Tones are therefore added one at a time, strongest first, and kept when they explain more of the
whitened primary *together* than clutter would. Nothing here reports a target.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from anmf.detection.linalg.matrices import Complexes
from anmf.detection.shrinkage.search.lattice import Lattice
from anmf.detection.tone_fit import ToneFit
from anmf.model.samples import Floats, Integers, Mask

_MOST_TONES = 8
# Clutter may pass for a group of tones this often, as a share of the primary's false alarms.
_FALSE_GROUP_SHARE = 0.1
# A tone that clutter gives this many times too often is still tested: that test has its own fit.
_WORTH_TESTING = 300.0
# The share of its power that a tone on the lattice may leave behind, for each axis.
_LATTICE_LOSS = 0.05
# Another tone's sidelobes pull it off its frequency, which loses as much again, or this over N.
_SIDELOBE_PULL = 0.9
_NEWTON_STEPS = 2
_UNEXPLAINED = 0.03  # of the whitened power
_ROUNDING = 1e-13  # of a primary's power, in single precision
_TINY = 1e-200

Counts = Integers | int


class StrongTones(NamedTuple):
    """The positions for each of R primaries. NaN stands for no tone."""

    strong: Floats  # (R, most, 2)
    doubtful: Floats  # (R, 2): the next strongest, which is not projected out
    left: Floats  # (R,): the share of the whitened power that the strong ones leave


class _Model(NamedTuple):
    """The fit of J tones to each of R whitened primaries."""

    fit: ToneFit
    residual: Complexes  # (R, N)


@dataclass(frozen=True)
class ToneFinder:
    """`excess`, here and below, is the factor by which clutter may pass white noise's level."""

    lattice: Lattice
    pfa: float

    @cached_property
    def most(self) -> int:
        """A tone takes a dimension, and one more for each axis. About half of N must be left."""
        each = 1 + len(self.lattice.axes)
        return min(1 + self._dimension // 2 // each, (self._dimension - 2) // each, _MOST_TONES)

    @property
    def largest_group(self) -> int:
        """The most tones that are tried at once. Under 12 dimensions, three fit almost anything."""
        return min(2 if self._dimension < 12 else 3, self.most)

    def promising(self, shares: Floats, excess: Floats) -> Mask:
        """Which primaries (C, K) may hold tones, given `FittedCells.pursue` and `excess` (C,)."""
        added, excess = np.arange(1, self.largest_group + 1), excess[:, np.newaxis]
        left = 1 - shares[..., 1:].cumsum(axis=-1)
        groups = self._might_pass(left, 0, added, excess[..., np.newaxis]).any(axis=-1)
        return np.asarray(groups | self._might_pass(1 - shares[..., 0], 0, 1, excess))

    def find(self, whitener: Complexes, primaries: Complexes, excess: Floats) -> StrongTones:
        """The tones of primaries (R, N), each with its W (R, N, N), where WᴴW = Σ⁻¹."""
        rows = len(primaries)
        found = StrongTones(
            np.full((rows, self.most, 2), np.nan), np.full((rows, 2), np.nan), np.ones(rows)
        )
        norms = self.lattice.powers(whitener.conj()).sum(axis=1) + _TINY
        whitened = residual = (whitener @ primaries[..., np.newaxis])[..., 0]
        kept, kept_power = np.zeros(rows, np.int64), _power(whitened) + _TINY
        least_power = _ROUNDING * kept_power
        row, positions = np.arange(rows), np.empty((rows, 0, 2))
        unwhitened: Complexes | None = primaries
        for count in range(1, self.most + 1):
            own, before = whitener[row], kept[row]
            newest = self._strongest(own, norms[row], residual, unwhitened)
            positions = np.concatenate([positions, newest[:, np.newaxis]], axis=1)
            model = self._model(own, whitened[row], positions)
            given = before, count - before, excess[row]
            if self._might_pass(_power(model.residual) / kept_power[row], *given).any():
                model = self._refine(own, whitened[row], positions, model)
            power = np.maximum(_power(model.residual), least_power[row])
            left = power / kept_power[row]
            keep = self._surprise(left, *given) > 0
            if (next_one := ~keep & (before == count - 1) & (before > 0)).any():
                next_one &= self._surprise(left, before, 1, 1.0) > -math.log(_WORTH_TESTING)
                found.doubtful[row[next_one]] = positions[next_one, -1]
            found.strong[row[keep], :count], found.doubtful[row[keep]] = positions[keep], np.nan
            found.left[row[keep]] *= left[keep]
            kept[row[keep]], kept_power[row[keep]] = count, power[keep]
            going = count < kept[row] + self.largest_group
            if not going.any():
                break
            row, positions, residual = row[going], positions[going], model.residual[going]
            unwhitened = None
            if keep.any():
                tones = self.lattice.grid.steering(positions)
                amplitudes = model.fit.amplitudes[going, np.newaxis]
                unwhitened = primaries[row] - (amplitudes @ tones)[:, 0]
        return found

    def retry_unwhitened(
        self,
        found: StrongTones,
        whitener: Complexes,
        primaries: Complexes,
        excess: Floats,
        loud: Mask,
    ) -> None:
        """Where a `loud` primary is still unexplained, try the tones of its plain samples instead.

        Two targets that leak into their training have a notch each, or one for their sum. The
        whitened primary then shows neither until both frequencies are known closely.
        """
        row = np.flatnonzero(loud & (found.left > _UNEXPLAINED))
        if not len(row):
            return
        identities = np.broadcast_to(np.eye(self._dimension, dtype=complex), whitener[row].shape)
        plain = self.find(identities, primaries[row], np.ones(len(row))).strong
        counts, had = (np.isfinite(each[..., 0]).sum(axis=1) for each in (plain, found.strong[row]))
        to_beat = self._surprise(found.left[row], 0, np.maximum(had, 1), excess[row]).clip(0)
        for count in range(2, counts.max() + 1):
            if (these := counts >= count).any():
                at, positions = row[these], plain[these, :count]
                whitened = (whitener[at] @ primaries[at, :, np.newaxis])[..., 0]
                given = whitener[at], whitened, positions
                residual = self._refine(*given, self._model(*given)).residual
                surprise = self._surprise(
                    _power(residual) / (_power(whitened) + _TINY), 0, count, excess[at]
                )
                better = surprise > to_beat[these]
                to_beat[these] = np.maximum(surprise, to_beat[these])
                found.strong[at[better]], found.doubtful[at[better]] = np.nan, np.nan
                found.strong[at[better], :count] = positions[better]

    def _strongest(
        self, whitener: Complexes, norms: Floats, residual: Complexes, unwhitened: Complexes | None
    ) -> Floats:
        """The lattice's best point, or the peak of the `unwhitened` residual if that is better."""
        solved = (residual.conj()[:, np.newaxis] @ whitener)[:, 0].conj()
        scores = self.lattice.powers(solved) / norms
        best = self.lattice.positions[scores.argmax(axis=1)]
        if unwhitened is None:
            return np.asarray(best)
        peak = self.lattice.periodogram_peak(unwhitened)
        tone = (whitener @ self.lattice.grid.steering(peak)[..., np.newaxis])[..., 0]
        better = np.abs(np.vecdot(tone, residual)) ** 2 > scores.max(axis=1) * _power(tone)
        return np.where(better[:, np.newaxis], peak, best)

    def _model(self, whitener: Complexes, whitened: Complexes, positions: Floats) -> _Model:
        rows, dimension = whitened.shape
        columns = self.lattice.subspace(positions)
        columns = (columns.reshape(rows, -1, dimension) @ whitener.mT).reshape(columns.shape)
        tones, slopes = columns[:, :, 0], columns[:, :, 1:].reshape(rows, -1, dimension)
        basis = np.concatenate([tones, slopes, whitened[:, np.newaxis]], axis=1)
        fit = ToneFit.of(basis, tones.shape[1])
        return _Model(fit, whitened - (fit.amplitudes[:, np.newaxis] @ tones)[:, 0])

    def _refine(
        self, whitener: Complexes, whitened: Complexes, positions: Floats, model: _Model
    ) -> _Model:
        """Move each primary's `positions` together, in place, by Gauss-Newton steps."""
        reach = self.lattice.reach
        for _ in range(_NEWTON_STEPS):
            positions[..., self.lattice.axes] += model.fit.steps.clip(-reach, reach)
            model = self._model(whitener, whitened, positions)
        return model

    def _might_pass(self, left: Floats, before: Counts, added: Counts, excess: Floats) -> Mask:
        """Whether tones that leave this share of the power might be kept once they are refined."""
        pull = max(_SIDELOBE_PULL / self._dimension, _LATTICE_LOSS) * np.greater(before + added, 1)
        loss = _LATTICE_LOSS * len(self.lattice.axes) + pull
        return self._surprise(left - loss * (1 - left), before, added, excess) > 0

    def _surprise(
        self, left: Floats, before: Counts, added: Counts, excess: Floats | float
    ) -> Floats:
        """Above zero if clutter too seldom lets `added` tones leave only this share of the power.

        It is the logarithm of the rate allowed over the rate expected. The tube formula gives the
        second: j tones in D dimensions, each using c = 1 + axes/2 of them, leave a share r in
        (N (π/3)^(axes/2))^j / j! · Γ(D) / (Γ(j) Γ(D − cj + 1)) · r^(D − cj) (1 − r)^(cj − 1) ways.
        """
        used = 1 + len(self.lattice.axes) / 2
        spare, spent = self._dimension - used * (before + added), used * added - 1
        left = np.maximum(left, 1e-30)
        # Beyond its mode the formula falls again, though such tones are commoner still.
        left = np.minimum(left * excess / (1 + left * (excess - 1)), spare / (spare + spent))
        return np.asarray(
            self._log_allowance[before, added] - spare * np.log(left) - spent * np.log1p(-left)
        )

    @cached_property
    def _log_allowance(self) -> Floats:
        """The terms of `_surprise` that have no r, by the tones before and added."""
        axes, half = self.lattice.grid.axes, len(self.lattice.axes) / 2
        widths = [(a.high - a.low).mean() if a.searched else 1 / a.samples for a in axes]
        # What a primary would have if bins like the bank's covered every direction and Doppler.
        false_alarms = min(self.pfa / math.prod(widths), 0.05)
        table = np.zeros((self.most + 1, self.most + 1))
        for before in range(self.most):
            free = self._dimension - (1 + half) * before
            for added in range(1, self.most - before + 1):
                table[before, added] = (
                    math.log(false_alarms * (1 if added == 1 else _FALSE_GROUP_SHARE))
                    - added * math.log(self._dimension * (math.pi / 3) ** half)
                    - math.lgamma(free)
                    + math.lgamma(added + 1)
                    + math.lgamma(added)
                    + math.lgamma(free - (1 + half) * added + 1)
                )
        return table

    @cached_property
    def _dimension(self) -> int:
        return int(self.lattice.samples.prod())


def _power(vectors: Complexes) -> Floats:
    return np.asarray(np.vecdot(vectors, vectors).real)
