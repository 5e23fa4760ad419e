"""From cells and cycles to metres, metres a second and degrees."""

import math
from typing import NamedTuple

import numpy as np

from anmf.model.answers import Plot
from anmf.model.columns import as_rows
from anmf.model.geometry import Geometry
from anmf.model.samples import Floats

_NO_GEOMETRY = Geometry()


class Measurement(NamedTuple):
    """In cells, and in cycles from −0.5 to 0.5. NaN stands for what the channel cannot measure."""

    cell: float
    spatial_frequency: float
    doppler: float
    cell_variance: float
    spatial_variance: float
    doppler_variance: float
    snr: float
    p_value: float


def in_units(measurements: list[Measurement], geometry: Geometry | None) -> list[Plot]:
    geometry = geometry or _NO_GEOMETRY
    columns = np.array(measurements).reshape(-1, len(Measurement._fields)).T.copy()
    cell, spatial, doppler, *_, snr, p_value = columns
    cell_sd, spatial_sd, doppler_sd = np.sqrt(np.abs(columns[3:6]))
    step = geometry.range_step_m or math.nan
    speed = (geometry.wavelength_m or math.nan) * (geometry.prf_hz or math.nan) / 2
    receding = 1 if geometry.positive_doppler == "receding" else -1
    angle, angle_sd = _angles(spatial, spatial_sd, geometry.element_spacing)
    plots = {
        "cell": cell,
        "doppler": doppler,
        "range_m": (geometry.range_start_m or 0.0) + step * cell,
        "range_rate_mps": receding * speed * doppler,
        "angle_deg": angle,
        "snr_db": 10 * np.log10(snr),
        "p_value": p_value,
        "range_sd_m": step * cell_sd,
        "range_rate_sd_mps": speed * np.minimum(doppler_sd, math.sqrt(1 / 12)),
        "angle_sd_deg": angle_sd,
    }
    return as_rows(Plot, plots)


def _angles(spatial: Floats, deviation: Floats, spacing: float) -> tuple[Floats, Floats]:
    """Of the angles that a wide spacing confuses, the one nearest to broadside."""
    if np.isnan(spatial).all():
        return spatial, deviation
    sine = np.minimum(np.maximum(-spatial / spacing, -1), 1)
    # A difference and not a derivative, which would be infinite along the array.
    sines = sine + np.multiply.outer((0, -1, 1), deviation / spacing)
    angle, low, high = np.degrees(np.arcsin(np.minimum(np.maximum(sines, -1), 1)))
    return angle, (high - low) / 2
