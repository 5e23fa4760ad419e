"""From the plots of a frame to its objects, one for each body.

docs/reference/objects.md has the method.
"""

from itertools import pairwise

from anmf.chain.objects.centres import Tally, alone, centres
from anmf.chain.objects.grouping import group
from anmf.chain.objects.points import Pairs, Points
from anmf.chain.objects.repeats import without_repeats
from anmf.chain.objects.scale import Scale
from anmf.chain.objects.vehicles import longest_gap
from anmf.config.channel import ChannelConfig
from anmf.model.answers import Plot, RadarObject


def find_objects(
    plots: list[Plot], lasting: list[Plot], config: ChannelConfig
) -> list[RadarObject]:
    """In order of range. Each plot, lasting or not, is counted in exactly one."""
    if not plots and not lasting:
        return []
    scale = Scale.of(config)
    # Best first. A lasting plot comes after those of this frame, since it is coarser and lags.
    ranked, lasting_counts = without_repeats(_by_strength(plots), _by_strength(lasting), scale)
    gap, cells = longest_gap(scale), sorted(plot.cell for plot in ranked)
    if any((far - near) * scale.cell_m <= gap for near, far in pairwise(cells)):
        points = Points.of(ranked, len(plots), scale)
        groups = group(points, Pairs.of(points, scale, gap), scale)
        objects = centres(ranked, lasting_counts, points, groups, scale)
    else:
        objects = [
            alone(plot, Tally(plot.p_value, (at < len(plots)) + count, count))
            for at, (plot, count) in enumerate(zip(ranked, lasting_counts, strict=True))
        ]
    return sorted(objects, key=lambda found: found.cell)


def _by_strength(plots: list[Plot]) -> list[Plot]:
    return sorted(plots, key=lambda plot: -(plot.snr_db or 0.0))
