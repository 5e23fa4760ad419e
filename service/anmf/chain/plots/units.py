"""From cells and cycles to metres, metres a second and degrees."""

import math
from typing import NamedTuple

import numpy as np

from anmf.config.channel import ChannelConfig
from anmf.model.answers import Plot
from anmf.model.columns import as_rows
from anmf.model.geometry import NO_GEOMETRY
from anmf.model.grid import wrapped
from anmf.model.samples import Floats


class Measurement(NamedTuple):
    """In cells, sines and cycles a pulse. NaN stands for what the channel cannot measure."""

    cell: float
    sine: float
    """sin az · cos el."""
    elevation_sine: float
    doppler: float
    """From −0.5 to 0.5."""
    cell_variance: float
    sine_variance: float
    elevation_variance: float
    doppler_variance: float
    snr: float
    p_value: float


def from_bank(frequency: Floats, variance: Floats, config: ChannelConfig) -> tuple[Floats, Floats]:
    """From cycles an element and a pulse (P, 2) to a measurement's sines and Doppler (P, 3).

    Of the angles that a wide spacing confuses, this takes the one nearest to broadside.
    """
    units = np.array([-1 / (config.geometry or NO_GEOMETRY).element_spacing, np.nan, 1])
    return wrapped(frequency)[:, [0, 0, 1]] * units, variance[:, [0, 0, 1]] * units**2


def in_units(measurements: list[Measurement], config: ChannelConfig) -> list[Plot]:
    geometry = config.geometry or NO_GEOMETRY
    columns = np.array(measurements).reshape(-1, len(Measurement._fields)).T.copy()
    cell, sine, elevation_sine, doppler, *_, snr, p_value = columns
    cell_sd, sine_sd, elevation_sine_sd, doppler_sd = np.sqrt(np.abs(columns[4:8]))
    step = geometry.range_step_m or math.nan
    cycle_mps = geometry.cycle_mps or math.nan
    elevation, elevation_sd = _angles(elevation_sine, elevation_sine_sd)
    if all(config.layout.measures):
        sine, sine_sd = _azimuth_sines(
            sine, elevation_sine, sine_sd, elevation_sine_sd, config.layout.correlation
        )
    angle, angle_sd = _angles(sine, sine_sd)
    plots = {
        "cell": cell,
        "doppler": doppler,
        "range_m": (geometry.range_start_m or 0.0) + step * cell,
        "range_rate_mps": cycle_mps * doppler,
        "angle_deg": angle,
        "snr_db": 10 * np.log10(snr),
        "p_value": p_value,
        "range_sd_m": step * cell_sd,
        "range_rate_sd_mps": abs(cycle_mps) * np.minimum(doppler_sd, math.sqrt(1 / 12)),
        "angle_sd_deg": angle_sd,
        "elevation_deg": elevation,
        "elevation_sd_deg": elevation_sd,
    }
    return as_rows(Plot, plots)


def _azimuth_sines(
    across: Floats, up: Floats, across_sd: Floats, up_sd: Floats, correlation: float
) -> tuple[Floats, Floats]:
    """sin az and its deviation, from sin az · cos el and sin el."""
    cosine_squared = np.maximum(1 - up**2, 1e-12)
    by_elevation = up_sd * across * up / cosine_squared
    variance = across_sd**2 + by_elevation**2 + 2 * correlation * across_sd * by_elevation
    return across / np.sqrt(cosine_squared), np.sqrt(np.abs(variance) / cosine_squared)


def _angles(sine: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    if np.isnan(sine).all():
        return sine, sine
    # A difference and not a derivative, which would be infinite along the array.
    sines = np.minimum(np.maximum(sine, -1), 1) + np.multiply.outer((0, -1, 1), deviation)
    angle, low, high = np.degrees(np.arcsin(np.minimum(np.maximum(sines, -1), 1)))
    return angle, (high - low) / 2
