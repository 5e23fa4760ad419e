"""The centre, the deviations and the extent of each group of plots."""

import math
from typing import Any, NamedTuple

import numpy as np

from anmf.chain.objects.grouping import Groups
from anmf.chain.objects.points import Points
from anmf.chain.objects.scale import Scale
from anmf.model.answers import Plot, RadarObject
from anmf.model.grid import wrapped

# A radar sees one side of a body, so ever more plots do not lead to its middle.
_MOST_INDEPENDENT = 4


class Tally(NamedTuple):
    """Of all an object's plots."""

    p_value: float
    plots: int
    lasting: int


def alone(plot: Plot, tally: Tally) -> RadarObject:
    """An object with one plot's measurement, and no extent."""
    measured = plot.cell, plot.doppler, plot.range_m, plot.range_rate_mps, plot.angle_deg
    fields: list[Any] = [*(vars(plot) | {"p_value": tally.p_value}).values(), *tally[1:]]
    fields += [None if value is None else 0.0 for value in (*measured, plot.elevation_deg)]
    return RadarObject(*fields)


def centres(
    plots: list[Plot], lasting_counts: list[int], points: Points, groups: Groups, scale: Scale
) -> list[RadarObject]:
    """Plots weigh by amplitude: by power one glint would be the centre, and equally, one limb.

    Each plot is taken for a random point of its body. With weights w that add up to 1, the centre
    then has the variance Σw² times that of the points, or at least 1 / `_MOST_INDEPENDENT` times.
    """
    best = groups.best
    lasting, p_values = np.bincount(best, lasting_counts).astype(int), np.ones(len(best))
    counts = lasting + np.bincount(best[~points.lasting], minlength=len(lasting))
    np.minimum.at(p_values, best, [plot.p_value for plot in plots])

    def tally(at: int) -> Tally:
        return Tally(p_values.item(at), counts.item(at), lasting.item(at))

    used = ~groups.ghost & (points.lasting == points.lasting[best])
    sizes = np.bincount(best[used], minlength=len(best))
    objects = [alone(plots[at], tally(at)) for at in (sizes == 1).nonzero()[0].tolist()]
    if not len(heads := (sizes > 1).nonzero()[0]):
        return objects

    members = (used & (sizes[best] > 1)).nonzero()[0]
    members = members[best[members].argsort(kind="stable")]
    sizes = sizes[heads]
    starts = sizes.cumsum() - sizes
    values = np.array((points.range, points.rate, points.angle, points.elevation))
    offsets = values[:, members] - values[:, best[members]]
    offsets[1] = scale.cycle_mps * wrapped(offsets[1] / scale.cycle_mps)
    offsets[np.isnan(offsets)] = 0
    weights = np.sqrt(points.power[members])
    weights /= np.add.reduceat(weights, starts).repeat(sizes)
    shift = np.add.reduceat(weights * offsets, starts, 1)
    spread = np.add.reduceat(weights * (offsets - shift.repeat(sizes, 1)) ** 2, starts, 1)
    chance = np.add.reduceat(weights**2, starts)
    spread *= np.maximum(chance, 1 / _MOST_INDEPENDENT) / np.maximum(1 - chance, 1e-9)
    # A plot of a body is a blend of the scatterers in its resolution cell.
    blend = np.array([[scale.cell_m], [scale.bin_mps], [0], [0]]) ** 2 / 12
    own = np.add.reduceat(weights**2 * (points.variance[:, members] + blend), starts, 1)
    deviation = np.sqrt(own + spread)
    extent = np.maximum.reduceat(offsets, starts, 1) - np.minimum.reduceat(offsets, starts, 1)
    rows = np.concatenate((values[:, heads] + shift, deviation, extent)).T.tolist()
    return objects + [
        _extended(plots[at], tally(at), row, scale)
        for at, row in zip(heads.tolist(), rows, strict=True)
    ]


def _extended(best: Plot, tally: Tally, row: list[float], scale: Scale) -> RadarObject:
    """It has the fields that its best plot has."""
    distance, rate, angle, elevation, range_sd, rate_sd, angle_sd, elevation_sd = row[:8]
    length, rates, angles, elevations = row[8:]
    has_elevation = best.elevation_deg is not None
    doppler = math.remainder(rate / scale.cycle_mps, 1)
    has_range, has_rate = best.range_m is not None, best.range_rate_mps is not None
    has_doppler, has_angle = best.doppler is not None, best.angle_deg is not None
    return RadarObject(
        cell=(distance - scale.start_m) / scale.cell_m,
        doppler=doppler if has_doppler else None,
        range_m=distance if has_range else None,
        range_rate_mps=doppler * scale.cycle_mps if has_rate else None,
        angle_deg=math.degrees(angle) if has_angle else None,
        snr_db=best.snr_db,
        p_value=tally.p_value,
        range_sd_m=range_sd if has_range else None,
        range_rate_sd_mps=rate_sd if has_rate else None,
        angle_sd_deg=math.degrees(angle_sd) if has_angle else None,
        elevation_deg=math.degrees(elevation) if has_elevation else None,
        elevation_sd_deg=math.degrees(elevation_sd) if has_elevation else None,
        plot_count=tally.plots,
        lasting_count=tally.lasting,
        cell_extent=length / scale.cell_m,
        doppler_extent=rates / abs(scale.cycle_mps) if has_doppler else None,
        range_extent_m=length if has_range else None,
        range_rate_extent_mps=rates if has_rate else None,
        angle_extent_deg=math.degrees(angles) if has_angle else None,
        elevation_extent_deg=math.degrees(elevations) if has_elevation else None,
    )
