"""Seeded samples for the tests of the service."""

import numpy as np

from anmf.evaluation.simulation.clutter import draw_clutter, exponential_covariance
from tests.support.signals import tone as tone


def clutter(seed, *shape):
    """Correlated clutter round zero Doppler; the last axis is the dimension."""
    covariance = exponential_covariance(shape[-1], correlation=0.8, doppler=0)
    return draw_clutter(np.random.default_rng(seed), covariance, shape[:-1])
