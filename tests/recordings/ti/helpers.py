"""Raw captures, written word by word as their makers describe them."""

import itertools
import struct

import numpy as np

from tests.recordings.helpers import whole_samples


def ti_config(masks=(1, 4), receivers=15, adc="2 1", frames=0, slope=60, more=""):
    chirps = "".join(f"chirpCfg {n} {n} 0 0 0 0 0 {mask}\n" for n, mask in enumerate(masks))
    return (
        f"flushCfg\nchannelCfg {receivers} {np.bitwise_or.reduce(masks)} 0\nadcCfg {adc}\n"
        f"profileCfg 0 77 10 6 40 0 0 {slope} 1 32 2000 0 0 30\n{chirps}"
        f"frameCfg 0 {len(masks) - 1} 8 {frames} 50 1 0\n{more}\n"
    )


def ti_words(cube, lanes=2, swap=False, live=(0, 1, 2, 3)):
    """`cube` is chirps × receivers × samples."""
    parts = [np.real, np.imag][:: -1 if swap else 1] if np.iscomplexobj(cube) else [np.real]
    words = []
    for chirp in cube:
        if lanes == 2:
            for row, n, part in itertools.product(chirp, range(0, chirp.shape[1], 2), parts):
                words += [part(row[n]), part(row[n + 1])]
        else:
            by_lane = np.zeros((4, chirp.shape[1]), cube.dtype)
            by_lane[list(live)] = chirp
            for column, part in itertools.product(by_lane.T, parts):
                words += list(part(column))
    return np.array(words).astype("<i2")


def echoes(chirps, receivers=4):
    """Two tones in noise, so that the right order of words shows."""
    chirp, receiver, n = np.ogrid[:chirps, :receivers, :32]
    tones = sum(
        300 * np.exp(2j * np.pi * (f * n + f * receiver + 0.03 * chirp)) for f in (0.11, 0.29)
    )
    return np.round(tones) + whole_samples(chirps, receivers, 32)


def packets(stream, size=1456, *, in_file=False):
    for number, start in enumerate(range(0, len(stream), size), 1):
        payload = stream[start : start + size]
        length = struct.pack("<I", len(payload)) * in_file
        yield struct.pack("<I", number) + length + struct.pack("<Q", start)[:6] + payload
