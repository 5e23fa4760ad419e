"""Lasting targets through a whole channel."""

import numpy as np
import pytest

from anmf import Channel
from anmf.evaluation.simulation.radar import Radar, Target
from benchmarks.scoreboard import integration as scenes

PRESET = {"preset": "recommended", "training": {"neighbours": 32}, "pfa": 1e-6}
TARGET = Target(40.4, 0.2137, 10, angle_deg=25)


def play(radar, targets, frames=56, first=16, end=99, **fields):
    listed = (radar.frame(targets * (first <= at < end)) for at in range(frames))
    fields = {"elements": radar.elements, "geometry": {"range_step_m": 1}} | fields
    return list(scenes.played(listed, radar.pulses, 1e-6, **fields))


@pytest.mark.parametrize("motion", ["still", "drifting", "moving"])
def test_many_targets_5_db_too_weak_for_one_frame_are_found(motion):
    radar = Radar(192, 32)
    assert scenes.shares_found(radar, 12.5, motion, 1e-6, frames=20)[0] < 0.5
    assert scenes.shares_found(radar, 7.5, motion, 1e-6)[1] > 0.5


@pytest.mark.parametrize(
    "fields", [{"estimator": "rte"}, {"estimator": "rscm"}, {"tested_cells": {"first": 9}}]
)
def test_a_weak_target_is_measured_within_its_deviations(fields):
    answers = play(Radar(64, 16), [TARGET], **fields)[32:]
    assert np.mean([bool(each.plots) for each in answers]) < 0.2
    plots = [plot for each in answers for plot in each.lasting]
    assert len(plots) == pytest.approx(len(answers), abs=2)
    errors = [(plot.cell - TARGET.cell) / plot.range_sd_m for plot in plots if plot.snr_db < 12]
    assert 0.2 < np.sqrt(np.mean(np.square(errors))) < 1.5
    assert np.median([plot.doppler for plot in plots]) == pytest.approx(
        TARGET.doppler, abs=0.5 / 16
    )
    assert np.median([plot.snr_db for plot in plots]) == pytest.approx(10, abs=1.5)
    assert all(plot.p_value < 1e-6 for plot in plots)


def test_an_array_gives_the_direction_with_its_transmitters_delays_taken_out():
    radar = Radar(64, 16, 8, delays=(0, 0.5))
    answers = play(radar, [TARGET._replace(snr_db=12)], geometry={"transmitters": 2})[32:]
    plots = [plot for each in answers if not each.plots for plot in each.lasting]
    assert len(plots) > len(answers) / 2
    errors = np.array([plot.angle_deg - 25 for plot in plots])
    assert np.abs(errors).mean() < 1
    assert np.abs(errors / [plot.angle_sd_deg for plot in plots]).max() < 4


@pytest.mark.parametrize(("taper", "padding"), [("hann", 1), ("boxcar", 1), ("hann", 4)])
def test_a_strong_target_is_its_own_plot_with_no_sidelobes_and_stops_at_once(taper, padding):
    radar = Radar(96 * padding, 32, taper=taper, padding=padding)
    answers = play(radar, [TARGET._replace(snr_db=50)], frames=48, end=36)
    for answer in answers[22:36]:
        assert [plot.cell for plot in answer.lasting] == [answer.plots[0].cell]
        assert len(answer.objects) == 1
    assert not any(answer.lasting for answer in answers[41:])


def test_a_weak_target_stops_within_about_a_memory():
    answers = play(Radar(64, 64), [TARGET], frames=84, end=56)
    assert answers[55].lasting
    assert not any(answer.lasting for answer in answers[56 + 16 :])


def test_one_strong_frame_is_no_lasting_target():
    answers = play(Radar(64, 32), [TARGET._replace(snr_db=60)], frames=40, first=30, end=31)
    assert answers[30].plots
    assert not any(answer.lasting for answer in answers)


def test_spikes_that_last_for_seconds_keep_the_rate():
    radar, clutter = Radar(128, 16), scenes.lasting_spikes(2.0)
    frames = (radar.frame((), clutter) for _ in range(400))
    assert 0.5 < scenes.rate(frames, 128, 16, 3e-4) < 2


def test_the_sphere_in_the_sea_is_found(recordings):
    (score,) = scenes.sphere(16, 1e-2, frames=300)
    assert score.found > 0.6
    assert score.rate < 3


def filled(times, frames=None):
    channel, radar = Channel(dimension=32, integration_frames=8, **PRESET), Radar(160, 32)
    frames = frames or [radar.frame() for _ in times]
    return [channel.send_frame(*each).integrated_frames for each in zip(frames, times, strict=True)]


@pytest.mark.parametrize(("pause", "after"), [(0, 8), (3, 8), (5, 1), (-0.5, 1)])
def test_a_gap_in_time_restarts_the_sums(pause, after):
    times = [*range(10), 9 + pause, 10 + pause]
    assert filled(times) == [*range(1, 9), 8, 8, after, min(after + 1, 8)]


def test_a_slower_frame_rate_restarts_them_once():
    assert filled([0, 1, 2, 3, *range(10, 70, 10)]) == [1, 2, 3, 4, 1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(("pause", "after"), [(2, 5), (60, 1)])
def test_frames_with_no_time_need_a_long_pause(monkeypatch, pause, after):
    arrivals = iter([0, 0.01, 0.02, 0.03, pause])
    monkeypatch.setattr("anmf.channel.now", lambda: next(arrivals))
    assert filled([None] * 5)[-1] == after


def test_a_blank_frame_or_one_of_another_length_restarts_them():
    frames = [Radar(160, 32, rng=np.random.default_rng(seed)).frame() for seed in range(8)]
    frames[4], frames[6] = 0 * frames[4], frames[6][:150]
    assert filled(range(8), frames) == [1, 2, 3, 4, 0, 1, 1, 1]


def test_a_small_frame_says_that_it_is_filling_until_it_has_a_threshold():
    answers = scenes.played(
        map(Radar(1, 64, taper="boxcar").frame, [[]] * 130), 64, 1e-4, training={}
    )
    frames = [each.integrated_frames for each in answers]
    assert (frames[10], frames[60], frames[-1]) == (0, 15, 16)


def test_without_integration_the_answer_is_otherwise_the_same():
    plain, summed = (
        play(Radar(64, 16), [TARGET], frames=30, integration_frames=each)[-1] for each in (None, 8)
    )
    assert (plain.lasting, plain.integrated_frames) == ([], None)
    assert summed.lasting
    assert (plain.plots, plain.detections) == (summed.plots, summed.detections)
