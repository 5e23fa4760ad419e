"""The steering bank of a replay, from the command's options."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from anmf.errors import InvalidInputError
from anmf.model.banks import MAX_BANK, Bins, GridAxis, Span, axis_values
from anmf.model.steering import angle_frequency


@dataclass(frozen=True)
class Bank:
    steering: object
    """As a channel's configuration takes it."""
    coordinates: dict[str, list[float]]
    """Where each vector points: `angle_deg` or `spatial_frequency`, then `doppler`."""

    def point(self, index: int) -> dict[str, float]:
        return {name: values[index] for name, values in self.coordinates.items()}


def build_bank(
    *,
    elements: int,
    pulses: int,
    doppler_bins: int | None,
    doppler: str | None,
    angles: str | None,
    spatial: str | None,
) -> Bank:
    """Every pairing of a direction with a Doppler. By default an axis has one bin a sample."""
    _check_options("pulse", pulses, {"--doppler-bins": doppler_bins, "--doppler": doppler})
    _check_options("element", elements, {"--angles": angles, "--spatial": spatial})
    axes: dict[str, GridAxis] = {}
    if angles is not None:
        axes["angle_deg"] = _angle_axis(angles)
    elif elements > 1:
        axes["spatial_frequency"] = (
            _frequency_axis(spatial, "--spatial") if spatial else _bins(elements)
        )
    if doppler is not None:
        axes["doppler"] = _frequency_axis(doppler, "--doppler")
    elif pulses > 1 or elements == 1:
        axes["doppler"] = _bins(doppler_bins or pulses)
    values = {name: axis_values(axis).tolist() for name, axis in axes.items()}
    counts = [len(each) for each in values.values()]
    if len(counts) > 1 and math.prod(counts) > MAX_BANK:
        raise _refusal(
            f"{counts[0]} directions × {counts[1]} Dopplers make more than {MAX_BANK} "
            "steering vectors: ask for fewer"
        )
    columns = zip(*itertools.product(*values.values()), strict=True)
    coordinates = {name: list(column) for name, column in zip(values, columns, strict=True)}
    return Bank(_steering(axes, coordinates, elements, pulses), coordinates)


def _steering(
    axes: dict[str, GridAxis], coordinates: dict[str, list[float]], elements: int, pulses: int
) -> object:
    """A grid, which is searched, unless every value is listed."""
    if elements == 1 and isinstance(axes["doppler"], Bins):
        return {"doppler_bins": axes["doppler"].bins}
    extents = {"elements": elements, "pulses": pulses}
    if not all(isinstance(axis, list) for axis in axes.values()):
        given = {name: a if isinstance(a, list) else a.model_dump() for name, a in axes.items()}
        return given | extents
    if elements == 1:
        return [{"doppler": value} for value in coordinates["doppler"]]
    if "angle_deg" not in axes:
        frequencies = coordinates["spatial_frequency"]
    elif pulses > 1:
        frequencies = angle_frequency(coordinates["angle_deg"]).tolist()
    else:
        return {"angles_deg": coordinates["angle_deg"]}
    dopplers = coordinates.get("doppler", [0.0] * len(frequencies))
    return [
        {"spatial_frequency": frequency, "doppler": shift, **extents}
        for frequency, shift in zip(frequencies, dopplers, strict=True)
    ]


def _check_options(axis: str, length: int, options: dict[str, object]) -> None:
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise _refusal(f"pass {' or '.join(given)}, not both")
    if given and length == 1:
        raise _refusal(f"{given[0]} needs more than one {axis} in a snapshot: see --axes")


def _bins(count: int) -> Bins:
    """Unchecked, like a `Span` here: the channel's configuration refuses what is out of range."""
    return Bins.model_construct(bins=count)


def _angle_axis(text: str) -> GridAxis:
    """Angles beyond endfire repeat others, so a range that has any is taken as a list."""
    axis = _axis(text, "--angles")
    return axis if abs(axis_values(axis)).max() <= 90 else _listed(axis)


def _frequency_axis(text: str, option: str) -> GridAxis:
    """So is a range of more than one cycle."""
    axis = _axis(text, option)
    return axis if np.ptp(axis_values(axis)) <= 1 else _listed(axis)


def _listed(axis: GridAxis) -> list[float]:
    return list(axis_values(axis).tolist())


def _axis(text: str, option: str) -> GridAxis:
    """Read `a,b,c`, or `first:last:count`."""
    refusal = _refusal(
        f"{option} takes up to {MAX_BANK} numbers, as A,B,C or FIRST:LAST:COUNT, not {text[:60]!r}"
    )
    try:
        values = [float(word) for word in text.split(":" if ":" in text else ",")]
    except ValueError:
        raise refusal from None
    if len(values) > MAX_BANK or not all(map(math.isfinite, values)):
        raise refusal
    if ":" not in text:
        return values
    if len(values) != 3 or values[2] not in range(1, MAX_BANK + 1):
        raise refusal
    return Span.model_construct(first=values[0], last=values[1], count=int(values[2]))


def _refusal(detail: str) -> InvalidInputError:
    return InvalidInputError("bad_steering", detail)
