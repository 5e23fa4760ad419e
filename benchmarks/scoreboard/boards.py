"""Real boards, whose elements differ in gain and phase: one plot for each reflector."""

from collections.abc import Iterator

import numpy as np

from anmf import Channel
from anmf.model.answers import Plot
from benchmarks.scoreboard import data
from benchmarks.scoreboard.channels import NEIGHBOURS
from benchmarks.scoreboard.scores import Score

# The files' names have the opposite sign.
REFLECTORS = {"-10": [10], "30": [-30], "70": [-70], "1030": [-30, -10]}
_CELL, _CAR_DEG = 47, 12


def _plots(frame, pfa: float = 1e-4, **geometry) -> list[Plot]:
    shape = {"dimension": frame.shape[2], "elements": 8, "geometry": {"transmitters": 2} | geometry}
    return (
        Channel(preset="recommended", pfa=pfa, training=NEIGHBOURS, **shape).send_frame(frame).plots
    )


def reflector_angles(name: str, **geometry) -> list[float]:
    plots = _plots(data.reflectors(name), **geometry)
    return sorted(plot.angle_deg for plot in plots if abs(plot.cell - _CELL) < 2)


def car_offsets_deg() -> np.ndarray:
    """Of the plots from 17 to 21 m that are as fast as the street's car, from its direction."""
    plots = _plots(data.street(), 1e-6, range_step_m=0.223)
    of_car = (plot for plot in plots if 17 < plot.range_m < 21 and plot.doppler < -0.3)
    return np.array([plot.angle_deg - _CAR_DEG for plot in of_car])


def shares_in_place() -> Iterator[Score]:
    for name, angles in REFLECTORS.items():
        errors = np.abs(np.subtract.outer(reflector_angles(name), angles))
        share = np.count_nonzero(errors.min(axis=0, initial=90) < 4) / max(errors.shape)
        yield Score(f"reflector(s) at {' and '.join(map(str, angles))}°", share)
    yield Score("the street's car", float(np.mean(np.abs(car_offsets_deg()) < 20)))


JOBS = [(shares_in_place,)]
