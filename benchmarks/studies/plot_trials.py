"""Plots of a simulated radar against the truth, which the tests run small and the study large."""

from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from anmf import Channel
from anmf.chain.detect import detect_frame
from anmf.chain.detector import Detector
from anmf.config.channel import ChannelConfig
from anmf.detection.windows import Windows
from anmf.model.answers import Detection, Plot
from anmf.model.columns import as_columns

# With these, metres are cells, and metres a second are cycles a pulse.
UNIT_GEOMETRY = {"range_step_m": 1, "wavelength_m": 2, "prf_hz": 1, "positive_doppler": "receding"}


def fields_for(radar, **settings):
    geometry = {"element_spacing": radar.spacing, "transmitter_delays": list(radar.delays)}
    if radar.positions is not None:
        geometry["element_positions"] = radar.positions.tolist()
    usual = {
        "dimension": radar.pulses,
        "elements": radar.elements,
        "geometry": UNIT_GEOMETRY | geometry,
        "window": 32,
        "training": {"neighbours": 32, "guard": 2},
        "pfa": 1e-6,
    }
    return usual | settings


def in_columns(answer):
    """With the detections and the plots as arrays, in which NaN stands for None."""
    detections = SimpleNamespace(**as_columns(Detection, answer.detections))
    plots = SimpleNamespace(**as_columns(Plot, answer.plots))
    return replace(answer, detections=detections, plots=plots)


def channel_for(radar, **settings):
    """A function from a frame to its answer `in_columns`."""
    channel = Channel(**fields_for(radar, **settings))
    return lambda frame: in_columns(channel.send_frame(frame, maps=True))


class Accuracy(NamedTuple):
    errors: np.ndarray
    """RMS, in cells, Doppler bins and degrees."""
    honesty: np.ndarray
    """Those over the RMS of the stated deviations."""
    snr_bias: float
    missed: int
    extra: int


def errors_of(radar, plots, target):
    """(plots, 3), in cells, Doppler bins and degrees."""
    doppler = ((plots.doppler - target.doppler + 0.5) % 1 - 0.5) * radar.pulses
    return np.column_stack((plots.cell - target.cell, doppler, plots.angle_deg - target.angle_deg))


def accuracy(radar, channel, targets, clutter=None):
    """One target a frame, measured by the strongest plot within two resolution cells of it."""
    rows, extra = [], 0
    for target in targets:
        plots = channel(radar.frame([target], clutter)).plots
        errors = errors_of(radar, plots, target)
        near = np.flatnonzero(np.abs(errors[:, 0]) < 2 * radar.padding)
        extra += len(errors) - bool(len(near))
        if len(near):
            at = near[plots.snr_db[near].argmax()]
            stated = plots.range_sd_m, plots.range_rate_sd_mps * radar.pulses, plots.angle_sd_deg
            rows.append((*errors[at], *np.array(stated)[:, at], plots.snr_db[at] - target.snr_db))
    rms = np.sqrt(np.mean(np.square(rows), axis=0))
    bias = np.mean(rows, axis=0)[6]
    return Accuracy(rms[:3], rms[:3] / rms[3:6], bias, len(targets) - len(rows), extra)


def found_once(radar, plots, targets):
    """Whether there is one plot at each target, and no other."""
    limits = 0.5 * radar.padding, 0.3, 30 / radar.elements
    near = [~(np.abs(errors_of(radar, plots, each)) > limits).any(axis=1) for each in targets]
    return len(plots.cell) == len(targets) and all(np.sum(near, axis=1) == 1)


def angle_bound(radar, target):
    """Cramér and Rao's, in degrees, for one tone in white noise (Rife and Boorstyn, 1974)."""
    phase_step = np.sqrt(6 / (10 ** (target.snr_db / 10) * (radar.elements**2 - 1)))
    return np.degrees(
        phase_step / (2 * np.pi * radar.spacing * np.cos(np.radians(target.angle_deg)))
    )


def false_alarm_ratios(radar, clutter, pfas, frames, estimator):
    """Achieved over wanted, and the number of false alarms, by the p-values of one run."""
    channel, tested, p_values = channel_for(radar, estimator=estimator, pfa=max(pfas)), 0, []
    for _ in range(frames):
        result = channel(radar.frame(clutter=clutter))
        tested += result.tested
        p_values.extend(result.detections.p_value)
    counts = [np.less(p_values, pfa).sum() for pfa in pfas]
    return [(count / (pfa * tested), count) for count, pfa in zip(counts, pfas, strict=True)]


def needed_snr_db(radar, angle_deg, dopplers, clutter=None, frames=4, estimator="ar"):
    """The mean level, at one element and after all pulses, from which a target is found.

    Every cell of a frame gets a target, at levels spread evenly over 40 dB.
    """
    detector = Detector(
        ChannelConfig(**fields_for(radar, estimator=estimator, pfa=1e-4, training={}))
    )
    rows = np.stack([radar.frame(clutter=clutter) for _ in range(32)], axis=1)
    windows = Windows.of(rows.reshape(radar.cells, 32, -1))
    fit = detector.fit(windows) if radar.elements == 1 else None
    levels = np.linspace(-5, 35, frames * radar.cells).reshape(radar.cells, frames).T
    found, every = 0, np.ones(radar.cells, bool)
    for level in levels:
        doppler = radar.rng.uniform(*dopplers, radar.cells)
        echoes = radar.echo(angle_deg, doppler)
        frame = radar.frame(clutter=clutter).reshape(radar.cells, -1)
        frame += 10 ** (level[:, None] / 20) / np.sqrt(radar.pulses) * echoes.reshape(frame.shape)
        peaks = detect_frame(detector, windows, fit, every, frame, 1e-4).scan.peaks
        apart = np.abs((peaks.doppler - doppler[peaks.row] + 0.5) % 1 - 0.5) * radar.pulses
        found += len(np.unique(peaks.row[apart < 0.5]))
    return 35 - 40 * found / levels.size
