"""Seeded windows for the detector's tests."""

import numpy as np

from anmf.detection import doppler_steering
from anmf.evaluation.simulation import clutter

ESTIMATORS = ["rte", "rscm"]


def covariance(name, dimension):
    if name == "white":
        return np.eye(dimension, dtype=complex)
    if name == "toeplitz":
        return clutter.exponential_covariance(dimension, correlation=0.96, doppler=-0.25)
    if name == "spectrum":
        return clutter.gaussian_spectrum_covariance(dimension, width=0.03, doppler=0.1, cnr_db=50)
    if name == "static":
        return clutter.jammer_covariance(dimension, frequencies=[0], jnr_db=60)
    return clutter.jammer_covariance(dimension, frequencies=[-0.31, 0.17], jnr_db=float(name))


def draw(name, dimension, *size, seed=0, texture="gaussian"):
    """Snapshots shaped (*size, N). A number for a name is the level of two jammers, in dB."""
    rng = np.random.default_rng(seed)
    return clutter.draw_clutter(
        rng, covariance(name, dimension), size, clutter.Texture.parse(texture)
    )


def bank(dimension, vectors=8):
    return doppler_steering(np.arange(vectors) / vectors, dimension)
