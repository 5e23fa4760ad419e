"""Data, servers and clocks that the benchmarks share."""

import contextlib
import itertools
import statistics
import tempfile
import time

import numpy as np

from anmf.client import Client
from anmf.evaluation.simulation.clutter import (
    Texture,
    draw_clutter,
    exponential_covariance,
)
from anmf.evaluation.simulation.radar import Radar, diffuse_with, spiky
from tests.support.server import Server


def _paper_covariance(dimension):
    return exponential_covariance(dimension, correlation=0.96, doppler=-0.25)


def clutter(dimension, *size, seed=0):
    """The paper's clutter: correlation 0.96 from one sample to the next, K texture of shape 0.5."""
    rng = np.random.default_rng(seed)
    return draw_clutter(rng, _paper_covariance(dimension), size, Texture.parse("k:0.5"))


def paper_clutter(dimension):
    """The same for a `Radar`, with the noise far below it."""
    return spiky(diffuse_with(_paper_covariance(dimension), cnr_db=60))


def draw_frames(count, cells, dimension, elements=1, clutter=None, targets=()):
    radar = Radar(cells, dimension, elements, rng=np.random.default_rng(0))
    return np.array([radar.frame(targets, clutter) for _ in range(count)])


def median_times(*works, rounds):
    """The median seconds of each. They take turns, so that a busy spell slows them all alike."""
    times = [[] for _ in works]
    for _ in range(rounds):
        for work, own in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            own.append(time.perf_counter() - start)
    return [statistics.median(own) for own in times]


def duration(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


@contextlib.contextmanager
def service(**options):
    """A server on the default store, SQLite, and a client of it."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(folder, **options) as server,
        Client(server.url, timeout=600) as client,
    ):
        yield server, client


def frame_stream(client, channel, cells, *, dimension=16, dtype=np.complex128, **fields):
    """Fill the windows of a new channel. Returns them, and a function that sends one more frame."""
    window = client.configure(channel, dimension=dimension, **fields)["window"]
    frames = draw_frames(window + 8, cells, dimension, clutter=paper_clutter(dimension)).astype(
        dtype
    )
    # No cell is ready, and so none is fitted, until the windows are full.
    client.configure(channel, dimension=dimension, min_snapshots=window, **fields)
    for frame in frames[: 1 if "training" in fields else window]:
        client.send_frame(channel, frame)
    following = itertools.cycle(np.roll(frames, -window, axis=0))

    def send():
        assert client.send_frame(channel, next(following)).warming_cells == 0

    return frames[:window].swapaxes(0, 1), send
