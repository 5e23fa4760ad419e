"""An array over the ground's clutter ridge, against a detector that knows the covariance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize, stats

from anmf import Channel
from anmf.evaluation.simulation.radar import Clutter, Radar, Target, jammer, ridge, spiky
from anmf.model.answers import Plot
from anmf.model.grid import wrapped
from anmf.model.samples import Samples
from benchmarks.scoreboard import data
from benchmarks.scoreboard.channels import NEIGHBOURS
from benchmarks.scoreboard.scores import Score

PFA = 1e-4
SHAPES = (8, 16), (4, 64), (14, 16)
CLUTTER = {
    "no clutter": None,
    "slope 0.4": ridge(40, 0.4),
    "slope 1": ridge(40, 1),
    "slope 2.7": ridge(40, 2.7),
    "narrow transmit beam": ridge(40, 1, lit=0.08),
    "spiky": spiky(ridge(40, 1)),
    "internal motion": ridge(40, 1, width=0.01),
    "spiky with internal motion": spiky(ridge(40, 1, width=0.01)),
    "array errors": ridge(40, 1),
    "jammer": lambda radar: ridge(40, 1)(radar) + jammer(-33, 40)(radar),
}
_LEVELS_DB = 8.0, 28.0  # of the best filter's output
_TARGETS_A_FRAME = 8


def radar_for(scene: str, elements: int, pulses: int) -> Radar:
    radar = Radar(256, pulses, elements, rng=np.random.default_rng(21))
    if scene == "array errors":
        radar.gains = np.exp(radar.rng.normal(size=(elements, 2)) @ [0.1, 1j * np.radians(10)])
    return radar


def channel_for(radar: Radar, pfa: float = PFA, **fields) -> Channel:
    shape = {"dimension": radar.pulses, "elements": radar.elements}
    return Channel(preset="recommended", pfa=pfa, training=NEIGHBOURS, **shape, **fields)


def known_precision(radar: Radar, clutter: Clutter | None) -> Samples:
    """The inverse covariance, from so many rows that it is good to a tenth of a decibel."""
    rows, size = 8192, radar.elements * radar.pulses
    drawn = replace(radar, cells=rows, taper="boxcar").frame(clutter=clutter).reshape(rows, size)
    return np.linalg.inv(drawn.T @ drawn.conj()) * (rows - size)


def known_level_db(pfa: float = PFA) -> float:
    """At which a matched filter that is told the covariance and the steering finds half."""
    threshold = stats.chi2.isf(pfa, 2)
    return optimize.brentq(lambda db: stats.ncx2.sf(threshold, 2, 2 * 10 ** (db / 10)) - 0.5, 0, 20)


def loss_db(radar: Radar, clutter: Clutter | None, frames: int, widest_deg: float = 45) -> float:
    """The mean over Doppler and angle of the extra strength that a target needs.

    Levels are spread evenly, so the share that is missed gives the mean level that is needed.
    """
    precision, channel = known_precision(radar, clutter), channel_for(radar, feedback=False)
    levels = radar.rng.permutation(np.linspace(*_LEVELS_DB, frames * _TARGETS_A_FRAME))
    found, size = 0, radar.elements * radar.pulses
    for some in levels.reshape(frames, -1):
        cells = (np.arange(len(some)) + radar.rng.uniform(0.2, 0.8)) * radar.cells // len(some)
        dopplers, angles = radar.rng.uniform(-1, 1, (2, len(some))) * [[0.5], [widest_deg]]
        echoes = radar.echo(angles, dopplers).reshape(len(some), size)
        best = np.vecdot(echoes, echoes @ precision.T).real / size
        targets = list(map(Target, cells, dopplers, some - 10 * np.log10(best), angles))
        plots = channel.send_frame(radar.frame(targets, clutter)).plots
        found += sum(any(_is_on(plot, each, radar) for plot in plots) for each in targets)
    return float(np.interp(found / len(levels), (0, 1), _LEVELS_DB[::-1])) - known_level_db()


def _is_on(plot: Plot, target: Target, radar: Radar) -> bool:
    apart = abs(wrapped(np.array(plot.doppler - target.doppler))) * radar.pulses
    return abs(plot.cell - target.cell) < 1.5 and apart < 1


def rate(radar: Radar, clutter: Clutter | None, wanted: int, pfa: float = PFA) -> float:
    """Without feedback."""
    channel, frames = channel_for(radar, pfa, feedback=False), wanted / pfa / radar.cells
    frames = (radar.frame(clutter=clutter) for _ in range(round(frames / radar.pulses)))
    answers = (channel.send_frame(frame, maps=True) for frame in frames)
    return float(np.mean([np.mean(each.statistic > each.threshold) for each in answers]) / pfa)


def simulated(scene: str, elements: int, pulses: int) -> Iterator[Score]:
    radar, clutter = radar_for(scene, elements, pulses), CLUTTER[scene]
    loss = loss_db(radar, clutter, 60, 5 if scene == "narrow transmit beam" else 45)
    yield Score(f"{elements} × {pulses}, {scene}", gain_db=-loss, rate=rate(radar, clutter, 60))


def changing_slope(least: float) -> Iterator[Score]:
    """The slope rises to 1 over the frame's cells, as it may when the array looks ahead."""

    def clutter(radar: Radar) -> Samples:
        slopes = np.linspace(least, 1, radar.cells // 4)
        return np.concatenate([ridge(40, slope)(replace(radar, cells=4)) for slope in slopes])

    radar = radar_for("", 8, 16)
    yield Score(f"8 × 16, slope from {least} to 1", rate=rate(radar, clutter, 20))


def mountaintop_plots(pfa: float = 1e-6) -> list[Plot]:
    """The smallest p-value first."""
    channel = channel_for(Radar(pulses=16, elements=14), pfa)
    return sorted(channel.send_frame(data.mountaintop()).plots, key=lambda plot: plot.p_value)


def is_mountaintop_target(plot: Plot) -> bool:
    errors = plot.cell - 146.4, plot.doppler - 0.25, plot.angle_deg - np.degrees(np.arcsin(-0.23))
    return bool((np.abs(errors) < (0.5, 0.02, 1)).all())


def mountaintop() -> Iterator[Score]:
    plots = mountaintop_plots()
    scene = f"Mountaintop's target is the first of {len(plots)} plots"
    yield Score(scene, float(is_mountaintop_target(plots[0])))


JOBS = [
    (mountaintop,),
    (changing_slope, 0.7),
    (changing_slope, 0.95),
    *((simulated, scene, *shape) for shape in SHAPES for scene in CLUTTER),
]
