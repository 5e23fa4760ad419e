from unittest.mock import Mock

import numpy as np
import pytest

from anmf.chain.feedback import BOUNDS, Rate, Scores, observed
from anmf.chain.spectra import in_moving_clutter
from anmf.detection.scans import Peaks
from anmf.evaluation.range_response import RangeResponse
from anmf.streaming import ChannelConfig, Engine, Observer
from tests.streaming.helpers import configure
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


def test_moving_clutter_is_what_most_rows_hold_beside_static_echoes(rng):
    rows = noise(rng, 64, 32) + 1000 * noise(rng, 64, 1) + 10 * noise(rng, 64, 1) * tone(0.25, 32)
    rows[:20] += 100 * tone(-0.25, 32)
    assert np.flatnonzero(in_moving_clutter(rows, ChannelConfig(dimension=32))).tolist() == [
        7,
        8,
        9,
    ]


def test_snapshots_steer_a_threshold_that_misses_and_every_answer_follows(engine, rng):
    settings = {"dimension": 8, "pfa": 0.02, "threshold_rule": "asymptotic", "estimator": "rscm"}
    configure(engine, feedback=True, **settings)
    for batch in noise(rng, 100, 16, 8) + 3 * noise(rng, 100, 16, 1) * tone(0.06, 8):
        engine.ingest("c", 0, batch)
    status = engine.status("c")
    assert status.correction != 0
    assert status.effective_pfa == pytest.approx(0.02 * np.exp(status.correction))
    steered = engine.detect("c", 0, tone(0.3, 8), tone(0.25, 8)).result
    assert (steered.pfa, steered.threshold) == (
        0.02,
        pytest.approx(engine.cell("c", 0).threshold[2]),
    )
    for primary in noise(rng, 100, 8) + 0.8 * tone(0.25, 8):
        result = engine.detect("c", 0, primary, tone(0.25, 8)).result
        assert result.detected == (result.p_value < 0.02)

    configure(engine, feedback=False, **settings)
    plain = engine.detect("c", 0, tone(0.3, 8), tone(0.25, 8), pfa=status.effective_pfa).result
    assert plain.threshold == pytest.approx(steered.threshold)
    assert engine.status("c").observed_tests == status.observed_tests


@pytest.mark.parametrize("doppler", [0.25, 0.28], ids=["on a bin", "between bins"])
@pytest.mark.parametrize("training", [{}, {"neighbours": 32, "guard": 1}], ids=["own", "near"])
def test_a_few_strong_targets_do_not_blind_the_channel(engine, rng, doppler, training):
    settings = {"estimator": "rscm", "feedback": True, "exclude_detections": True}
    configure(engine, dimension=16, pfa=1e-3, training=training, **settings)
    targets, elsewhere = [5, 30, 55], []
    for step, frame in enumerate(noise(rng, 200, 64, 16)):
        if step >= 40:
            frame[targets] += 30 * tone(doppler, 16)
        answer = engine.frame("c", frame)
        elsewhere.append(np.delete(answer.statistic > answer.threshold, targets, axis=0))
    # Counted as false alarms, the targets would use up the whole allowance and leave none here.
    assert 0.65e-3 < np.mean(elsewhere[80:]) < 1.35e-3
    assert engine.status("c").recent_rate == pytest.approx(1e-3, rel=0.35)


def test_the_observer_gets_the_counts_without_targets_too(store, rng):
    observer = Mock(Observer)
    engine = Engine(store, observer=observer)
    configure(engine, dimension=16, rho=1)
    engine.ingest("c", 0, noise(rng, 32, 16))
    engine.ingest("c", 0, np.array([tone(0.25, 16), np.eye(16)[0]]))
    observer.scored.assert_called_once_with("c", 32, 1)
    observer.scored_clutter.assert_called_once_with("c", 16, 0)


def test_sea_clutter_is_held_to_the_wanted_rate(engine, recordings):
    stretches = np.load(recordings / "ipix/hi_1bin.npy").reshape(32, -1, 16)

    def settled_ratio(feedback):
        config = ChannelConfig(dimension=16, window=64, pfa=1e-3, feedback=feedback)
        engine.configure(str(feedback), config)
        answers = [engine.frame(str(feedback), frame) for frame in stretches.swapaxes(0, 1)][64:]
        return np.mean([len(answer.detections.cell) / answer.tested for answer in answers]) / 1e-3

    assert settled_ratio(False) > 2
    assert 0.5 < settled_ratio(True) < 2


def test_a_saturated_correction_stays_flagged_through_quiet_writes(rng):
    config, rate, flags = ChannelConfig(dimension=16, pfa=1e-2, feedback=True), Rate(), []
    for share in [0.5] * 20 + [0, 0, 0.5] * 10 + [0] * 20:
        rate = observed(rate, narrow_crossings(config, rng, 100, share), config, one_cell=False)
        flags.append(rate.saturated)
    assert all(flags[19:50])
    assert not flags[-1]


def test_the_two_rates_bound_that_of_clutter_whose_doppler_jumps(engine, rng):
    configure(engine, dimension=16, pfa=1e-3, training={"neighbours": 32})
    frame = clutter(rng, 800, 16, pulse_correlation=0.995)
    frame[rng.random(800) < 0.05] *= tone(0.25, 16)
    answer, status = engine.frame("c", frame), engine.status("c")
    assert status.recent_rate_upper == pytest.approx(len(answer.detections.cell) / answer.tested)
    assert status.recent_rate < 0.7 * status.recent_rate_upper


def test_the_range_skirts_of_a_moving_target_do_not_raise_the_threshold(engine, rng):
    configure(engine, dimension=16, estimator="ar", feedback=True, training={"neighbours": 32})
    response = RangeResponse.of_fft("hann")
    for number in range(100):
        spread = response.of_target(np.arange(128) - 10 - 1.07 * number)
        engine.frame(
            "c", response.spread(noise(rng, 128, 16)) + 3 * spread[:, None] * tone(0.2, 16)
        )
    assert abs(engine.status("c").correction) < 1
