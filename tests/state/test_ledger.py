import gc
import tracemalloc

import pytest

from tests.streaming.helpers import configure, stored_bytes, warm
from tests.support.signals import noise


def steady(frame, step):
    return frame


def blanking_one_cell_after_another(frame, step):
    frame[: step // 4] = 0
    return frame


def shortening(frame, step):
    return frame[: len(frame) - step // 2]


@pytest.mark.parametrize("shape", [steady, blanking_one_cell_after_another, shortening])
def test_store_and_memory_stay_near_the_windows(engine, store, rng, shape):
    configure(engine, dimension=16, estimator="rscm", rho=0.1, steering={"doppler_bins": 4})
    raw = 100 * 32 * 16 * 16
    warm(engine, rng, 100)
    tracemalloc.start()
    try:
        largest = 0
        for step in range(120):
            engine.frame("c", shape(noise(rng, 100, 16), step))
            largest = max(largest, stored_bytes(store))
        gc.collect()
        held = tracemalloc.get_traced_memory()[0] - stored_bytes(store)
    finally:
        tracemalloc.stop()
    assert largest < (1.2 if shape is steady else 1.8) * raw
    assert held < 1.6 * raw


def test_a_frame_is_stored_once_and_not_once_a_neighbour(engine, store, rng):
    configure(engine, dimension=16, estimator="rscm", training={"neighbours": 32, "guard": 2})
    warm(engine, rng, 100, frames=3)
    assert stored_bytes(store) < 1.2 * 100 * 16 * 16
