"""An array on a moving platform."""

import numpy as np
import pytest

from anmf import Channel
from anmf.chain.space_time import innovation_filters, stacked, window_snapshots
from anmf.evaluation.simulation.radar import Radar, Target, diffuse, jammer, ridge, spiky
from benchmarks.scoreboard import moving_platform
from benchmarks.studies.plot_trials import accuracy, channel_for, fields_for, found_once
from tests.support.signals import noise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_the_filter_is_that_of_least_squares(rng):
    rows = Radar(32, 12, 3).frame(clutter=ridge(30))
    (filters,) = innovation_filters(window_snapshots(rows[np.newaxis], 2), 3, 10)
    before = np.array([row[:, at - 2 : at].T.ravel() for row in rows for at in range(2, 12)])
    now = np.array([row[:, at] for row in rows for at in range(2, 12)])
    left = now - before @ np.linalg.lstsq(before, now)[0]
    whitened = (filters @ stacked(rows, 2)).mT.reshape(-1, 3)
    np.testing.assert_allclose(whitened, left @ filters[:, -3:].T, atol=1e-6)
    np.testing.assert_allclose(whitened.T @ whitened.conj(), np.eye(3), atol=1e-4)


@pytest.mark.parametrize(
    ("clutter", "adapts"),
    [
        (None, False),
        (diffuse(40), False),
        (spiky(diffuse(40)), False),
        (jammer(20, 40), False),
        (ridge(15, 1), True),
        (ridge(50, 0.1), True),
        (ridge(40, -2.7), True),
    ],
)
@pytest.mark.parametrize("shape", [(16, 8), (64, 4)])
def test_only_clutter_that_ties_doppler_to_direction_is_adapted_to(clutter, adapts, shape):
    radar = Radar(128, *shape)
    channel = moving_platform.channel_for(radar)
    channel.send_frame(radar.frame(clutter=clutter))
    assert channel.status()["space_time_adaptation"] is adapts


def test_the_loss_to_a_known_covariance_is_within_six_db():
    radar = moving_platform.radar_for("array errors", 8, 16)
    assert 1 < moving_platform.loss_db(radar, moving_platform.CLUTTER["jammer"], 8) < 6


def test_the_false_alarm_rate_holds():
    radar = Radar(256, 16, 6)
    assert 0.5 < moving_platform.rate(radar, spiky(ridge(40, 1, width=0.01)), 80, 2e-3) < 2


@pytest.mark.parametrize("delays", [(0,), (0, 0.5)])
def test_plots_off_the_ridge_are_measured_as_stated(delays):
    radar = Radar(64, 32, 8, delays=delays)
    targets = [radar.random_target(25, (0.3, 0.45), (-40, 0)) for _ in range(20)]
    measured = accuracy(radar, channel_for(radar, estimator="ar"), targets, ridge(40))
    assert measured.missed + measured.extra <= 1
    assert measured.errors[2] < 1
    assert (np.abs(np.log(measured.honesty)) < np.log(1.7)).all()
    assert abs(measured.snr_bias) < 1.5


@pytest.mark.parametrize(
    "settings",
    [
        {"estimator": "rte"},
        {"estimator": "rscm", "search": False, "steering": {"doppler_bins": 32}},
        {"estimator": "ar", "training": {"neighbours": 32, "guard": 2, "block": 4}},
        {"estimator": "ar", "training": {}, "min_snapshots": 16},
        {"estimator": "ar", "integration_frames": 4},
    ],
    ids=["rte", "rscm", "blocks", "own history", "integration"],
)
def test_every_kind_of_channel_finds_a_target_beside_the_ridge(settings):
    radar, target = Radar(48, 16, 4), Target(20.3, 0.125, 28, -30)
    channel = channel_for(radar, **settings)
    for _ in range(settings.get("min_snapshots", 1)):
        channel(radar.frame(clutter=ridge(40, 1)))
    assert found_once(radar, channel(radar.frame([target], ridge(40, 1))).plots, [target])


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_the_scale_of_the_samples_and_a_dead_element_do_no_harm(scale):
    radar, target = Radar(48, 16, 6), Target(20.3, 0.125, 28, -30)
    frame = scale * radar.frame([target], ridge(40, 1))
    frame[:, 2], frame[40:] = 0, 0
    assert found_once(radar, channel_for(radar, estimator="ar")(frame).plots, [target])


def test_clutter_of_90_db_can_be_fitted_to_rows_of_four_pulses():
    radar = Radar(48, 4, 8)
    channel = moving_platform.channel_for(radar, 1e-6)
    for _ in range(10):
        frame = radar.frame(clutter=ridge(90))
        frame[:, 0] = 0
        assert channel.send_frame(frame).tested == 48 * 4


def test_clutter_without_noise_gives_finite_answers(rng):
    radar = Radar(48, 16, 4)
    frame = noise(rng, 48, 1, 1) * radar.echo(20, 0.1)
    answer = Channel(**fields_for(radar, estimator="ar")).send_frame(frame, maps=True)
    assert not np.isinf(answer.statistic).any()
    assert len(answer.plots) < 3


@pytest.mark.parametrize("pfa", [1e-4, 1e-6])
def test_mountaintops_target_has_the_smallest_p_value(recordings, pfa):
    assert moving_platform.is_mountaintop_target(moving_platform.mountaintop_plots(pfa)[0])
