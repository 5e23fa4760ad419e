"""From the plots of a frame to its objects."""

from anmf.config.channel import ChannelConfig
from anmf.model.answers import Plot, RadarObject


def find_objects(
    plots: list[Plot], lasting: list[Plot], config: ChannelConfig
) -> list[RadarObject]:
    """Each plot is an object without extent: nothing is grouped yet."""
    return [
        RadarObject(
            **vars(plot),
            plot_count=1,
            cell_extent=0.0,
            doppler_extent=None if plot.doppler is None else 0.0,
            range_extent_m=None if plot.range_m is None else 0.0,
            range_rate_extent_mps=None if plot.range_rate_mps is None else 0.0,
            angle_extent_deg=None if plot.angle_deg is None else 0.0,
        )
        for plot in plots + lasting
    ]
