"""Targets that are added to a few rows at random Dopplers, phases and levels.

A target is a steady point that lasts one frame, unless its traits say otherwise.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from anmf.chain.range_processing import inner_hann
from anmf.errors import InvalidInputError
from anmf.evaluation.fft_cfar import doppler_power
from anmf.evaluation.recording.coverage import Coverage
from anmf.evaluation.recording.looks import Looks
from anmf.evaluation.simulation.clutter import complex_normal
from anmf.evaluation.simulation.range_response import RangeResponse
from anmf.model.samples import Floats, Integers, Mask, Samples

TargetTrait = Literal["lasting", "fluctuating", "long", "spread", "in-clutter"]

SHARE = 0.025
"""Of the rows, those that hold a target."""
LEVELS_DB = -30.0, 20.0
CELLS_FOR_RANGE = 16
"""From this many on, cells are taken for a range profile."""

_LASTING_FRAMES = 32
_HALF_LENGTH = 4  # of a long target, in cells
_SPREAD_BINS, _SPREAD_LINES = 2.0, 8  # so many lines, within this of the target's Doppler
_IN_CLUTTER = 0.1  # of the peak of the recording's mean spectrum
_RESPONSE_FLOOR = 0.03  # of the peak amplitude; a measured response is not known further down
_MOST_REACH = 8
_EVEN_STEPS = 1.324717957244746 ** -np.array([1.0, 2.0])  # powers of the plastic number


@dataclass(frozen=True)
class Targets:
    """Those of one pass over the looks, ordered by frame."""

    frame: Integers
    cell: Integers
    """The nearest to the target."""
    level_db: Floats
    amplitudes: Samples
    """(targets, 2 × reach + 1): in the cells around `cell`."""
    tones: Samples
    half_length: int = 0
    """A crossing within so many cells of `cell` finds the target."""

    @property
    def reach(self) -> int:
        return int(self.amplitudes.shape[1] // 2)

    def added(self, rows: Samples, frame: int) -> Samples:
        """A copy of one frame's rows, with its targets."""
        rows = rows.copy()
        for index in range(*self.frame.searchsorted([frame, frame + 1])):
            cells = self.cell[index] + np.arange(-self.reach, self.reach + 1)
            inside = (cells >= 0) & (cells < len(rows))
            rows[cells[inside]] += self.amplitudes[index, inside, None, None] * self.tones[index]
        return rows

    def body(self, cells: int) -> tuple[Integers, Integers]:
        """The frames and cells, (targets, 2 × half_length + 1), in which a target is found."""
        offsets = np.arange(-self.half_length, self.half_length + 1)
        return self.frame[:, None], (self.cell[:, None] + offsets).clip(0, cells - 1)

    def own_rows(self, frames: Samples) -> Samples:
        """The rows of each target's `body`, with the target."""
        frame, cells = self.body(frames.shape[1])
        amplitudes = np.take_along_axis(self.amplitudes, cells - self.cell[:, None] + self.reach, 1)
        echoes = amplitudes[..., None, None] * self.tones[:, None]
        return np.asarray(frames[frame, cells] + echoes, frames.dtype)

    def clear(self, shape: tuple[int, ...]) -> Mask:
        """The rows that no target reaches."""
        clear = np.ones(shape, bool)
        cells = self.cell[:, None] + np.arange(-self.reach, self.reach + 1)
        clear[self.frame[:, None], cells.clip(0, shape[1] - 1)] = False
        return clear


@dataclass(frozen=True)
class Injection:
    """How targets are made for one recording."""

    coverage: Coverage
    power: float
    """What a level of 0 dB is: the mean power of a sample, in the median cell."""
    levels_db: tuple[float, float]
    response: RangeResponse | None
    traits: frozenset[TargetTrait] = frozenset()

    @classmethod
    def of(
        cls,
        recorded: Samples,
        coverage: Coverage,
        levels_db: tuple[float, float] | None,
        traits: frozenset[TargetTrait] = frozenset(),
    ) -> Self:
        """By default the levels are `LEVELS_DB`, and go lower if the FFT finds such targets."""
        live = recorded.any(axis=(2, 3))
        powers = np.mean(np.abs(recorded) ** 2, axis=(2, 3), dtype=float)
        used = live.any(axis=0)
        power = float(np.median(powers.sum(axis=0)[used] / live.sum(axis=0)[used]))
        many = recorded.shape[1] >= CELLS_FOR_RANGE
        if "long" in traits and not many:
            raise InvalidInputError(
                "bad_option",
                f"a long target needs {CELLS_FOR_RANGE} range cells, and the recording has "
                f"{recorded.shape[1]}",
            )
        injection = cls(
            _within_clutter(coverage, recorded[live]) if "in-clutter" in traits else coverage,
            power,
            levels_db or LEVELS_DB,
            RangeResponse.measured(recorded) if many else None,
            traits,
        )
        if levels_db:
            return injection
        lowest = min(LEVELS_DB[0], 10.0 * math.ceil(injection._floor_db(recorded[live]) / 10))
        return replace(injection, levels_db=(lowest, LEVELS_DB[1]))

    def _floor_db(self, rows: Samples) -> float:
        """The level of a target that is as strong, once integrated, as a typical Doppler bin."""
        elements, pulses = self.coverage.shape
        gain = elements**2 * inner_hann(pulses).sum() ** 2 / pulses
        floor = float(np.median(doppler_power(rows))) / (gain * self.power)
        return 10 * math.log10(max(floor, 1e-15))

    def draw(self, looks: Looks, rng: np.random.Generator) -> Targets:
        """No two reach the same row, and none reaches a known target."""
        half_length = _HALF_LENGTH * ("long" in self.traits)
        reach = self._reach + half_length
        frame, cell, number = self._places(looks, rng, SHARE / max(half_length, 1), reach)
        count = number.max(initial=-1) + 1
        # Each target is random, but together they cover level and Doppler evenly.
        evenly = ((rng.random(2) + rng.permutation(count)[:, None] * _EVEN_STEPS) % 1)[number]
        level_db = self.levels_db[0] + evenly[:, 0] * np.ptp(self.levels_db)

        scatterers = np.arange(-half_length, half_length + 1)
        sizes = np.exp(2j * np.pi * rng.random((len(frame), len(scatterers))))
        if "fluctuating" in self.traits:
            sizes = complex_normal(rng, sizes.shape)
        offsets = np.arange(-reach, reach + 1) - scatterers[:, None]
        if self.response:
            between_cells = rng.uniform(-0.5, 0.5, (count, 1, 1))
            responses = self.response.of_target(offsets - between_cells)[number]
        else:
            responses = np.asarray(offsets == 0, complex)
        peaks = np.sqrt(self.power * 10 ** (level_db / 10))[:, None] * sizes
        amplitudes = (peaks[:, None] @ responses)[:, 0]

        positions = self.coverage.positions[self.coverage.positions[:, 1].argsort()]
        tones = self.coverage.tones(positions[(evenly[:, 1] * len(positions)).astype(int)])
        if "spread" in self.traits:
            tones = tones * _micro_doppler(rng, len(frame), tones.shape[-1])[:, None]
        return Targets(frame, cell, level_db, amplitudes, tones, half_length)

    def _places(
        self, looks: Looks, rng: np.random.Generator, share: float, reach: int
    ) -> tuple[Integers, Integers, Integers]:
        """The frame and the cell of each echo, and the number of its target."""
        lasts = _LASTING_FRAMES if "lasting" in self.traits else 1
        known = np.convolve(looks.known >= 0, np.ones(2 * reach + 1))[reach:][: len(looks.known)]
        free = looks.frames.any(axis=(2, 3)) & (known == 0)
        # A lasting target arrives after the lead-in, or it would be its own first training.
        starts = np.arange(looks.lead_in if lasts > 1 else 0, len(free), lasts)
        start, cell = np.nonzero(free[starts] & (rng.random(free[starts].shape) < share))
        apart = (np.diff(start, prepend=-1) > 0) | (np.diff(cell, prepend=0) > 2 * reach)
        frames, cell = starts[start[apart], None] + np.arange(lasts), cell[apart]
        number, age = np.nonzero(frames < len(free))
        order = frames[number, age].argsort(kind="stable")
        return frames[number, age][order], cell[number][order], number[order]

    @property
    def _reach(self) -> int:
        """The cells on each side that the main lobe of a target covers."""
        if self.response is None:
            return 0
        lobe = np.abs(self.response.of_target(np.arange(_MOST_REACH) + 0.5))
        return int(np.argmax(np.append(lobe < _RESPONSE_FLOOR, True)))


def _within_clutter(coverage: Coverage, rows: Samples) -> Coverage:
    spectrum = doppler_power(rows, padding=2).mean(axis=(0, 1))
    power = spectrum[np.rint(coverage.positions[:, 1] * len(spectrum)).astype(int)]
    return replace(coverage, positions=coverage.positions[power >= _IN_CLUTTER * power.max()])


def _micro_doppler(rng: np.random.Generator, count: int, pulses: int) -> Samples:
    """(count, pulses), each of mean power 1."""
    bins = rng.uniform(-_SPREAD_BINS, _SPREAD_BINS, (count, _SPREAD_LINES, 1))
    lines = np.exp(2j * np.pi * bins * np.arange(pulses) / pulses)
    summed = np.sum(complex_normal(rng, bins.shape) * lines, axis=1)
    return np.asarray(summed / np.sqrt(np.mean(np.abs(summed) ** 2, axis=1, keepdims=True)))
