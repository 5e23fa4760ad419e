"""A Stone Soup tracker on the demo, through a real server, gives one track a target."""

import itertools
import uuid
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.feeder.multi import MultiDataFeeder
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantAcceleration,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.reader.generic import CSVDetectionReader
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from anmf.cli.demo.run import demo_fields
from anmf.client import Client, DetectionEvent, FrameResult, Gap, Plot, RadarObject
from anmf.errors import InvalidInputError
from anmf.evaluation.simulation.sea import FRAME_SECONDS, sea_frames, sea_targets
from anmf.tracking import PlotReader

START, SEA_FRAMES, BLANK_FRAMES = 1797706800, 30, 5


def polar(state):
    x, vx, y, vy = state
    distance = np.hypot(x, y)
    return distance, (x * vx + y * vy) / distance, np.degrees(np.arctan2(y, x))


def tracker(reader, axes, model=ConstantVelocity):
    updater = ExtendedKalmanUpdater(measurement_model=None)
    motion = CombinedLinearGaussianTransitionModel([model(0.05)] * axes)
    gate = DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), 5)
    shared = {
        "deleter": UpdateTimeStepsDeleter(4),
        "data_associator": GNNWith2DAssignment(gate),
        "updater": updater,
    }
    variances = [0, 10**2, 1][: motion.ndim // axes] * axes
    prior = GaussianState([0] * motion.ndim, np.diag(variances))
    initiator = MultiMeasurementInitiator(prior_state=prior, min_points=4, **shared)
    return MultiTargetTracker(initiator=initiator, detector=reader, **shared)


@pytest.mark.parametrize("elements", [1, 4])
def test_each_target_of_the_demo_gives_one_track_that_ends_with_it(url, elements):
    channel = uuid.uuid4().hex
    frames = list(itertools.islice(sea_frames(0, elements), SEA_FRAMES))
    frames += [np.zeros_like(frames[0])] * BLANK_FRAMES
    times = [START + number * FRAME_SECONDS for number in range(len(frames))]
    with Client(url) as client:
        client.configure(channel, **demo_fields(1e-4, elements) | {"integration_frames": None})
        events = client.events(channel, every_frame=True)
        answers = [
            client.send_frame(channel, frame, time=time)
            for frame, time in zip(frames, times, strict=True)
        ]
        client.delete_channel(channel)

        for reader in (PlotReader(events), PlotReader(answers, use_range_rate=False)):
            steps = [(time, set(tracks)) for time, tracks in tracker(reader, min(elements, 2))]
            assert [time.timestamp() for time, _ in steps] == pytest.approx(times, rel=0, abs=1e-6)
            assert not steps[-1][1]
            check_tracks(steps, elements)


def check_tracks(steps, elements):
    tracks, last_seen = set().union(*(tracks for _, tracks in steps)), steps[SEA_FRAMES - 1][0]
    truths = [target.at((SEA_FRAMES - 1) * FRAME_SECONDS) for target in sea_targets(0)]
    assert len(tracks) == len(truths)
    states = [np.array(track[last_seen].state_vector, float).ravel() for track in tracks]
    found = np.array([polar(state) for state in states] if elements > 1 else states)
    # A tenth of a cell, a third of a Doppler bin, and a fiftieth of the beam.
    errors = np.abs(found[:, np.newaxis] - np.array(truths)[:, : found.shape[1]])
    near = (errors < [0.5, 0.3, 0.5][: found.shape[1]]).all(axis=2)
    assert near.sum(axis=0).tolist() == [1, 1, 1], (found, truths)


PLOT = Plot(3.0, 0.1, 100.0, -2.0, 30.0, 20.0, 1e-9, 0.5, 0.25, 2.0)


def frame(time, *plots):
    return FrameResult([], 0, 0, [], 0, 0, time=time, plots=list(plots))


def test_a_detection_has_the_plots_values_and_deviations():
    detect = DetectionEvent("sea", 1, 9.0, "detect", None, [])
    ((time, (found,)),) = PlotReader([Gap(None), detect, frame(1.5, PLOT)])
    assert time == found.timestamp == datetime(1970, 1, 1, 0, 0, 1, 500_000, UTC)
    model = found.measurement_model
    assert np.asarray(model.covar()) == pytest.approx(np.diag([np.pi / 90, 0.5, 0.25]) ** 2)
    state = np.array(model.inverse_function(found), float).ravel()
    assert polar(state) == pytest.approx((100, -2, 30))
    assert found.metadata["snr_db"] == 20


@pytest.mark.parametrize(
    ("plots", "deviations"), [(1, [np.arctan(0.013), 1.3, 0.3]), (10, [np.pi / 1800, 0.5, 0.25])]
)
def test_objects_are_fed_with_room_for_the_parts_that_gave_no_plot(plots, deviations):
    plot = replace(PLOT, range_rate_mps=8.0, angle_sd_deg=0.1)
    body = RadarObject(*vars(plot).values(), plots, 0, *[0.0] * 5)
    answer = replace(frame(1, PLOT, PLOT), objects=[body])
    ((_, (found,)),) = PlotReader([answer], use_objects=True)
    assert (found.state_vector[2], found.metadata["plot_count"]) == (8, plots)
    assert np.sqrt(np.diag(found.measurement_model.covar())) == pytest.approx(deviations)


@pytest.mark.parametrize("use_range_rate", [True, False])
@pytest.mark.parametrize("range_m", [0.0, -0.2])
def test_a_plot_at_the_radar_itself_is_tracked(range_m, use_range_rate):
    leak = replace(PLOT, range_m=range_m, range_rate_mps=0.0)
    frames = [frame(number / 10, leak) for number in range(6)]
    *_, (_, (track,)) = tracker(PlotReader(frames, use_range_rate), 2)
    assert polar(np.array(track.state_vector, float).ravel()) == pytest.approx(
        (0.5, 0, 30), abs=0.1
    )


@pytest.mark.parametrize(
    ("axes", "model", "mapping", "places"),
    [
        (3, ConstantVelocity, None, [0, 1, 2, 3]),
        (2, ConstantAcceleration, (0, 3), [0, 1, 3, 4]),
        (2, ConstantAcceleration, [3], [3, 4]),
    ],
)
def test_a_model_of_six_states(axes, model, mapping, places):
    plot = PLOT if len(places) == 4 else replace(PLOT, angle_deg=None)
    frames = [frame(time, replace(plot, range_m=100 - 2 * time)) for time in range(6)]
    *_, (_, (track,)) = tracker(PlotReader(frames, ndim_state=6, mapping=mapping), axes, model)
    state = np.array(track.state_vector, float).ravel()[places]
    found = polar(state) if len(places) == 4 else state
    assert found == pytest.approx([90, -2, 30][: len(found)], abs=0.01)


def test_naive_times_merge_with_a_reader_of_stone_soup(tmp_path):
    (tmp_path / "other.csv").write_text("t,x\n2,5\n")
    other = CSVDetectionReader(tmp_path / "other.csv", ["x"], "t", timestamp=True)
    ours = PlotReader([frame(1, PLOT), frame(3, PLOT)], naive_times=True)
    merged = [
        (time.second, one.timestamp.second) for time, (one,) in MultiDataFeeder([ours, other])
    ]
    assert merged == [(1, 1), (2, 2), (3, 3)]


@pytest.mark.parametrize(
    ("frames", "options", "cause"),
    [
        ([frame(2), frame(1)], {}, "in order"),
        ([frame(1, replace(PLOT, range_m=None))], {}, "geometry"),
        ([frame(1, PLOT)], {"use_objects": True}, "older release"),
        ([frame(1, PLOT)], {"mapping": (0, 3)}, "ndim_state is 4"),
        ([frame(1, PLOT)], {"mapping": (0, 1)}, "room after each"),
        ([frame(1, PLOT)], {"mapping": (0, 2, 4), "ndim_state": 6}, "x and y"),
    ],
)
def test_what_no_tracker_can_use_is_refused(frames, options, cause):
    with pytest.raises(InvalidInputError, match=cause):
        list(PlotReader(frames, **options))
