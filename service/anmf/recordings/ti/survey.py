"""Telling the order of a capture's words from its echoes.

An echo is one tone from one direction. A wrong order of words spreads it over several.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from anmf.chain.range_processing import range_fft
from anmf.model.samples import Floats
from anmf.recordings.ti.antennas import MOST_RECEIVERS
from anmf.recordings.ti.config import TiConfig
from anmf.recordings.ti.words import WordFormat

_CHIRPS_SURVEYED, _MOST_QUIET_CHIRPS = 1024, 32
_ROUNDING_POWER = 1 / 12
_CLEAR_DEVIATIONS = 5.0  # in noise, an entropy is uncertain by about 1 / √samples


class Survey(NamedTuple):
    """Of the quietest chirps, which no burst has hit."""

    powers: Floats
    """Cells × directions: the eigenvalues of each cell's covariance over the receivers."""
    spectra: int

    @classmethod
    def of(cls, frames: NDArray[Any], config: TiConfig) -> Self:
        receivers = len(config.receivers)
        turns = frames.reshape(-1, len(config.transmitters), receivers, config.samples)
        changes = np.abs(turns - np.nan_to_num(turns).mean(axis=0)) ** 2
        energy = changes.sum(axis=(2, 3), dtype=np.float64).ravel()
        order = energy.argsort()
        quiet = order[energy[order] <= 2 * energy[order[np.isfinite(energy).sum() // 4]]]
        if not (count := min(len(quiet), _MOST_QUIET_CHIRPS)):
            return cls(np.zeros((config.samples, 1)), 0)
        chirps = turns.reshape(-1, receivers, config.samples)[quiet[:count]]
        # The ADCs' offsets are tones too, and in a wrong order they repeat within four samples.
        for phase in range(min(MOST_RECEIVERS, config.samples)):
            some = chirps[..., phase::MOST_RECEIVERS]
            some -= some.mean(axis=(0, 2), keepdims=True)
        cells = range_fft(chirps).transpose(2, 0, 1).astype(complex)
        return cls(np.linalg.svd(cells, compute_uv=False) ** 2, count * receivers)

    @property
    def entropy(self) -> float:
        """The mean log power. The order with the least is the likeliest."""
        return float(np.log(self.powers + _ROUNDING_POWER).mean()) if self.spectra else math.inf

    @property
    def doubt(self) -> float:
        """By how much the entropy of a wrong order may be less by chance."""
        return _CLEAR_DEVIATIONS / math.sqrt(self.spectra * len(self.powers) + 1)

    def swap_warning(self, config: TiConfig) -> list[str]:
        echoes = self.powers.sum(axis=1)[2:-1]
        if not config.is_complex or echoes[-len(echoes) // 4 :].sum() <= 0.9 * echoes.sum():
            return []
        return [
            "Warning: nearly all the power is at the farthest ranges, as when I and Q are swapped. "
            f"If so, pass --{'no-' * config.sample_swap}ti-sample-swap."
        ]


def clearest(
    candidates: Sequence[WordFormat], read: Callable[[int], NDArray[Any]], notes: list[str]
) -> WordFormat:
    """The first, unless another gives clearly sharper echoes. `read` gives up to so many words."""
    expected, config = candidates[0], candidates[0].config
    frames = math.ceil(_CHIRPS_SURVEYED / config.loops / len(config.transmitters))
    surveys = {}
    for candidate in candidates:
        words = read(frames * candidate.frame_words)
        if len(words := words[: len(words) - len(words) % candidate.frame_words]):
            found = candidate.with_live_lanes(words)
            if found.live_lanes or not found.has_idle_lanes or candidate == expected:
                surveys[found] = Survey.of(found.samples(words), config)
    # Lanes without a receiver carry zeros, which tell more than any echo.
    surveys = {each: surveys[each] for each in surveys if each.live_lanes} or surveys
    if not surveys:
        return expected
    first, best = next(iter(surveys)), min(surveys, key=lambda each: surveys[each].entropy)
    if surveys[first].entropy <= surveys[best].entropy + surveys[best].doubt:
        best = first
    if best.order != expected.order:
        notes.append(
            f"The words are in the order of {best.order.name}, not of {expected.order.name}, "
            "and are read so. --ti-lanes sets the lanes."
        )
    notes += surveys[best].swap_warning(config)
    return best
