"""Plots as ROS 2 point clouds in an MCAP file."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from anmf.cli.replay.findings import Row
from anmf.config.channel import ChannelConfig
from anmf.errors import InvalidInputError
from anmf.extras import require

TOPIC, FRAME = "/anmf/plots", "radar"
FIELDS = "x", "y", "z", "intensity", "range_rate", "lasting"

_FLOAT32 = 7
# The field lists of the standard messages, which a file must carry to be opened by itself.
_DEFINITION = f"\n{'=' * 80}\nMSG: ".join(
    definition.replace(", ", "\n")
    for definition in (
        "std_msgs/Header header, uint32 height, uint32 width, sensor_msgs/PointField[] fields, "
        "bool is_bigendian, uint32 point_step, uint32 row_step, uint8[] data, bool is_dense",
        "std_msgs/Header, builtin_interfaces/Time stamp, string frame_id",
        "builtin_interfaces/Time, int32 sec, uint32 nanosec",
        "sensor_msgs/PointField, uint8 INT8=1, uint8 UINT8=2, uint8 INT16=3, uint8 UINT16=4, "
        "uint8 INT32=5, uint8 UINT32=6, uint8 FLOAT32=7, uint8 FLOAT64=8, string name, "
        "uint32 offset, uint8 datatype, uint32 count",
    )
)


class PointClouds:
    """One message a frame, with x ahead, y to the left and z up."""

    def __init__(self, stack: ExitStack, path: Path, config: ChannelConfig) -> None:
        if not (config.geometry and config.geometry.range_step_m):
            raise InvalidInputError("bad_option", "a point cloud is in metres: pass --range-step")
        writer = require("mcap_ros2.writer", extra="mcap").Writer
        self._writer = writer(stack.enter_context(path.open("wb")))
        self._schema = self._writer.register_msgdef("sensor_msgs/msg/PointCloud2", _DEFINITION)
        self._sequence = 0

    def write(self, plots: Sequence[Row], unix_s: float) -> None:
        nanoseconds = round(unix_s * 1e6) * 1000
        stamp = dict(zip(("sec", "nanosec"), divmod(nanoseconds, 10**9), strict=True))
        cloud = {
            "header": {"stamp": stamp, "frame_id": FRAME},
            "height": 1,
            "width": len(plots),
            "fields": [
                {"name": name, "offset": 4 * at, "datatype": _FLOAT32, "count": 1}
                for at, name in enumerate(FIELDS)
            ],
            "is_bigendian": False,
            "point_step": 4 * len(FIELDS),
            "row_step": 4 * len(FIELDS) * len(plots),
            "data": np.array(list(map(_point, plots)), "<f4").tobytes(),
            "is_dense": True,
        }
        self._writer.write_message(
            TOPIC, self._schema, cloud, nanoseconds, nanoseconds, self._sequence % 2**32
        )
        self._sequence += 1

    def finish(self) -> None:
        self._writer.finish()


def _point(plot: Row) -> list[float]:
    """An angle that is not measured is taken as 0. Another value is NaN."""
    azimuth, elevation = (math.radians(plot[name] or 0) for name in ("angle_deg", "elevation_deg"))
    level = plot["range_m"] * math.cos(elevation)
    place = (
        level * math.cos(azimuth),
        level * math.sin(azimuth),
        plot["range_m"] * math.sin(elevation),
    )
    others = (plot[name] for name in ("snr_db", "range_rate_mps", "lasting"))
    return [*place, *(math.nan if value is None else value for value in others)]
