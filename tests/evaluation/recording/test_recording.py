import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from anmf.cli.evaluate.recording import _alternatives
from anmf.cli.main import app
from anmf.cli.recording.options import DetectorOptions
from anmf.config.channel import ChannelConfig
from anmf.evaluation.measures.experiment import Setting
from anmf.evaluation.recording.channel import Pass
from anmf.evaluation.recording.coverage import Coverage
from anmf.evaluation.recording.gains import Tally
from anmf.evaluation.recording.looks import Looks
from anmf.evaluation.recording.rival import rivals
from anmf.evaluation.recording.targets import Injection
from anmf.evaluation.simulation.clutter import complex_normal


@pytest.fixture
def evaluate(tmp_path):
    """Runs the command on a file or an array, and returns its output and its rows of gains."""

    def run(samples, options, status=0):
        if isinstance(samples, np.ndarray):
            np.save(tmp_path / "samples.npy", samples)
            samples = tmp_path / "samples.npy"
        arguments = [
            "evaluate",
            "recording",
            str(samples),
            "--out",
            str(tmp_path),
            *options.split(),
        ]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == status, result.output
        if status:
            return result.output
        with (tmp_path / "recording.csv").open(newline="") as file:
            return result.output, list(csv.DictReader(file))

    return run


@pytest.mark.parametrize("order", ["staring", "scanning"])
def test_every_frame_after_the_lead_in_is_scored_once(order):
    recorded = np.arange(1, 104)[:, None, None, None] * np.array([1, 1j])[:, None, None]
    looks = Looks.of(recorded, order, 8, 4, np.random.default_rng(0))
    scored = looks.frames[looks.scored].ravel()
    assert len(scored) == len(set(scored)) == 2 * 95
    in_order = np.diff(np.abs(looks.frames[:-1, :, 0, 0]), axis=0) == 1
    assert in_order.all() == (order == "staring")


def test_a_detector_with_3_db_more_signal_gains_3_db_at_any_threshold():
    """It is the rival itself, shown stronger targets, so the answer is known."""
    rng, coverage = np.random.default_rng(0), Coverage.of(ChannelConfig(dimension=16))
    recorded = complex_normal(rng, (1000, 15, 1, 16))
    looks = Looks.of(recorded, "staring", 8, 1, rng)
    given, stronger = (
        [
            Injection(coverage, power, (-30, 20), None).draw(looks, np.random.default_rng(seed))
            for seed in range(8)
        ]
        for power in (1, 2)
    )
    theirs = list(rivals(looks, coverage, given, pfa=1e-3, by_range=False))
    ours = next(rivals(looks, coverage, stronger, pfa=1e-3, by_range=False))
    assert ours.textbook_ratio == pytest.approx(1, abs=0.15)
    for threshold in (6, 12):
        passes = []
        for targets, scores in zip(given, ours.target_scores, strict=True):
            crossed = ours.scores > threshold
            crossed[targets.frame, targets.cell] = scores > threshold
            passes.append(Pass(targets, np.full(crossed.shape, 16), crossed.astype(int)))
        (gain, _), _ = Tally(looks, passes, rng).beside(theirs, "ours", 1e-3, (-30, 20))
        assert gain.rival_hit_rate == gain.hit_rate > 0
        # Three standard errors.
        assert gain.gain_db == pytest.approx(3.01, abs=0.6)
        assert 0.5 < gain.gain_high_db - gain.gain_low_db < 1.2


def test_targets_take_the_range_response_and_avoid_the_notch():
    rng, config = np.random.default_rng(1), ChannelConfig(dimension=16, doppler_notch=0.2)
    frame = Setting(16, 32, "white", response="hann").draw_frame(rng, 4000)[None, :, None]
    injection = Injection.of(frame, Coverage.of(config), (0, 1e-6))
    targets = injection.draw(Looks.of(frame, "staring", 0, 1, rng), rng)
    echoes = targets.added(np.zeros_like(frame[0]), 0)[:, 0]
    assert (echoes.any(axis=1) == ~targets.clear((1, 4000))[0]).all()
    # A Hann response holds 1.5 times the power of its peak, wherever the target lies.
    assert np.sum(np.abs(echoes[:, 0]) ** 2) / len(targets.cell) == pytest.approx(1.5, rel=0.1)
    turns = echoes[targets.cell, 1] / echoes[targets.cell, 0]
    assert np.abs(np.angle(turns)).min() > 2 * np.pi * 0.2


def drawn(*traits, clutter="white"):
    """Targets at the mean power, for 100 frames of 256 independent cells."""
    rng, coverage = np.random.default_rng(6), Coverage.of(ChannelConfig(dimension=32))
    frames = Setting(32, 32, clutter).draw_frame(rng, 25600).reshape(100, 256, 1, 32)
    looks = Looks.of(frames, "staring", 4, 1, rng, [range(100, 110)])
    return Injection.of(frames, coverage, (0, 1e-6), frozenset(traits)).draw(looks, rng)


def test_a_lasting_target_keeps_its_cell_and_doppler_for_32_frames():
    targets = drawn("lasting")
    _, first, frames = np.unique(targets.tones[:, 0, 1], return_index=True, return_counts=True)
    assert set(frames) == {32}
    assert set(targets.frame[first]) == {4, 36, 68}
    assert len(set(zip(targets.tones[:, 0, 1], targets.cell, strict=True))) == len(first)
    assert (np.diff(targets.frame) >= 0).all()


@pytest.mark.parametrize(("traits", "deviation"), [((), 0), (("fluctuating",), 1)])
def test_a_fluctuating_target_has_an_exponential_power(traits, deviation):
    powers = np.abs(drawn(*traits).amplitudes) ** 2
    assert (powers.mean(), powers.std()) == pytest.approx((1, deviation), abs=0.15)


def test_a_long_target_fills_nine_cells_and_keeps_clear_of_known_ones():
    targets = drawn("long")
    np.testing.assert_allclose(np.abs(targets.amplitudes), np.ones((len(targets.cell), 9)), 0.02)
    assert targets.clear((100, 256))[:, 100:110].all()


def test_a_spread_target_has_its_power_in_a_few_bins():
    point, spread = (
        np.sort(np.abs(np.fft.fft(drawn(*traits).tones[:, 0]) / 32) ** 2).mean(axis=0)
        for traits in ((), ("spread",))
    )
    assert spread.sum() == pytest.approx(1)
    assert spread[-1] < 0.7 * point[-1]
    assert spread[-5:].sum() > 0.9


def test_a_target_in_the_clutter_has_one_of_its_dopplers():
    tones = drawn("in-clutter", clutter="spectrum:doppler=0.2,width=0.03").tones[:, 0]
    offsets = np.angle(tones[:, 1]) / (2 * np.pi) - 0.2
    assert 0.05 < np.abs(offsets).max() < 0.09


def test_a_known_target_is_a_detection_and_no_false_alarm(evaluate):
    rng = np.random.default_rng(7)
    frames = complex_normal(rng, (40, 64, 16))
    frames[::2, 30] += 10 * np.exp(2j * np.pi * rng.random((20, 1)) * np.arange(16))
    options = "--axes frame,cell,pulse --estimator ar --neighbours 32 --pfa 1e-4 --effort 0.1"
    assert float(evaluate(frames, options)[1][0]["ratio"]) > 3
    output, rows = evaluate(frames, f"{options} --target-cells 30 --first-cell 8")
    assert float(rows[0]["ratio"]) < 2
    assert float(rows[0]["known_found"]) == pytest.approx(0.5, abs=0.04)
    assert float(rows[0]["rival_known_found"]) == pytest.approx(0.5, abs=0.04)
    assert "finds the known targets in 50% of frames" in " ".join(output.split())


def test_on_one_frame_of_noise_the_fft_wins_and_the_configuration_can_be_sent(evaluate, tmp_path):
    frame = complex_normal(np.random.default_rng(2), (2000, 4))
    frame[:100] = 0
    output, rows = evaluate(frame, "--axes cell,pulse --estimator rscm --pfa 1e-3 --effort 0.1")
    assert "Staring: the FFT wins" in output
    assert [(row["looks"], row["rival"]) for row in rows] == [("staring", "ca"), ("staring", "os")]
    body = (tmp_path / "recording-staring.json").read_text().strip()
    assert body in output
    assert ChannelConfig.model_validate(json.loads(body)).estimator == "rscm"
    assert (tmp_path / "recording.png").read_bytes().startswith(b"\x89PNG")


def test_an_array_wins_under_clutter_that_leaks_through_the_taper(evaluate):
    rng, setting = np.random.default_rng(3), Setting(16, 32, "spectrum:cnr_db=70,width=0.01")
    frames = setting.draw_frame(rng, 4 * 256 * 2).reshape(4, 256, 2, 16)
    options = (
        "--axes frame,cell,element,pulse --pfa 1e-3 --estimator ar --neighbours 32 --effort 0.1"
    )
    output, _ = evaluate(frames, options)
    assert "wins over the best FFT" in output
    assert "-30 to 20 dB" not in output


def test_the_rivals_beams_follow_a_target_through_transmitter_delays():
    config = ChannelConfig(dimension=16, elements=8, geometry={"transmitters": 2})
    rng, coverage = np.random.default_rng(5), Coverage.of(config)
    looks = Looks.of(complex_normal(rng, (1, 2000, 8, 16)), "staring", 0, 1, rng)
    targets = Injection(coverage, 1, (10, 10), None).draw(looks, rng)
    found = rivals(looks, coverage, [targets], pfa=1e-3, by_range=True)
    beams = next(rival for rival in found if rival.setting == "32 neighbours, beams")
    # 10 dB a sample, 128 samples, and 1.5 dB for the taper; straddling costs up to 1.3 dB more.
    assert 10 * np.log10(np.median(beams.target_scores[0])) == pytest.approx(29.2, abs=0.6)


def test_the_preset_beats_fft_cfar_on_the_sea_and_holds_its_rate(evaluate, recordings):
    options = "--axes pulse,1 --frame-pulses 16 --pfa 1e-3 --estimator ar --effort 0.3"
    _, rows = evaluate(recordings / "ipix/file30_2bins.npy", options)
    assert len(rows) == 4
    for row in rows:
        assert 0.67 < float(row["ratio"]) < 1.5
        assert float(row["gain_db"]) > {"staring": 0, "scanning": 3}[row["looks"]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--levels 20:-30", "--levels takes LOW:HIGH"),
        ("--levels nan:0", "--levels takes LOW:HIGH"),
        ("--doppler 0.1,0.2", "listed vectors"),
        ("--stretches 500", "too few"),
        ("--targets long,fast", "not 'fast'"),
        ("--targets long", "needs 16 range cells"),
        ("--target-cells 1", "within 0:1"),
        ("--target-cells 0", "no target could be added"),
        ("--effort 0", "effort must be above 0"),
        ("--frame-pulses 512", "frames of its own"),
    ],
)
def test_bad_input_is_refused_with_its_cause(evaluate, options, cause):
    pulses = complex_normal(np.random.default_rng(4), (4096,))
    assert cause in evaluate(pulses, f"--frame-pulses 16 {options}", status=1)


@pytest.mark.parametrize(("given", "tried"), [(None, 2), (0, 0), (5, 5)])
def test_neighbours_are_tried_with_the_guard_that_is_given(given, tried):
    options = DetectorOptions(estimator="ar", guard=given)
    (other,) = _alternatives(ChannelConfig(dimension=16), options, frames=100, cells=64)
    assert (other.neighbours, other.guard) == (32, tried)
