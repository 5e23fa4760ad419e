import numpy as np
import pytest

from anmf import Channel
from anmf.chain.feedback import BOUNDS, Rate, Scores, observed
from anmf.config.channel import ChannelConfig
from anmf.detection.scans import Peaks
from anmf.evaluation.simulation.radar import Radar, Target
from tests.chain.helpers import send
from tests.support.signals import clutter, noise, tone


def scores_of(config, row, vector, p_value, rows, in_clutter=False):
    unknown, tested = np.full(len(row), np.nan), np.ones(config.bank_size, bool)
    p_values = np.broadcast_to(p_value, len(row))
    peaks = Peaks(np.asarray(row, int), np.asarray(vector, int), p_values, unknown, unknown)
    return Scores(peaks, np.zeros(rows), tested, lambda: tested & in_clutter)


def narrow_crossings(config, rng, rows, rate):
    row, vector = np.nonzero(rng.random((rows, config.bank_size)) < rate)
    return scores_of(config, row, vector, config.pfa / 2, rows)


def steer(config, rng, rows, writes, true_rate):
    """Run the controller against binomial crossings, and return its corrections."""
    rate, corrections = Rate(), []
    for _ in range(writes):
        scores = narrow_crossings(config, rng, rows, true_rate(rate.effective(config.pfa)))
        rate = observed(rate, scores, config, one_cell=False)
        corrections.append(rate.correction)
    return np.array(corrections)


@pytest.mark.parametrize(("rows", "writes"), [(1, 12_000), (5000, 60)])
@pytest.mark.parametrize("excess", [0.3, 1, 10])
@pytest.mark.sweep(every=5)
def test_the_correction_settles_at_the_inverse_of_the_excess(rng, rows, writes, excess):
    config = ChannelConfig(dimension=16, pfa=3e-3, feedback=True)
    settled = steer(config, rng, rows, writes, lambda pfa: excess * pfa)[writes // 2 :]
    assert settled.mean() == pytest.approx(-np.log(excess), abs=0.2)
    assert settled.std() < 0.35


@pytest.mark.parametrize(("true_rate", "bound"), [(0.5, BOUNDS[0]), (0, BOUNDS[1])])
def test_the_correction_is_bounded(rng, true_rate, bound):
    config = ChannelConfig(dimension=16, pfa=1e-2, feedback=True)
    assert steer(config, rng, 100, 50, lambda _: true_rate)[-1] == bound


@pytest.mark.parametrize(("in_clutter", "taken_back"), [(False, True), (True, False)])
def test_narrow_crossings_are_taken_back_once_their_sector_holds_a_target(in_clutter, taken_back):
    config, rate = ChannelConfig(dimension=64, pfa=1e-4, feedback=True), Rate()
    corrections = []
    for frame in range(8):
        scores = scores_of(config, [frame], [5], 5e-5, 64, in_clutter)
        before, rate = rate, observed(rate, scores, config, one_cell=False, skirt=2)
        corrections.append(rate.correction)
    assert corrections[5] < -0.25
    assert (rate.correction > 0) == taken_back
    assert rate.clutter_tests - before.clutter_tests == (59 * 52 if taken_back else 64 * 64)


def test_the_threshold_is_loosened_at_most_twofold_while_a_sector_is_occupied():
    config, rate = ChannelConfig(dimension=64, pfa=1e-4, feedback=True), Rate()
    for _ in range(60):
        scores = scores_of(config, [3], [5], 1e-8, 64)
        rate = observed(rate, scores, config, one_cell=False, skirt=2)
    assert rate.effective(config.pfa) == pytest.approx(2e-4)


@pytest.mark.parametrize("doppler", [0.25, 0.28], ids=["on a bin", "between bins"])
@pytest.mark.parametrize("training", [{}, {"neighbours": 32, "guard": 1}], ids=["own", "near"])
@pytest.mark.sweep(every=3)
def test_a_few_strong_targets_do_not_blind_the_channel(rng, doppler, training):
    settings = {"estimator": "rscm", "feedback": True, "exclude_detections": True}
    channel = Channel(dimension=16, pfa=1e-3, training=training, **settings)
    targets, elsewhere = [5, 30, 55], []
    for step, frame in enumerate(noise(rng, 200, 64, 16)):
        if step >= 40:
            frame[targets] += 30 * tone(doppler, 16)
        answer = send(channel, frame)
        elsewhere.append(np.delete(answer.statistic > answer.threshold, targets, axis=0))
    # Counted as false alarms, the targets would use up the whole allowance and leave none here.
    assert 0.65e-3 < np.mean(elsewhere[80:]) < 1.35e-3
    assert channel.status()["observed_rate"] == pytest.approx(1e-3, rel=0.35)


def test_a_saturated_correction_stays_flagged_through_quiet_writes(rng):
    config, rate, flags = ChannelConfig(dimension=16, pfa=1e-2, feedback=True), Rate(), []
    for share in [0.5] * 20 + [0, 0, 0.5] * 10 + [0] * 20:
        rate = observed(rate, narrow_crossings(config, rng, 100, share), config, one_cell=False)
        flags.append(rate.saturated)
    assert all(flags[19:50])
    assert not flags[-1]


def test_the_two_rates_bound_that_of_clutter_whose_doppler_jumps(rng):
    channel = Channel(dimension=16, pfa=1e-3, training={"neighbours": 32})
    frame = clutter(rng, 800, 16, pulse_correlation=0.995)
    frame[rng.random(800) < 0.05] *= tone(0.25, 16)
    answer, status = send(channel, frame), channel.status()
    assert status["observed_rate_upper"] == pytest.approx(len(answer.detections) / answer.tested)
    assert status["observed_rate"] < 0.7 * status["observed_rate_upper"]


def test_sea_clutter_is_held_to_the_wanted_rate(recordings):
    stretches = np.load(recordings / "ipix/hi_1bin.npy").reshape(32, -1, 16)

    def settled_ratio(feedback):
        channel = Channel(dimension=16, window=64, pfa=1e-3, feedback=feedback)
        answers = [channel.send_frame(frame) for frame in stretches.swapaxes(0, 1)][64:]
        return np.mean([len(answer.detections) / answer.tested for answer in answers]) / 1e-3

    assert settled_ratio(False) > 2
    assert 0.5 < settled_ratio(True) < 2


def test_the_range_skirts_of_a_moving_target_do_not_raise_the_threshold():
    channel = Channel(dimension=16, estimator="ar", feedback=True, training={"neighbours": 32})
    radar = Radar(cells=128)
    for number in range(100):
        channel.send_frame(radar.frame([Target(10 + 1.07 * number, 0.2, 21.6)]))
    assert abs(channel.status()["feedback_correction"]) < 1
