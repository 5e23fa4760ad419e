"""Plots of a single channel, against the truth of a simulated radar."""

import numpy as np
import pytest

from anmf import Channel
from anmf.chain.plots import MOST_PEAKS
from anmf.detection import doppler_steering
from anmf.evaluation.simulation.radar import Radar, Target, spread_clutter
from anmf.model.steering import space_time_steering
from benchmarks.studies.plot_trials import accuracy, channel_for, fields_for, found_once
from tests.support.signals import noise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OWN_HISTORY = {"training": {}, "min_snapshots": 32}


def honest(ratios):
    return all(1 / 1.5 < ratio < 1.5 for ratio in ratios)


def warmed(radar, **settings):
    """A channel that has learnt noise in each cell, so that every sidelobe of a target crosses."""
    channel = channel_for(radar, estimator="ar", exclude_detections=True, **OWN_HISTORY | settings)
    for _ in range(32):
        channel(radar.frame())
    return channel


@pytest.mark.parametrize(
    ("snr_db", "clutter", "settings"),
    [
        (20, None, {}),
        (40, None, {}),
        (20, None, {"search": False, "steering": {"doppler_bins": 64}}),
        (25, spread_clutter(0, 30), {}),
    ],
    ids=["20 dB", "40 dB", "no search", "clutter"],
)
def test_errors_are_small_and_as_stated(snr_db, clutter, settings):
    radar = Radar(cells=96)
    targets = [radar.random_target(snr_db, (0.25, 0.75)) for _ in range(50)]
    measured = accuracy(radar, channel_for(radar, estimator="ar", **settings), targets, clutter)
    assert measured.missed + measured.extra <= 1
    assert (measured.errors[:2] < (0.15, 0.1)).all()
    assert honest(measured.honesty[:2])
    assert abs(measured.snr_bias) < 1


@pytest.mark.parametrize("estimator", ["rte", "rscm", "ar"])
def test_a_target_in_its_own_training_keeps_its_strength(estimator):
    radar, target = Radar(taper="boxcar"), Target(30.4, 0.21, 42)
    plots = channel_for(radar, estimator=estimator)(radar.frame([target])).plots
    assert found_once(radar, plots, [target])
    assert plots.snr_db[0] == pytest.approx(42, abs=3)


@pytest.mark.parametrize(
    ("taper", "padding"), [("boxcar", 1), ("hamming", 1), ("boxcar", 2), ("hann", 4), ("boxcar", 4)]
)
@pytest.mark.parametrize("cell", [3.4, 30.5])
def test_sidelobes_in_range_give_no_plots(taper, padding, cell):
    radar = Radar(cells=64 * padding, taper=taper, padding=padding)
    target = Target(cell * padding, 0.499, 65)
    result = warmed(radar)(radar.frame([target]))
    assert len(result.detections.cell) > 10
    assert found_once(radar, result.plots, [target])


def test_sidelobes_in_doppler_give_no_plots():
    radar, target = Radar(cells=48, pulses=512), Target(24, 0.1, 50)
    settings = {"search": False, "steering": {"doppler_bins": 1024}, "pfa": 1e-7}
    result = channel_for(radar, estimator="ar", min_snapshots=4, **settings)(radar.frame([target]))
    assert len(set(result.detections.steering_index)) > 3
    assert found_once(radar, result.plots, [target])


@pytest.mark.parametrize(
    ("cells", "bins", "db"), [(3, 0, 0), (6, 0, 25), (0, 2, 0), (0, 3, 20), (1, 1.5, 0)]
)
def test_resolved_targets_stay_two(cells, bins, db):
    radar = Radar()
    channel, found = channel_for(radar, estimator="ar", training={"neighbours": 32, "guard": 9}), 0
    for _ in range(10):
        first = radar.random_target(25)
        targets = first, Target(first.cell + cells, first.doppler + bins / 16, 25 + db)
        found += found_once(radar, channel(radar.frame(targets)).plots, targets)
    assert found >= 9


@pytest.mark.parametrize("estimator", ["rte", "ar"])
def test_a_static_echo_in_the_notch_gives_no_plot_and_spoils_none(estimator):
    radar, mover = Radar(), Target(30.2, 0.2, 25)
    channel = channel_for(
        radar, estimator=estimator, doppler_notch=0.04, training={"neighbours": 32, "guard": 6}
    )
    plots = channel(radar.frame([mover, Target(30, 0, 50), Target(50, 0.02, 30)])).plots
    assert found_once(radar, plots, [mover])
    assert plots.snr_db[0] == pytest.approx(25, abs=2.5)


def test_cells_are_counted_from_the_frames_first():
    radar, target = Radar(), Target(10.2, 0.2, 30)
    channel = channel_for(
        radar, estimator="ar", tested_cells={"first": 10, "last": 55}, min_snapshots=8
    )
    assert found_once(radar, channel(radar.frame([target, Target(56, -0.3, 40)])).plots, [target])


@pytest.mark.parametrize(("positive", "rate"), [("closing", -3.0), ("receding", 3.0)])
def test_units_and_signs(positive, rate):
    geometry = {"range_start_m": 1000, "range_step_m": 15, "wavelength_m": 0.03, "prf_hz": 1000}
    radar = Radar()
    channel = channel_for(radar, estimator="ar", geometry=geometry | {"positive_doppler": positive})
    plots = channel(radar.frame([Target(20.25, 0.2, 45)])).plots
    assert plots.range_m == pytest.approx([1303.75], abs=0.3)
    assert plots.range_rate_mps == pytest.approx([rate], abs=0.01)
    assert np.isnan([plots.angle_deg, plots.angle_sd_deg]).all()


@pytest.mark.parametrize(
    ("geometry", "known"),
    [
        (None, set()),
        ({"range_start_m": 5, "prf_hz": 1000}, set()),
        ({"range_step_m": 2}, {"range_m", "range_sd_m"}),
        ({"wavelength_m": 1, "prf_hz": 9}, {"range_rate_mps", "range_rate_sd_mps"}),
    ],
)
def test_what_the_geometry_does_not_give_is_null(geometry, known):
    radar = Radar()
    result = Channel(**fields_for(radar, estimator="ar", geometry=geometry)).send_frame(
        radar.frame([Target(20, 0.2, 30)])
    )
    (plot,) = result.plots
    given = {name for name, value in vars(plot).items() if value is not None}
    assert given == known | {"cell", "doppler", "snr_db", "p_value"}


SPACE_TIME = {"elements": 4, "pulses": 4, "order": "pulse_major"}
SINE = np.sin(np.radians(21))


@pytest.mark.parametrize(
    ("steering", "echo", "angle", "doppler"),
    [
        ({"angles_deg": [-20, 20]}, doppler_steering(-SINE / 2, 16), 21, None),
        (
            {"angle_deg": {"first": -60, "last": 60, "count": 13}},
            doppler_steering(-SINE / 2, 16),
            21,
            None,
        ),
        ([{"angle_deg": -40}, {"doppler": 0.8}], doppler_steering(-0.19, 16), None, -0.19),
        ([doppler_steering(0.3, 16)], doppler_steering(0.3, 16), None, None),
        (
            [{"spatial_frequency": -0.17, "doppler": 0.3} | SPACE_TIME],
            space_time_steering(-SINE / 2, 0.32, **SPACE_TIME),
            21,
            0.32,
        ),
        (
            {"spatial_frequency": {"bins": 4}, "doppler": {"bins": 4}} | SPACE_TIME,
            space_time_steering(-SINE / 2, 0.38, **SPACE_TIME),
            21,
            0.38,
        ),
    ],
    ids=["angles", "angle grid", "mixed list", "explicit", "space-time", "space-time grid"],
)
def test_every_kind_of_bank_gives_what_it_can(steering, echo, angle, doppler):
    radar = Radar(cells=40)
    frame = noise(radar.rng, 40, 16)
    frame[20] += 40 * echo
    (plot,) = Channel(**fields_for(radar, steering=steering)).send_frame(frame).plots
    assert plot.cell == pytest.approx(20, abs=0.05)
    assert plot.angle_deg == (angle and pytest.approx(angle, abs=0.3))
    assert plot.doppler == (doppler and pytest.approx(doppler, abs=0.003))
    assert plot.snr_db == pytest.approx(44, abs=3)


@pytest.mark.parametrize("elements", [1, 4])
@pytest.mark.parametrize(
    ("scale", "dtype"), [(1e-150, complex), (1e150, complex), (1e-30, "c8"), (1e30, "c8")]
)
def test_the_receivers_scale_changes_nothing(scale, dtype, elements):
    radar = Radar(elements=elements)
    frame = radar.frame([Target(20.3, 0.2, 30, 10)])
    plain, scaled = (
        channel_for(radar, estimator="ar")(each).plots
        for each in (frame, (frame * scale).astype(dtype))
    )
    assert len(plain.cell) == 1
    for name in ("cell", "doppler", "angle_deg", "snr_db", "range_sd_m"):
        np.testing.assert_allclose(getattr(scaled, name), getattr(plain, name), rtol=1e-3)


@pytest.mark.parametrize("elements", [1, 4])
@pytest.mark.parametrize("tested", [{}, {"tested_cells": {"first": 0, "last": 40}}])
def test_a_target_whose_power_overflows_leaves_finite_plots(elements, tested):
    radar = Radar(elements=elements)
    frame = radar.frame([Target(20.3, 0.2, 30, 10)])
    frame[50] += 1e200 * doppler_steering(0.21, 16)
    result = Channel(**fields_for(radar, estimator="ar", **tested)).send_frame(frame)
    assert round(result.plots[-1].cell) == (20 if tested else 50)
    for plot in result.plots:
        assert np.isfinite([plot.cell, plot.doppler, plot.snr_db, plot.range_sd_m]).all()


def test_filters_too_large_to_hold_at_once_give_the_same_plots(monkeypatch):
    radar = Radar()
    frame = radar.frame([Target(cell, cell / 50, 30) for cell in (10.2, 12.5, 31, 50.4)])
    held = channel_for(radar, estimator="rte")(frame).plots
    monkeypatch.setattr("anmf.detection.shrinkage.design._HELD_ENTRIES", 2 * 16**2)
    in_batches = channel_for(radar, estimator="rte")(frame).plots
    assert len(held.cell) >= 3
    for name in ("cell", "doppler", "snr_db"):
        np.testing.assert_allclose(getattr(in_batches, name), getattr(held, name))


def test_a_frame_of_one_cell_with_no_noise_gives_finite_figures():
    radar = Radar(cells=1, taper="boxcar")
    plots = warmed(radar)(5 * doppler_steering([0.2], 16)).plots
    assert (plots.cell, plots.doppler) == ([0], pytest.approx([0.2], abs=1e-4))
    assert plots.range_sd_m == pytest.approx([12**-0.5])
    assert np.isfinite([plots.snr_db, plots.range_rate_sd_mps]).all()


@pytest.mark.parametrize("elements", [1, 2])
def test_too_many_peaks_cost_only_the_weakest(elements):
    radar, target = Radar(cells=256, pulses=32, elements=elements), Target(100.3, 0.2, 35)
    result = channel_for(radar, estimator="ar", pfa=0.5)(radar.frame([target]))
    assert result.omitted_plots > 0
    assert MOST_PEAKS / 2 < len(result.plots.cell) <= MOST_PEAKS
    assert result.plots.cell[result.plots.snr_db.argmax()] == pytest.approx(100.3, abs=0.1)
    assert np.isfinite([result.plots.snr_db, result.plots.range_sd_m]).all()
