"""From the reported peaks of the sums to plots."""

import math
from bisect import bisect
from dataclasses import replace
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from anmf.chain.lasting.bins import ChannelBins
from anmf.chain.lasting.directions import best_directions
from anmf.chain.plots.units import Measurement, from_bank, in_units
from anmf.config.channel import ChannelConfig
from anmf.detection.integration.tables import Followed, Singles
from anmf.model.answers import Plot

_LEAST_SNR = 0.1
_SAME_PLOT = 1.5  # resolution cells of Doppler and direction
_CELL = attrgetter("cell")


def lasting_plots(
    reports: NDArray[np.void],
    followed: Followed,
    directions: Singles,
    plots: list[Plot],
    layout: ChannelBins,
    config: ChannelConfig,
) -> list[Plot]:
    """In order of range. A target that is among this frame's `plots` is measured better there."""
    p_values = [min(rate / layout.vectors_a_bin, config.pfa) for rate in reports["rate"].tolist()]
    measured: dict[int, Plot] = {}
    alone, given = [], zip(reports["centre"].tolist(), reports["ridge"].tolist(), strict=True)
    for report, (centre, ridge) in enumerate(given):
        if (at := _same_plot(centre, ridge, plots, layout, config)) is None:
            alone.append(report)
        elif at not in measured:  # the highest peak comes first
            measured[at] = replace(plots[at], p_value=p_values[report])
    lasting = list(measured.values())
    if alone:
        chosen = reports[alone]
        centre, variance, peaks = chosen["centre"], chosen["variance"], followed[chosen["followed"]]
        variance += np.array([1, *layout.resolution]) ** 2 / 12
        place, place_variance = from_bank(centre[:, 1:], variance[:, 1:], config)
        snr = np.maximum(peaks["snr_total"] / peaks["frames"], _LEAST_SNR)
        if config.elements > 1:
            found = best_directions(
                directions[chosen["followed"]], snr, peaks["frames"], config.layout
            )
            axes, place[:, :2] = np.flatnonzero(config.layout.measures), np.nan
            place[:, axes], place_variance[:, axes] = found
        cell, p_value = centre[:, 0] + config.tested_cells.first, np.take(p_values, alone)
        columns = np.column_stack((cell, place, variance[:, 0], place_variance, snr, p_value))
        lasting += in_units(list(map(Measurement._make, columns.tolist())), config)
    return sorted(lasting, key=_CELL)


def _same_plot(
    centre: list[float],
    ridge: list[float],
    plots: list[Plot],
    layout: ChannelBins,
    config: ChannelConfig,
) -> int | None:
    """The nearest of the `plots` that lie on a peak's ridge, and at its place in the bank.

    T has no scale, so a strong target's range sidelobes have sums as high as its own.
    """
    (cell, spatial, doppler), first = centre, config.tested_cells.first
    spacing = config.geometry.element_spacing if config.geometry else 0.5

    def apart(plot: Plot) -> bool:
        in_doppler = math.nan if plot.doppler is None else plot.doppler - doppler
        across = math.nan
        if plot.angle_deg is not None:  # an array's bins have no direction, so that stays NaN
            across = spatial + spacing * math.sin(math.radians(plot.angle_deg))
        offsets = zip((across, in_doppler), layout.resolution.tolist(), strict=True)
        return any(abs(math.remainder(offset, 1)) > _SAME_PLOT * size for offset, size in offsets)

    low, high = (bisect(plots, first + end, key=_CELL) for end in (ridge[0] - 1, ridge[1] + 1))
    same = [at for at in range(low, high) if not apart(plots[at])]
    return min(same, key=lambda at: abs(plots[at].cell - first - cell), default=None)
