"""Simulated targets that reach their own training: strong ones by range, and weak ones by time."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from anmf.evaluation import fft_cfar
from anmf.evaluation.clutter import complex_normal
from anmf.evaluation.range_response import RangeResponse
from anmf.model.grid import wrapped
from anmf.model.samples import Samples
from benchmarks.scoreboard import data
from benchmarks.scoreboard.channels import NEIGHBOURS, answers, has_plot, preset
from benchmarks.scoreboard.scores import Score

LENGTHS, LEVELS_DB = (1, 6, 16), (40, 60, 80)
_PFA = 1e-6


def long_target(
    rng: np.random.Generator, taper: str, length: int, level_db: float, shape: tuple[int, int]
) -> tuple[Samples, tuple[float, float], float]:
    """A frame of noise with one target, the cells in which to find it, and its Doppler.

    It has a scatterer somewhere in each of its cells. `level_db` is theirs, after integration.
    """
    (cells, pulses), response = shape, RangeResponse.of_fft(taper)
    first, doppler = rng.uniform(4, cells - 4 - length), rng.uniform(0.1, 0.9)
    places = first + np.arange(length) + rng.uniform(-0.5, 0.5, length)
    beats = np.exp(2j * np.pi * (rng.random(length) + np.outer(np.arange(cells), places) / cells))
    profile = np.fft.fft(beats.sum(axis=1)) / cells
    echo = 10 ** (level_db / 20) / np.sqrt(pulses) * data.tones(rng, np.array(doppler), pulses)
    frame = response.spread(np.outer(profile, echo) + complex_normal(rng, shape))
    return frame, (first - 1.5, first + length + 0.5), doppler


def share_found(
    taper: str, length: int, level_db: float, trials: int, shape=(256, 64), **fields
) -> tuple[float, float]:
    """By a new channel in its first frame, and by ordered-statistic CFAR."""
    rng, pulses, found = np.random.default_rng([length, level_db]), shape[1], []
    config = preset(pulses, _PFA, **{"training": NEIGHBOURS} | fields)
    for _ in range(trials):
        frame, cells, doppler = long_target(rng, taper, length, level_db, shape)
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
    echoes = data.tones(rng, np.tile(dopplers, (100, 1)), pulses)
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
    rng = np.random.default_rng(4)
    echo, cells, doppler = long_target(rng, "boxcar", 6, 80, (64, 16))
    frames = complex_normal(rng, (40 + 40, *echo.shape))
    frames[40:] += echo * np.exp(2j * np.pi * rng.random((40, 1, 1)))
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
