"""Plots or objects as the detections of a Stone Soup tracker. It needs the `tracking` extra."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from anmf.errors import InvalidInputError
from anmf.extras import require
from anmf.model.answers import DetectionEvent, FrameResult, Gap, Plot, RadarObject

require("stonesoup", extra="tracking")

# ruff: noqa: E402
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.models.base import ReversibleModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import (
    CartesianToBearingRange,
    CartesianToBearingRangeRate2D,
)
from stonesoup.reader.base import DetectionReader
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection

__all__ = ["PlotReader"]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NEAREST_M = 1e-3
# The deviations of a part from the middle of a person, or of a car of 4.5 m, and from its rate.
_PERSON_SD_M, _CAR_SD_M, _PART_SD_MPS = 0.2, 1.3, 0.3
_WALKING_MPS = 2.5


class PlotReader(DetectionReader):  # type: ignore[misc]
    """One time step a frame, and one detection a plot or object, with its own measurement model.

    By default the state is (range, range rate) for plots without an angle. With one it is
    (x, vx, y, vy), where x runs along broadside and y towards positive angles.
    """

    frames: Iterable[DetectionEvent | FrameResult | Gap] = Property(
        doc="`Client.events(channel, every_frame=True)`, or the answers to `send_frame`."
    )
    use_range_rate: bool = Property(
        default=True, doc="False leaves the range rate out, for targets whose Doppler aliases."
    )
    use_objects: bool = Property(
        default=False, doc="True gives one detection for each object, and not for each plot."
    )
    ndim_state: int | None = Property(default=None, doc="The length of the tracker's state.")
    mapping: Sequence[int] | None = Property(
        default=None,
        doc="Where the state has x and y, or else the range. Each is followed by its rate.",
    )
    naive_times: bool = Property(
        default=False, doc="True gives UTC without a time zone, as Stone Soup's own readers do."
    )

    @BufferedGenerator.generator_method  # type: ignore[untyped-decorator]
    def detections_gen(self) -> Iterator[tuple[datetime, set[Any]]]:
        latest = -math.inf
        for frame in self.frames:
            # A tracker predicts across a gap by itself, and a single `detect` has no plot.
            if isinstance(frame, Gap):
                continue
            seconds = frame.time if isinstance(frame, FrameResult) else frame.frame_time
            if seconds is None:
                continue
            if seconds < latest:
                raise InvalidInputError(
                    "frame_out_of_order",
                    f"a frame of time {seconds} came after one of time {latest}; a tracker needs "
                    "them in order",
                )
            latest, time = seconds, _EPOCH + timedelta(seconds=seconds)
            time = time.replace(tzinfo=None) if self.naive_times else time
            yield time, {self._detection(plot, time) for plot in self._found_in(frame)}

    def _found_in(self, frame: DetectionEvent | FrameResult) -> Sequence[Plot]:
        if self.use_objects and frame.plots and not frame.objects:
            raise InvalidInputError(
                "no_objects", "a frame has plots but no objects: its server is of an older release"
            )
        return list(map(_with_unseen_parts, frame.objects)) if self.use_objects else frame.plots

    def _detection(self, plot: Plot, time: datetime) -> Any:
        if plot.range_m is None or plot.range_sd_m is None:
            raise InvalidInputError(
                "no_geometry",
                "the plots have no range in metres: give the channel a geometry with range_step_m",
            )
        values, deviations = [plot.range_m], [plot.range_sd_m]
        if self.use_range_rate and plot.range_rate_mps is not None and plot.range_rate_sd_mps:
            values.append(plot.range_rate_mps)
            deviations.append(plot.range_rate_sd_mps)
        if plot.angle_deg is None or plot.angle_sd_deg is None:
            ndim_state, (place,) = self._state("the range", (0,))
            mapping, noise = (place, place + 1)[: len(values)], np.diag(deviations) ** 2
            model = LinearGaussian(ndim_state=ndim_state, mapping=mapping, noise_covar=noise)
        else:
            ndim_state, (x, y) = self._state("x and y", (0, 2))
            # The bearing has no derivative at the radar itself, and flips behind it.
            values[0] = max(plot.range_m, plot.range_sd_m, _NEAREST_M)
            values.insert(0, Bearing(math.radians(plot.angle_deg)))
            noise = np.diag([math.radians(plot.angle_sd_deg), *deviations]) ** 2
            shared = {"ndim_state": ndim_state, "mapping": (x, y), "noise_covar": noise}
            if len(values) == 3:
                model = _BearingRangeRate(velocity_mapping=(x + 1, y + 1), **shared)
            else:
                model = CartesianToBearingRange(**shared)
        return Detection(
            StateVector(values), timestamp=time, measurement_model=model, metadata=dict(vars(plot))
        )

    def _state(self, measured: str, usual: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
        """The state's length, and the places in it of what is `measured`."""
        mapping = usual if self.mapping is None else tuple(self.mapping)
        length = 2 * len(usual) if self.ndim_state is None else self.ndim_state
        taken = {*mapping, *(place + 1 for place in mapping)} & {*range(length)}
        if len(mapping) != len(usual) or len(taken) != 2 * len(usual):
            raise InvalidInputError(
                "bad_mapping",
                f"mapping is {mapping} and ndim_state is {length}; expected the place of "
                f"{measured} in the state, with room after each for its rate",
            )
        return length, mapping


def _with_unseen_parts(found: RadarObject) -> RadarObject:
    """A frame may show one end of a body alone, so exactly that its track would stay there."""
    plots = max(found.plot_count - found.lasting_count, 1)
    size = (_CAR_SD_M if abs(found.range_rate_mps or 0) > _WALKING_MPS else _PERSON_SD_M) / plots
    angle = math.degrees(math.atan2(size, abs(found.range_m or 0)))

    def at_least(deviation: float | None, least: float) -> float | None:
        return None if deviation is None else max(deviation, least)

    return replace(
        found,
        range_sd_m=at_least(found.range_sd_m, size),
        range_rate_sd_mps=at_least(found.range_rate_sd_mps, _PART_SD_MPS / plots),
        angle_sd_deg=at_least(found.angle_sd_deg, angle),
    )


class _BearingRangeRate(CartesianToBearingRangeRate2D, ReversibleModel):  # type: ignore[misc]
    """Stone Soup's initiators need an inverse, which its own model lacks."""

    def inverse_function(self, detection: Any, **_: Any) -> Any:
        """The state that moves straight along the line of sight."""
        bearing, distance, rate = map(float, detection.state_vector.ravel())
        state, direction = np.zeros(self.ndim_state), np.array([np.cos(bearing), np.sin(bearing)])
        state[list(self.mapping)] = distance * direction
        state[list(self.velocity_mapping)] = rate * direction
        return StateVector(state)
