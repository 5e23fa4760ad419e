"""The usual detector: a Hann Doppler FFT, then cell-averaging or ordered-statistic CFAR.

Each bin's power is compared with a level, taken from the same bin of nearby range cells or of the
cell's own earlier frames. Power maps are shaped (..., cells, beams, bins).
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special
from scipy.optimize import brentq

from anmf.chain.range_processing import inner_hann
from anmf.model.samples import Mask, Samples

Power = NDArray[np.floating[Any]]
Kind = Literal["ca", "os"]

_RANK_SHARE = 0.75  # Rohling's choice (1983)
_SORTED_AT_ONCE = 2**22


def doppler_power(
    rows: Samples, *, padding: int = 1, beams: bool = False, delays: Sequence[float] = ()
) -> Power:
    """From (..., elements, pulses) to (..., beams, padding × pulses), in the FFT's order.

    The elements' powers are added into one beam, unless `beams` asks for an FFT across them.
    `delays` is how late each element is sampled, in pulse intervals.
    """
    elements, pulses = rows.shape[-2:]
    tapered = rows * inner_hann(pulses).astype(rows.real.dtype)
    # With its default scaling, NumPy takes five times as long over single precision.
    spectrum = np.fft.fft(tapered, padding * pulses, norm="ortho")
    if beams:
        if any(delays):
            spectrum *= np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(padding * pulses)))
        spectrum = np.fft.fft(spectrum, padding * elements, axis=-2, norm="ortho")
    power: Power = spectrum.real**2 + spectrum.imag**2
    return power if beams or elements == 1 else power.sum(axis=-2, keepdims=True)


def range_level(power: Power, kind: Kind, *, neighbours: int, guard: int, stride: int = 1) -> Power:
    """From half of `neighbours` on each side. Near an end of the frame there are fewer."""
    side = guard + 1 + stride * np.arange(neighbours // 2)
    return _level(power, kind, np.concatenate([-side, side]), axis=power.ndim - 3)


def history_level(power: Power, kind: Kind, *, frames: int) -> Power:
    """From the `frames` before each one, along the first axis, or from as many as there are."""
    return _level(power, kind, -np.arange(1, frames + 1), axis=0)


def _level(power: Power, kind: Kind, offsets: NDArray[Any], axis: int) -> Power:
    """NaN where no offset falls inside the map."""
    length = power.shape[axis]
    places = np.arange(length)[:, None] + offsets
    inside = (places >= 0) & (places < length)
    counts = inside.sum(axis=1)
    if kind == "ca":
        reach = np.abs(offsets).max()
        kernel = np.bincount(reach - offsets, minlength=2 * reach + 1).astype(float)
        level = ndimage.convolve1d(power, kernel, axis=axis, mode="constant")
        np.moveaxis(level, axis, -1)[...] /= np.where(counts, counts, np.nan).astype(power.dtype)
        return level
    lines = np.moveaxis(power, axis, -1)
    # NaN sorts last, so it stands for the places beyond the ends.
    padded = np.pad(lines.reshape(-1, length), ((0, 0), (0, 1)), constant_values=np.nan)
    places, ranks = np.where(inside, places, length), np.ceil(_RANK_SHARE * counts).astype(int) - 1
    parts = np.array_split(padded, math.ceil(padded.size * len(offsets) / _SORTED_AT_ONCE))
    ranked = [np.sort(part.take(places, axis=1))[:, np.arange(length), ranks] for part in parts]
    return np.moveaxis(np.concatenate(ranked).reshape(lines.shape), -1, axis)


@lru_cache
def threshold_factor(kind: Kind, pfa: float, count: int, looks: int = 1) -> float:
    """The multiple of the level that Gaussian noise passes with probability `pfa`.

    The level is of `count` independent cells, and each cell is the sum of `looks` powers.
    """
    if kind == "ca":
        return float(count * (1 / special.betaincinv(looks * count, looks, pfa) - 1))
    # The share of the noise's distribution that lies below the level has a beta law.
    rank, logits = math.ceil(_RANK_SHARE * count), np.linspace(-40, 20, 1201)
    weights = special.expit(logits) ** rank * special.expit(-logits) ** (count - rank + 1)
    levels = special.gammaincinv(looks, special.expit(logits))

    def excess(log_factor: float) -> float:
        passing = special.gammaincc(looks, math.exp(log_factor) * levels)
        return float(np.average(passing, weights=weights) / pfa - 1)

    return math.exp(brentq(excess, -10, 40))


def detect(
    frame: Samples, *, pfa: float, neighbours: int = 32, guard: int = 2, kind: Kind = "ca"
) -> Mask:
    """Where a frame of cells × pulses, or cells × elements × pulses, crosses: cells × bins."""
    rows = frame.reshape(len(frame), -1, frame.shape[-1])
    power = doppler_power(rows)
    level = range_level(power, kind, neighbours=neighbours, guard=guard)
    return (power > threshold_factor(kind, pfa, neighbours, rows.shape[1]) * level)[:, 0]
