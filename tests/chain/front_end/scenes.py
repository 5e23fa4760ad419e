"""FMCW frames of chirps × receivers × samples, with a noise power of 1."""

import numpy as np

import anmf
from anmf.range_processing import range_fft
from tests.support.signals import noise


def echo(rng, shape, cell, doppler, snr_db):
    """`snr_db` is what the whole frame gives after a Hann taper."""
    chirp, receiver, sample = np.ogrid[: shape[0], : shape[1], : shape[2]]
    cycles = cell * sample / shape[2] + doppler * chirp + rng.uniform(-0.4, 0.4) * receiver
    size = np.sqrt(1.5 * 10 ** (snr_db / 10) / np.prod(shape))
    return size * np.exp(2j * np.pi * (cycles + rng.random()))


def room(rng, shape, *movers):
    walls = [(rng.uniform(2, shape[2] / 2), 0, rng.uniform(45, 70)) for _ in range(8)]
    return noise(rng, *shape) + sum(echo(rng, shape, *each) for each in (*walls, *movers))


def with_bursts(rng, frame, power_db=35, length=0.15):
    """In a third of the chirps, another radar's sweep crosses the receiver's band."""
    frame, (chirps, receivers, samples) = frame.copy(), frame.shape
    width = round(length * samples)
    sweep = 10 ** (power_db / 20) * np.exp(1j * np.pi * (np.arange(width) - width / 2) ** 2 / width)
    for chirp in rng.choice(chirps, -(-chirps // 3), replace=False):
        start = rng.integers(samples - width + 1)
        frame[chirp, :, start : start + width] += sweep * np.exp(
            2j * np.pi * rng.random((receivers, 1))
        )
    return frame


def channel_for(frame):
    chirps, receivers, _ = frame.shape
    return anmf.Channel(
        dimension=chirps,
        elements=receivers,
        preset="recommended",
        pfa=1e-7,
        training={"neighbours": 32, "guard": 2},
        doppler_notch=0.5 / chirps,
    )


def cells(frame):
    by_cell = range_fft(frame).transpose(2, 1, 0)
    return by_cell if frame.shape[1] > 1 else by_cell[:, 0]


def plots(frame):
    return sorted(channel_for(frame).send_frame(cells(frame)).plots, key=lambda plot: plot.cell)
