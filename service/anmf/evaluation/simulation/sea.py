"""A simulated coastal radar: spiky sea clutter and a few moving targets whose place is known."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from anmf.evaluation.simulation.clutter import (
    Complexes,
    Reals,
    Texture,
    gaussian_spectrum_covariance,
)
from anmf.evaluation.simulation.radar import Radar, Target, diffuse_with, scaled

CELLS = 128
PULSES = 32
FRAME_SECONDS = 0.1
GEOMETRY = {"range_start_m": 200.0, "range_step_m": 5.0, "wavelength_m": 0.032, "prf_hz": 2000.0}

_CLUTTER_OVER_NOISE_DB = 20
_SPIKES = Texture("k", 1.0)
_SWELL_CELLS = 24
_SWELL_FRAMES = 60
_SWELL_DEPTH = 0.6
# Targets keep this far from the ends of the range axis, which join as those of an FFT do.
_END_CELLS = 4
_NEAREST_M, _FARTHEST_M = (
    GEOMETRY["range_start_m"] + GEOMETRY["range_step_m"] * cell
    for cell in (_END_CELLS, CELLS - 1 - _END_CELLS)
)


class Truth(NamedTuple):
    """Where a target is at one moment, in the terms of a plot."""

    range_m: float
    range_rate_mps: float
    angle_deg: float

    @property
    def cell(self) -> float:
        return (self.range_m - GEOMETRY["range_start_m"]) / GEOMETRY["range_step_m"]

    @property
    def doppler(self) -> float:
        return -2 * self.range_rate_mps / (GEOMETRY["wavelength_m"] * GEOMETRY["prf_hz"])


@dataclass(frozen=True)
class Mover:
    """A steady point target on a straight line, which passes `offset_m` beside the radar."""

    name: str
    scr_db: float
    """Its power over the mean power of the clutter, for one pulse at one element."""
    speed_mps: float
    """Positive away from the radar."""
    course_deg: float
    offset_m: float
    start: float
    """Its first place on the line, from 0 at the near end of the swath to 1 at the far end."""

    def at(self, seconds: float) -> Truth:
        """A target that leaves the swath comes back at the other end."""
        near, far = (math.sqrt(end**2 - self.offset_m**2) for end in (_NEAREST_M, _FARTHEST_M))
        along = near + (self.start * (far - near) + self.speed_mps * seconds) % (far - near)
        distance = math.hypot(along, self.offset_m)
        angle = self.course_deg + math.degrees(math.atan2(self.offset_m, along))
        return Truth(distance, self.speed_mps * along / distance, angle)


def sea_targets(seed: int) -> list[Mover]:
    """All stay in the swath for the first 20 seconds, in which two of them cross in range."""
    uniform = np.random.default_rng([seed, 1]).uniform
    return [
        Mover("ferry", 0, uniform(4, 6), uniform(-45, -30), uniform(0, 100), uniform(0.1, 0.2)),
        Mover(
            "speedboat", -6, -uniform(9, 12), uniform(-5, 5), uniform(-60, 60), uniform(0.8, 0.9)
        ),
        Mover("drone", -12, uniform(11, 14), uniform(30, 45), uniform(-100, 0), uniform(0.4, 0.5)),
    ]


def slow_target(seed: int, elements: int = 1) -> Mover:
    """It drifts in at the sea's own Doppler, and is as hard to find with any array."""
    uniform = np.random.default_rng([seed, 2]).uniform
    scr_db = 10 * math.log10(1 / elements)
    return Mover("raft", scr_db, -uniform(1.2, 1.6), uniform(10, 20), 0, uniform(0.06, 0.07))


def sea_frames(seed: int, elements: int = 1, more: Sequence[Mover] = ()) -> Iterator[Complexes]:
    """Endless frames out of a Hann range FFT: cells × pulses, or cells × elements × pulses.

    All cells share one Doppler spectrum. The power of each patch of sea is K-distributed, and
    rises and falls with a swell that rolls towards the radar. The receiver's noise does not. The
    targets are the `sea_targets`, and any `more`.
    """
    radar = Radar(CELLS, PULSES, elements, rng=np.random.default_rng(seed))
    movers, gain_db = [*sea_targets(seed), *more], 10 * math.log10(elements * PULSES)
    # The faint floor keeps the covariance invertible.
    covariance = gaussian_spectrum_covariance(PULSES, width=0.05, doppler=0.06, cnr_db=80)
    speckle = diffuse_with(covariance, _CLUTTER_OVER_NOISE_DB)
    for number in itertools.count():
        swell = np.cos(2 * np.pi * (np.arange(CELLS) / _SWELL_CELLS + number / _SWELL_FRAMES))
        power = _SPIKES.draw(radar.rng, (CELLS,)) * (1 + _SWELL_DEPTH * swell)
        targets = []
        for mover in movers:
            truth = mover.at(number * FRAME_SECONDS)
            snr_db = mover.scr_db + _CLUTTER_OVER_NOISE_DB + gain_db
            targets.append(Target(truth.cell, truth.doppler, snr_db, truth.angle_deg))
        frame = radar.frame(targets, scaled(speckle, partial(_amplitudes, power)))
        yield frame * 10 ** (-_CLUTTER_OVER_NOISE_DB / 20)  # the clutter has power 1


def _amplitudes(power: Reals, _: Radar) -> Reals:
    return np.sqrt(power)[:, np.newaxis]
