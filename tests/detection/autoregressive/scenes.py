"""Windows, primaries and scans for the tests of "ar"."""

import numpy as np

from anmf.detection import design, doppler_steering
from anmf.evaluation.simulation.clutter import Texture, draw_clutter
from anmf.evaluation.simulation.scenes import build_scene
from anmf.model.banks import DopplerBank
from anmf.model.grid import bank_grid


def draw(rng, scene, dimension, *shape, texture="gaussian"):
    covariance = build_scene(scene, dimension).covariance
    return draw_clutter(rng, covariance, shape, Texture.parse(texture))


def searched(windows, primaries, pfa, bins=None):
    dimension = windows.shape[-1]
    grid = bank_grid(DopplerBank(doppler_bins=bins or dimension), dimension)
    fitted = design(windows, doppler_steering(grid.doppler, dimension), estimator="ar")
    return fitted.scan(primaries, pfa=pfa, grid=grid)


def rate_ratio(windows, primaries, pfa, bins=None):
    scan = searched(windows, primaries, pfa, bins)
    return len(scan.peaks.row) / (scan.statistic.size * pfa)


def tones(rng, dopplers, dimension, level_db):
    phases = np.exp(2j * np.pi * rng.random((*np.shape(dopplers), 1)))
    return 10 ** (level_db / 20) * phases * doppler_steering(dopplers, dimension)


def near(peaks, dopplers, dimension):
    """Which peaks lie within a third of a bin of their row's Doppler."""
    apart = (peaks.doppler - dopplers[peaks.row] + 0.5) % 1 - 0.5
    return np.abs(apart) < 0.33 / dimension


def share_found(peaks, dopplers, dimension):
    return len(set(peaks.row[near(peaks, dopplers, dimension)])) / len(dopplers)
