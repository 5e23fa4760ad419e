"""Simulated targets that reach their own training: strong ones by range, and weak ones by time."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from anmf.evaluation import fft_cfar
from anmf.evaluation.simulation.clutter import complex_normal, draw_tones
from anmf.evaluation.simulation.radar import Radar, Target
from anmf.model.grid import wrapped
from benchmarks.scoreboard.channels import NEIGHBOURS, answers, has_plot, preset
from benchmarks.scoreboard.scores import Score

LENGTHS, LEVELS_DB = (1, 6, 16), (40, 60, 80)
_PFA = 1e-6


def long_target(
    radar: Radar, length: int, level_db: float
) -> tuple[list[Target], tuple[float, float], float]:
    """A scatterer somewhere in each of its cells, the cells to find it in, and its Doppler."""
    first, doppler = radar.rng.uniform(4, radar.cells - 4 - length), radar.rng.uniform(0.1, 0.9)
    places = first + np.arange(length) + radar.rng.uniform(-0.5, 0.5, length)
    scatterers = [Target(place, doppler, level_db) for place in places]
    return scatterers, (first - 1.5, first + length + 0.5), doppler


def share_found(
    taper: str, length: int, level_db: float, trials: int, shape=(256, 64), **fields
) -> tuple[float, float]:
    """By a new channel in its first frame, and by ordered-statistic CFAR."""
    radar = Radar(*shape, taper=taper, rng=np.random.default_rng([length, level_db]))
    pulses, found = radar.pulses, []
    config = preset(pulses, _PFA, **{"training": NEIGHBOURS} | fields)
    for _ in range(trials):
        scatterers, cells, doppler = long_target(radar, length, level_db)
        frame = radar.frame(scatterers)
        (answer,) = answers(config, [frame])
        cell, bins = fft_cfar.detect(frame, pfa=_PFA, kind="os").nonzero()
        near = np.abs(wrapped(bins / pulses - doppler)) <= 1 / pulses
        theirs = np.any(near & (cell >= cells[0]) & (cell <= cells[1]))
        found.append((has_plot(answer, cells, doppler, 1 / pulses), theirs))
    ours, rival = np.mean(found, axis=0)
    return float(ours), float(rival)


def strong(estimator: str, taper: str) -> Iterator[Score]:
    """Each line is the worst of the three levels."""
    trials, shape = (20, (256, 64)) if estimator == "ar" else (10, (128, 16))
    for length in LENGTHS:
        shares = [
            share_found(taper, length, level, trials, shape, estimator=estimator)
            for level in LEVELS_DB
        ]
        scene = f"{length} cell(s) long, 40 to 80 dB, {taper}, {estimator}"
        yield Score(scene, *np.min(shares, axis=0).tolist())


def lasting_shares(pulses: int, level_db: float, cells: int = 256, **fields) -> tuple[float, ...]:
    """The share found in a steady target's first frame and after 80, and the other cells' rate."""
    rng, holding = np.random.default_rng(3), np.arange(0, cells, 8)
    frames = complex_normal(rng, (64 + 100, cells, pulses))
    dopplers = rng.uniform(-0.5, 0.5, len(holding))
    echoes = draw_tones(rng, np.tile(dopplers, (100, 1)), pulses)
    frames[64:, holding] += 10 ** (level_db / 20) / np.sqrt(pulses) * echoes
    config = preset(pulses, 1e-4, **fields)
    crossed = np.array([each.statistic > each.threshold for each in answers(config, frames)])[64:]
    near = np.abs(wrapped(np.arange(pulses) / pulses - dopplers[:, np.newaxis])) <= 1 / pulses
    found = (crossed[:, holding] & near).any(axis=2)
    return found[0].mean(), found[80:].mean(), np.delete(crossed, holding, 1).mean() / config.pfa


def lasting(estimator: str, pulses: int, level_db: float) -> Iterator[Score]:
    first, later, rate = lasting_shares(pulses, level_db, estimator=estimator)
    scene = f"lasting, {level_db:g} dB, {pulses} pulses, own history, {estimator}"
    yield Score(f"{scene}, first frame", first)
    yield Score(f"{scene}, after 80 frames", later, rate=rate)


def strong_and_lasting(estimator: str) -> Iterator[Score]:
    """With no taper, its sidelobes cross in every cell. The last 10 of 40 frames are scored."""
    radar = Radar(64, 16, taper="boxcar", rng=np.random.default_rng(4))
    scatterers, cells, doppler = long_target(radar, 6, 80)
    frames = (radar.frame(scatterers if number >= 40 else ()) for number in range(80))
    played = list(answers(preset(16, _PFA, estimator=estimator), frames))[-10:]
    share = np.mean([has_plot(answer, cells, doppler, 1 / 16) for answer in played])
    yield Score(f"lasting, 80 dB, 6 cells long, own history, {estimator}", float(share))


STRONG_JOBS = [(strong, *each) for each in product(("ar", "rte", "rscm"), ("boxcar", "hann"))]
LASTING_JOBS = [
    (strong_and_lasting, "ar"),
    (lasting, "ar", 16, 13),
    (lasting, "ar", 64, 12.5),
    (lasting, "rte", 16, 15),
    (lasting, "rscm", 16, 15),
]
