"""Data, servers and clocks that the benchmarks share."""

import contextlib
import itertools
import statistics
import tempfile
import time

import numpy as np

from anmf.client import Client
from anmf.evaluation.clutter import Texture, complex_normal, draw_clutter, exponential_covariance
from anmf.evaluation.range_response import RangeResponse
from tests.support.server import Server


def clutter(dimension, *size, seed=0):
    """The paper's clutter: correlation 0.96 from one sample to the next, K texture of shape 0.5."""
    covariance = exponential_covariance(dimension, correlation=0.96, doppler=-0.25)
    return draw_clutter(np.random.default_rng(seed), covariance, size, Texture.parse("k:0.5"))


def correlated_clutter(dimension, frames, cells, *elements):
    """Frames of it after a Hann range FFT."""
    return RangeResponse.of_fft("hann").spread(clutter(dimension, frames, cells, *elements), axis=1)


def correlated_sea(dimension, frames, cells, *elements):
    """Spiky clutter with a Gaussian spectrum, 30 dB over steady noise, after a Hann range FFT."""
    rng, size = np.random.default_rng(0), (frames, cells, *elements)
    spectrum = np.exp(-(((np.fft.fftfreq(dimension) + 0.25) / 0.03) ** 2) / 2)
    lines = complex_normal(rng, (*size, dimension)) * np.sqrt(spectrum / spectrum.mean())
    texture = rng.gamma(0.5, 2, (frames, cells)).reshape(frames, cells, *[1] * (len(size) - 1))
    sea = np.fft.ifft(lines, norm="ortho") * np.sqrt(texture)
    return RangeResponse.of_fft("hann").spread(
        sea + 0.0316 * complex_normal(rng, sea.shape), axis=1
    )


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
    frames = correlated_clutter(dimension, window + 8, cells).astype(dtype)
    # No cell is ready, and so none is fitted, until the windows are full.
    client.configure(channel, dimension=dimension, min_snapshots=window, **fields)
    for frame in frames[: 1 if "training" in fields else window]:
        client.send_frame(channel, frame)
    following = itertools.cycle(np.roll(frames, -window, axis=0))

    def send():
        assert client.send_frame(channel, next(following)).warming_cells == 0

    return frames[:window].swapaxes(0, 1), send
