"""Objects of simulated bodies against the truth, which the tests run small and the study large."""

import cmath
import copy
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from anmf import Channel
from anmf.evaluation.simulation.bodies import Body, as_target, polar
from anmf.evaluation.simulation.radar import Radar
from anmf.model.answers import FrameResult
from anmf.model.geometry import Geometry
from benchmarks.scoreboard import data

Scene = Callable[[np.random.Generator, float], list[Body]]
"""Draws bodies at about this range."""


class Setup(NamedTuple):
    """A 77 GHz radar, which by default is unambiguous to ±16 m/s."""

    elements: int = 8
    cell_m: float = 0.25
    range_m: float = 20
    prf_hz: float = 16_000
    tells_geometry: bool = True
    neighbours: int = 0
    snr_db: float = 30
    """Of a trunk, or of a vehicle's typical scatterer."""


def _heading(rng, place, off_deg=10):
    """Towards the radar or away from it, give or take."""
    turn = math.radians(rng.uniform(-off_deg, off_deg))
    return rng.choice([-1, 1]) * cmath.exp(1j * (cmath.phase(place) + turn))


def _place(rng, range_m):
    return cmath.rect(range_m + rng.uniform(-2, 2), math.radians(rng.uniform(-30, 30)))


def one(
    kind: str, slowest: float, fastest: float, off_deg: float = 10, turn_deg: float = 0
) -> Scene:
    def draw(rng, range_m):
        place = _place(rng, range_m)
        heading = _heading(rng, place, off_deg) * cmath.exp(1j * math.radians(turn_deg))
        return [Body.of(kind, place, rng.uniform(slowest, fastest) * heading, rng)]

    return draw


def two(kind: str, speeds: tuple[float, float], apart: complex, factor: float = 1) -> Scene:
    """The second is `apart` in range + j cross-range, with `factor` times the first's velocity."""

    def draw(rng, range_m):
        place = _place(rng, range_m)
        velocity = rng.uniform(*speeds) * _heading(rng, place, 0)
        other = place + apart * place / abs(place)
        return [Body.of(kind, place, velocity, rng), Body.of(kind, other, factor * velocity, rng)]

    return draw


SCENES = {
    "walker": one("walker", 0.8, 1.8, 60),
    "car": one("car", 4, 14, 20),
    "truck": one("truck", 4, 14),
    "truck at 30°": one("truck", 4, 14, 5, 30),
    "truck, crossing": one("truck", 4, 14, 10, 90),
    "truck at walking pace": one("truck", 1, 2.5),
    "two walkers, 1.5 m apart in range": two("walker", (0.8, 1.8), 1.5),
    "two walkers, passing 1.5 m apart": two("walker", (0.8, 1.8), 1.5j, -1),
    "two cars, passing": two("car", (4, 14), 3.5j, -1),
    "two cars, one 20% faster": two("car", (6, 12), 3.5j, 1.2),
    "two cars abreast": two("car", (4, 14), 3.5j),
    "two cars, 8 m between them": two("car", (4, 14), 12.5),
}


def trials(
    setup: Setup, scene: Scene, count: int, seed: int = 0
) -> Iterator[tuple[list[Body], FrameResult]]:
    """Each is one frame, to a channel with the preset that has so far seen only noise."""
    radar = Radar(128, 64, setup.elements, rng=np.random.default_rng(seed))
    geometry = {
        "range_start_m": max(setup.range_m - 56 * setup.cell_m, 0),
        "range_step_m": setup.cell_m,
        "wavelength_m": 0.004,
        "prf_hz": setup.prf_hz,
    }
    units = Geometry(**geometry)
    channel = Channel(
        dimension=radar.pulses,
        elements=radar.elements,
        pfa=1e-7,
        preset="recommended",
        training={"neighbours": setup.neighbours},
        geometry=geometry if setup.tells_geometry else None,
    )
    while not setup.neighbours and not channel.send_frame(radar.frame()).tested:
        pass
    for _ in range(count):
        bodies = scene(radar.rng, setup.range_m)
        parts = [part for body in bodies for part in body.scatterers(0, radar.rng)]
        frame = radar.frame(as_target(part, units, setup.snr_db) for part in parts)
        yield bodies, copy.copy(channel).send_frame(frame)


def normalised_errors(body: Body, answer: FrameResult) -> list[float]:
    """Of the one object's range, range rate and angle from the body's middle, in deviations."""
    (found,) = answer.objects
    values = found.range_m, found.range_rate_mps, found.angle_deg
    deviations = found.range_sd_m, found.range_rate_sd_mps, found.angle_sd_deg
    return [
        math.nan if value is None else (value - true) / deviation
        for value, true, deviation in zip(values, polar(body.centre()), deviations, strict=True)
    ]


STREET_FIELDS = {
    "dimension": 255,
    "elements": 8,
    "pfa": 1e-6,
    "preset": "recommended",
    "training": {"neighbours": 32},
    "geometry": {
        "range_step_m": 0.223,
        "wavelength_m": 0.003893,
        "prf_hz": 1 / 120e-6,
        "positive_doppler": "receding",
        "transmitters": 2,
    },
}


def street_answer(element: int | None = None, **fields) -> FrameResult:
    """Of the whole array, or of one element."""
    if element is None:
        return Channel(**STREET_FIELDS | fields).send_frame(data.street())
    return Channel(**STREET_FIELDS | fields | {"elements": 1}).send_frame(data.street()[:, element])
