"""Small seeded data with a known answer."""

import numpy as np

from tests.support.signals import noise, tone

N = 8
TARGET_CELL = 21
DOPPLER_TARGET = tone(-0.25, N)


def send_target(client, vector=DOPPLER_TARGET, *, cells=40, **fields):
    """Send channel `sea` a frame of noise with one strong target."""
    fields = {"pfa": 1e-7, "training": {"neighbours": 32}, "merge_peaks": True} | fields
    client.configure("sea", dimension=N, window=32, **fields)
    frame = noise(np.random.default_rng(1), cells, N)
    frame[TARGET_CELL] += 30 * vector
    return client.send_frame("sea", frame, maps=True)
