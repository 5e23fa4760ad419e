"""A plain Doppler FFT of a frame, for the stages that look at it without the fitted filters."""

import numpy as np
from scipy import fft

from anmf.config.channel import ChannelConfig
from anmf.model.grid import bank_grid
from anmf.model.samples import Floats, Mask, Samples

# Of the median row, over the lower quartile of its Dopplers.
_OVER_NOISE = 10.0
# What is looked for is strong, so a sample shows it.
_MOST_ROWS, _MOST_ELEMENTS = 32, 2


def doppler_taper(pulses: int) -> Floats:
    """Hann's, with no zeros at its ends."""
    return np.sin(np.pi * (np.arange(pulses) + 0.5) / pulses) ** 2


def doppler_power(rows: Samples, config: ChannelConfig, *, static: bool = True) -> Floats:
    """(rows, N), under a Hann taper and summed over some elements. The largest sample counts as 1.

    Without the `static` echoes, each row's mean is taken out first.
    """
    some = rows.reshape(len(rows), config.elements, -1)[:, :: -(-config.elements // _MOST_ELEMENTS)]
    parts = np.ascontiguousarray(some).view(rows.real.dtype)
    largest = max(float(parts.max()), -float(parts.min()), float(np.finfo(parts.dtype).tiny))
    taper = doppler_taper(config.dimension)
    tapered = (parts * (taper.repeat(2) / largest).astype(parts.dtype)).view(rows.dtype)
    if not static:
        tapered -= tapered.sum(axis=2, keepdims=True) * (taper / taper.sum()).astype(parts.dtype)
    squares = fft.fft(tapered, overwrite_x=True).view(parts.dtype)
    squares *= squares
    power = squares[..., ::2] + squares[..., 1::2]
    return np.asarray(power[:, 0] if power.shape[1] == 1 else power.sum(axis=1))


def in_moving_clutter(rows: Samples, config: ChannelConfig) -> Mask:
    """The bank vectors at whose Doppler most of the rows hold more than static echoes and noise.

    Unless the bank is one of Doppler bins, any vector may be such.
    """
    grid = bank_grid(config.steering, config.dimension)
    if not grid or grid.spatial.samples > 1 or not len(rows):
        return np.ones(config.bank_size, bool)
    some = rows[:: -(-len(rows) // _MOST_ROWS)]
    power = doppler_power(some, config, static=False)
    blank = np.count_nonzero(~power.any(axis=1))
    usual = np.sort(power, axis=0)[(len(some) + blank - 1) // 2]
    loud = usual > _OVER_NOISE * np.sort(usual)[len(usual) // 4]
    return np.asarray(loud[np.rint(grid.doppler * len(usual)).astype(int) % len(usual)])
