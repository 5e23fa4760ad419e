"""Frames of several elements: false alarms, gain and angles."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from anmf import Channel
from anmf.evaluation.simulation.radar import Radar, Target, jammer, ridge, spread_clutter
from anmf.model.geometry import Geometry
from benchmarks.studies.plot_trials import (
    accuracy,
    angle_bound,
    channel_for,
    false_alarm_ratios,
    fields_for,
    found_once,
    needed_snr_db,
)
from tests.support.signals import noise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize(
    "clutter",
    [None, spread_clutter(20, 30), ridge(20), jammer(-33, 40)],
    ids=["noise", "one direction", "ridge", "jammer"],
)
def test_pfa_is_for_one_cell_and_vector_however_many_beams(clutter):
    [(ratio, _)] = false_alarm_ratios(Radar(cells=256, elements=4), clutter, [5e-3], 8, "ar")
    assert 0.5 < ratio < 2


@pytest.mark.parametrize(
    ("angle", "clutter"), [(3.6, None), (-85, None), (20, spread_clutter(20, 30))]
)
def test_eight_elements_gain_six_db(angle, clutter):
    """Between two beams, along the array, and in the clutter's own direction."""
    radar, dopplers = Radar(cells=128, elements=8), (0.25, 0.75)
    one = needed_snr_db(replace(radar, elements=1), angle, dopplers, clutter, frames=8)
    assert one - needed_snr_db(radar, angle, dopplers, clutter) > 6


@pytest.mark.parametrize(
    ("radar", "clutter", "dopplers"),
    [
        (Radar(48, elements=8), None, (-0.5, 0.5)),
        (Radar(48, elements=8), jammer(70, 30), (-0.5, 0.5)),
        (Radar(48, elements=8, delays=(0, 0.5)), None, (0.3, 0.8)),
        (Radar(48, elements=8, delays=(0, 2 / 3)), None, (-0.5, 0.5)),
        (Radar(48, elements=3, spacing=0.4), None, (-0.5, 0.5)),
        (Radar(48, elements=2), None, (-0.5, 0.5)),
    ],
    ids=["8", "jammer", "aliased Doppler", "uneven delays", "3 at 0.4", "2"],
)
def test_angles_are_near_the_bound_and_as_stated(radar, clutter, dopplers):
    targets = [radar.random_target(21, dopplers, (-40, 40)) for _ in range(30)]
    measured = accuracy(radar, channel_for(radar, estimator="ar"), targets, clutter)
    assert measured.missed + measured.extra <= 2
    assert measured.errors[2] < 1.5 * np.mean([angle_bound(radar, each) for each in targets])
    assert (np.abs(np.log(measured.honesty)) < np.log(1.5)).all()
    assert abs(measured.snr_bias) < 1


@pytest.mark.parametrize(
    "settings",
    [
        {"estimator": "rte"},
        {"estimator": "rscm", "search": False, "steering": {"doppler_bins": 32}},
        {"estimator": "rte", "training": {"neighbours": 32, "guard": 2, "block": 4}},
        {"estimator": "ar", "training": {}, "min_snapshots": 16},
    ],
    ids=["rte", "rscm", "blocks", "own history"],
)
def test_maps_cross_just_at_the_detections(settings):
    radar, target = Radar(cells=48, elements=3), Target(20.3, 0.5 / 16, 35, -30)
    channel = channel_for(radar, **settings)
    for _ in range(settings.get("min_snapshots", 0)):
        channel(radar.frame())
    result = channel(radar.frame([target]))
    assert len(result.statistic) == 48
    crossings = np.nonzero(result.statistic > result.threshold)
    np.testing.assert_equal(crossings, (result.detections.cell, result.detections.steering_index))
    assert (result.detections.p_value < 1e-6).all()
    assert found_once(radar, result.plots, [target])
    if settings.get("search", True):
        assert len(set(result.detections.cell)) == len(result.detections.cell)


@pytest.mark.parametrize(
    ("others", "calibrated"),
    [
        ([(25, 0)], False),
        ([(40, 5)], False),
        ([(40, 20)], True),
        ([(30, 0), (60, -3)], False),
        ([(30, 0), (60, 0)], False),
    ],
)
def test_targets_that_differ_only_in_angle_stay_apart(others, calibrated):
    radar = Radar(cells=48, elements=8)
    gains = {"element_gains": [1 + 0j] * 8} if calibrated else {}
    fields = fields_for(radar, estimator="ar")
    channel, found = channel_for(radar, **fields | {"geometry": fields["geometry"] | gains}), 0
    for _ in range(10):
        first = radar.random_target(27, angles=(-35, -15))
        targets = [first, *(Target(*np.add(first, (0, 0, db, turn, 0))) for turn, db in others)]
        found += found_once(radar, channel(radar.frame(targets)).plots, targets)
    assert found >= 9


def test_a_target_at_the_clutters_doppler_is_found_from_another_angle():
    radar = Radar(elements=8)
    targets = [radar.random_target(23, (-0.03, 0.03), (-50, -5)) for _ in range(10)]
    measured = accuracy(radar, channel_for(radar, estimator="ar"), targets, spread_clutter(20, 40))
    assert measured.missed == 0
    assert measured.errors[2] < 1


def test_errors_of_gain_and_phase_do_not_split_a_strong_target():
    radar = Radar(cells=48, elements=8)
    channel = channel_for(radar, estimator="ar")
    for _ in range(20):
        target, errors = radar.random_target(55), 1 + 0.15 * noise(radar.rng, 8, 1)
        assert found_once(radar, channel(radar.frame([target]) * errors).plots, [target])


def test_the_range_sidelobes_of_a_strong_target_give_no_plots():
    radar, target = Radar(elements=8, taper="boxcar"), Target(30.4, 0.2, 60, 25)
    channel = channel_for(radar, estimator="ar", training={}, min_snapshots=16)
    for _ in range(16):
        channel(radar.frame())
    result = channel(radar.frame([target]))
    assert len(result.detections.cell) > 40
    assert found_once(radar, result.plots, [target])


@pytest.mark.parametrize("fault", ["zero", "converter noise", "constant", "weak", "hot"])
def test_a_faulty_element_costs_little(fault):
    radar = Radar(cells=48, elements=8)
    channel, measured_db = channel_for(radar, estimator="ar"), []
    for _ in range(5):
        target = radar.random_target(26, (0.2, 0.8))
        frame = radar.frame([target])
        frame[:, 2] = {
            "zero": 0,
            "converter noise": 0.01 * noise(radar.rng, 48, 16),
            "constant": 3 + 1j,
            "weak": 0.2 * frame[:, 2],
            "hot": frame[:, 2] + 30 * noise(radar.rng, 48, 16),
        }[fault]
        plots = channel(frame).plots
        assert found_once(radar, plots, [target])
        measured_db.append(plots.snr_db[0])
    assert np.mean(measured_db) > 23.5


def test_one_live_element_detects_and_does_not_claim_an_angle():
    radar = Radar(cells=48, elements=2)
    frame = radar.frame([Target(20, 0.2, 35, 10)]) * [[1], [0]]
    (plot,) = Channel(**fields_for(radar, estimator="ar")).send_frame(frame).plots
    assert plot.angle_sd_deg is None or plot.angle_sd_deg > 45


def test_a_frame_far_weaker_than_its_history_still_gives_its_plot():
    radar, target = Radar(cells=48, elements=3), Target(20.3, 0.2, 35, -30)
    channel = channel_for(radar, estimator="rte", training={}, min_snapshots=16)
    for _ in range(16):
        channel(1e150 * radar.frame())
    assert found_once(radar, channel(1e-200 * radar.frame([target])).plots, [target])


def test_a_blank_frame_gives_nothing():
    radar = Radar(cells=48, elements=4)
    channel = channel_for(radar, estimator="ar")
    channel(radar.frame())
    assert not len(channel(0 * radar.frame()).plots.cell)


def test_transmitters_and_their_delays_agree():
    assert Geometry(transmitters=2).element_delays(4) == [0, 0, 0.5, 0.5]
    assert Geometry(transmitter_delays=[0, 0.7]).transmitters == 2
    with pytest.raises(ValidationError, match="one for each of the 3 transmitters"):
        Geometry(transmitters=3, transmitter_delays=[0, 0.5])
