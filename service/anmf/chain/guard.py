"""Widen the guard around an echo that reaches past it.

A long target, or a strong one's range sidelobes, puts copies of it among its own training rows. A
filter that is fitted to those nulls the target, and the more so the stronger it is. So before a
frame is tested, a plain Doppler FFT finds the echoes that are strong and confined in range:

    power[cell, f] > OVER_CLUTTER × the power of the L-th strongest cell at the Doppler f

where L cells are more than any target fills. The echo's *body* is the unbroken run of cells around
it that are well over that L-th one. The guard of its block then covers the body and, on each side,
the body's length or the reach of an untapered FFT's sidelobes, whichever is more, up to L. If that
keeps out a row that holds the echo, rows from farther out take the place of all that it covers.
They are not chosen by power, so a spike of clutter that passes for an echo still meets its like.
"""

import numpy as np

from anmf.chain.spectra import doppler_power
from anmf.config.channel import ChannelConfig
from anmf.detection.windows import NO_ROW, Windows
from anmf.model.neighbours import Layout, nearest_rows
from anmf.model.samples import Floats, Integers, Mask, Samples

# L: a target of 16 cells with its main lobe. It grows with the stride behind a padded range FFT.
LONGEST_ECHO, _USUAL_STRIDE = 24, 2
# Over the L-th strongest cell: the power of an echo, and that of the rest of its body.
OVER_CLUTTER, _IN_BODY = 20.0, 2.0
# In a shorter frame no rows could replace those that are left out, and a real sea's rate doubles.
_FEWEST_CELLS, _FEWEST_ROWS = 2 * LONGEST_ECHO, 8
_ROUNDING = 1e-30  # of the power of the largest sample


def confined_echoes(rows: Samples, stride: int, config: ChannelConfig) -> tuple[Floats, Mask]:
    """At each Doppler with an echo: the rows' power over the L-th strongest, and the echoes."""
    power = doppler_power(rows, config)
    live = int(np.count_nonzero(power[:, 0]))
    if live < _FEWEST_CELLS:
        return power[:, :0], np.zeros((len(rows), 0), bool)
    rank = min(_longest(stride), 3 * live // 4)
    # Counting is quicker than sorting, and leaves few Dopplers to sort.
    power = power[:, np.count_nonzero(power >= power.max(axis=0) / OVER_CLUTTER, axis=0) < rank]
    ratios = power / np.maximum(np.partition(power, -rank, axis=0)[-rank], _ROUNDING)
    return ratios, ratios > OVER_CLUTTER


def beyond_echoes(
    windows: Windows, rows: Samples, trains: Mask, layout: Layout, config: ChannelConfig
) -> Windows:
    """The windows to test a frame's `rows` against. `trains` marks those that may join one."""
    ratios, echoes = confined_echoes(rows, layout.stride, config)
    cells, (cell, doppler) = np.arange(len(rows)), echoes.nonzero()
    if not len(cell):
        return windows
    outside = ratios < _IN_BODY
    below = np.maximum.accumulate(np.where(outside, cells[:, np.newaxis], -1))[cell, doppler]
    above = np.minimum.accumulate(np.where(outside, cells[:, np.newaxis], len(rows))[::-1])
    above = above[::-1][cell, doppler]
    longest, sidelobes = _longest(layout.stride), np.sqrt(ratios[cell, doppler]) / np.pi
    margin = np.minimum(np.maximum(above - below - 1, sidelobes), longest)
    blocks, first = np.unique(cell // layout.block, return_index=True)
    low = np.minimum.reduceat(below - margin, first)[:, np.newaxis]
    high = np.maximum.reduceat(above + margin, first)[:, np.newaxis]

    wider = layout._replace(neighbours=config.window + 4 * longest)
    offered = nearest_rows(len(rows), wider)[cell[first], ::-1]  # the nearest first
    covered = (offered != NO_ROW) & (offered > low) & (offered < high)
    dopplers = np.logical_or.reduceat(echoes, cell[first])
    line, place = covered[:, : layout.neighbours].nonzero()
    holding = (~outside[offered[line, place]] & dopplers[line]).any(axis=1)
    if not len(changed := np.unique(line[holding])):
        return windows
    offered = np.where(trains[offered], offered, NO_ROW)[changed]
    chosen, blocks = _nearest_beyond(offered, covered[changed], config), blocks[changed]
    used, places = np.unique(chosen, return_inverse=True)
    chosen = np.where(chosen == NO_ROW, NO_ROW, len(windows.rows) + places.reshape(chosen.shape))
    index, guarded = windows.index.copy(), cells[np.isin(cells // layout.block, blocks)]
    index[guarded] = chosen[blocks.searchsorted(guarded // layout.block)]
    return Windows(np.concatenate((windows.rows, rows[used])), index)


def _nearest_beyond(offered: Integers, covered: Mask, config: ChannelConfig) -> Integers:
    """A window's worth of each line of `offered`, with the nearest last and any gaps in front.

    A short frame keeps half of its rows even so, and gives up the nearest. A fixed ρ needs all.
    """
    present = offered >= 0
    usual = np.minimum(present.sum(axis=1), config.window)
    fewest = usual if config.rho else np.maximum(usual // 2, _FEWEST_ROWS)
    spare = present.sum(axis=1) - fewest
    present &= ~covered | (np.cumsum(covered & present, axis=1) > spare[:, np.newaxis])
    rank = np.cumsum(present, axis=1)
    line, place = (present & (rank <= config.window)).nonzero()
    chosen = np.full((len(offered), config.window), NO_ROW)
    chosen[line, config.window - rank[line, place]] = offered[line, place]
    return chosen


def _longest(stride: int) -> int:
    return LONGEST_ECHO * max(stride, _USUAL_STRIDE) // _USUAL_STRIDE
