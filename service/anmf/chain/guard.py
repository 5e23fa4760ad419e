"""Widen the guard around an echo that reaches past it.

A long target, or a strong one's range sidelobes, puts copies of it among its own training rows. A
filter that is fitted to those nulls the target, and the more so the stronger it is. So before a
frame is tested, a plain Doppler FFT finds the echoes that are strong and confined in range:

    power[cell, f] > OVER_CLUTTER × the power of the L-th strongest cell at the Doppler f

where L cells are more than any target fills. Within L cells of such an echo, a row that is over the
noise at its Doppler does not train the echo's block, and the next row out takes its place. Farther
rows always train, so a spike of clutter that passes for an echo still meets a fair sample of clutter.
"""

import numpy as np
from scipy import fft

from anmf.detection.windows import NO_ROW, Windows
from anmf.model.config import ChannelConfig
from anmf.model.neighbours import Layout, nearest_rows
from anmf.model.samples import Floats, Integers, Mask, Samples

# L: a target of 16 cells with its main lobe. It grows with the stride behind a padded range FFT.
LONGEST_ECHO, _USUAL_STRIDE = 24, 2
OVER_CLUTTER = 30.0
# Over the frame's median power. Noise alone passes it at one Doppler in a million.
OVER_NOISE = 20.0
_FEWEST_CELLS, _FEWEST_ROWS = 16, 8
_MEDIAN_SAMPLES = 2048


def confined_echoes(rows: Samples, stride: int, config: ChannelConfig) -> tuple[Floats, Mask]:
    """The power of each row at each Doppler, and where it is that of a strong, confined echo."""
    power = _doppler_power(rows.reshape(len(rows), config.elements, -1))
    echoes, live = np.zeros(power.shape, bool), np.count_nonzero(power[:, 0])
    if live >= _FEWEST_CELLS:
        rank = min(_longest(stride), 3 * live // 4)
        # Counting is quicker than sorting, and leaves few Dopplers to sort.
        rivals = np.count_nonzero(power >= power.max(axis=0) / OVER_CLUTTER, axis=0)
        some = power[:, rivals < rank]
        echoes[:, rivals < rank] = some > OVER_CLUTTER * np.partition(some, -rank, axis=0)[-rank]
    return power, echoes


def beyond_echoes(
    windows: Windows, rows: Samples, trains: Mask, layout: Layout, config: ChannelConfig
) -> Windows:
    """The windows to test a frame's `rows` against. `trains` marks those that may join one."""
    power, echoes = confined_echoes(rows, layout.stride, config)
    if not len(holding := np.flatnonzero(echoes.any(axis=1))):
        return windows
    longest, dopplers = _longest(layout.stride), echoes.any(axis=0)
    sample = power.ravel()[:: power.size // _MEDIAN_SAMPLES | 1]
    loud = power[:, dopplers] > OVER_NOISE * np.median(sample)

    # For each cell with an echo, the rows that could train it, the nearest first.
    wider = layout._replace(neighbours=config.window + 2 * longest)
    offered = nearest_rows(len(rows), wider)[holding, ::-1]
    near = (offered >= 0) & (np.abs(offered - holding[:, np.newaxis]) <= longest)
    cell, place = near.nonzero()
    near[cell, place] = (loud[offered[cell, place]] & echoes[:, dopplers][holding[cell]]).any(
        axis=1
    )
    blocks, first = np.unique(holding // layout.block, return_index=True)
    offered, spoilt = offered[first], np.logical_or.reduceat(near, first)
    changed = spoilt[:, : layout.neighbours].any(axis=1)
    if not changed.any():
        return windows

    offered, spoilt, blocks = offered[changed], spoilt[changed], blocks[changed]
    chosen = _nearest_clean(np.where(trains[offered], offered, NO_ROW), spoilt, config)
    used, places = np.unique(chosen, return_inverse=True)
    chosen = np.where(chosen < 0, NO_ROW, len(windows.rows) + places.reshape(chosen.shape))
    index, block = windows.index.copy(), np.arange(len(rows)) // layout.block
    index[np.isin(block, blocks)] = chosen[blocks.searchsorted(block[np.isin(block, blocks)])]
    return Windows(np.concatenate((windows.rows, rows[used])), index)


def _nearest_clean(offered: Integers, spoilt: Mask, config: ChannelConfig) -> Integers:
    """A window's worth of each line of `offered`, with the nearest last and any gaps in front.

    A short frame keeps half of its rows even so, and gives up the nearest. A fixed ρ needs all.
    """
    present = offered >= 0
    usual = np.minimum(present.sum(axis=1), config.window)
    fewest = usual if config.rho else np.maximum(usual // 2, _FEWEST_ROWS)
    spare = present.sum(axis=1) - fewest
    present &= ~spoilt | (np.cumsum(spoilt & present, axis=1) > spare[:, np.newaxis])
    rank = np.cumsum(present, axis=1)
    line, place = (present & (rank <= config.window)).nonzero()
    chosen = np.full((len(offered), config.window), NO_ROW)
    chosen[line, config.window - rank[line, place]] = offered[line, place]
    return chosen


def _longest(stride: int) -> int:
    return LONGEST_ECHO * max(stride, _USUAL_STRIDE) // _USUAL_STRIDE


def _doppler_power(rows: Samples) -> Floats:
    """From (cells, elements, pulses) to (cells, pulses), under a Hann taper and at any scale."""
    parts, pulses = rows.view(rows.real.dtype), rows.shape[2]
    largest = max(float(parts.max()), -float(parts.min()), float(np.finfo(parts.dtype).tiny))
    taper = np.sin(np.pi * (np.arange(pulses) + 0.5) / pulses).repeat(2) ** 2 / largest
    spectra = fft.fft((parts * taper.astype(parts.dtype)).view(rows.dtype), overwrite_x=True)
    squares = np.einsum("cek,cek->ck", spectra.view(parts.dtype), spectra.view(parts.dtype))
    return np.asarray(squares[:, ::2] + squares[:, 1::2])
