"""Lasting plots of the targets that this frame found by itself."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import replace

from anmf.chain.objects.scale import MOST_NEIGHBOURS, Scale
from anmf.model.answers import Plot
from anmf.model.resolution import SAME_TARGET

_LAG = 1.5  # cells and bins by which a lasting plot may trail its target


def without_repeats(
    plots: list[Plot], lasting: list[Plot], scale: Scale
) -> tuple[list[Plot], list[int]]:
    """The plots and then the lasting plots that repeat none, and the lasting plots in each.

    A plot takes the p-value of its repeat, if that is smaller.
    """
    kept, counts = list(plots), [0] * len(plots)
    order = sorted(range(len(plots)), key=lambda at: plots[at].cell) if lasting else []
    cells = [plots[at].cell for at in order]
    for plot in lasting:
        near = order[bisect_left(cells, plot.cell - _LAG) : bisect_right(cells, plot.cell + _LAG)]
        same = (at for at in sorted(near)[:MOST_NEIGHBOURS] if _is_same(plot, plots[at], scale))
        if (at := next(same, None)) is None:
            kept.append(plot)
            counts.append(1)
        else:
            counts[at] += 1
            if plot.p_value < kept[at].p_value:
                kept[at] = replace(kept[at], p_value=plot.p_value)
    return kept, counts


def _is_same(one: Plot, other: Plot, scale: Scale) -> bool:
    """In Doppler and direction, as far as both have them."""
    if one.doppler is not None and other.doppler is not None:
        apart = math.remainder(one.doppler - other.doppler, 1) * scale.cycle_mps
        if abs(apart) > _LAG * scale.bin_mps:
            return False
    if one.angle_deg is None or other.angle_deg is None:
        return True
    sines = math.sin(math.radians(one.angle_deg)) - math.sin(math.radians(other.angle_deg))
    return abs(sines) <= SAME_TARGET * scale.beam
