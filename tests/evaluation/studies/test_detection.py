from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from anmf.evaluation.measures.experiment import Experiment, Sampling, Setting
from anmf.evaluation.simulation.clutter import GAUSSIAN, Texture
from anmf.evaluation.studies import comparison, sizing

QUICK = Sampling(effort=0.15)


def losses(clutter, texture, direction, window=32):
    case = comparison.Case(Setting(16, window, clutter, texture), direction)
    rows = comparison.measure(case, QUICK, pfa=1e-3, pd=0.5)
    assert [row.achieved_pfa for row in rows] == pytest.approx([1e-3] * len(rows), rel=0.01)
    return {row.detector: row.loss_db for row in rows}


def test_in_white_noise_the_plain_fft_wins():
    loss = losses("white", GAUSSIAN, "far")
    assert loss["fft"] < 0 < loss["rscm"] < 1
    # Reed, Mallett and Brennan's loss at n = 2N, and a little more for the threshold.
    assert 2.7 < loss["no loading"] < 4.5


def test_in_spiky_clutter_the_rte_beats_the_sample_covariance_and_the_fft():
    loss = losses("spectrum", Texture("k", 0.5), "near")
    assert loss["rte"] < min(loss["rscm"], loss["chen"], loss["no loading"], loss["hann fft"]) - 0.5


def test_a_window_shorter_than_the_snapshot_leaves_out_the_singular_rival():
    assert "no loading" not in losses("toeplitz", GAUSSIAN, "far", window=12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "setting",
    [Setting(2, 2, "white", Texture("k", 0.05)), Setting(7, 14, "spectrum:cnr_db=100,width=0")],
)
def test_a_rival_that_breaks_down_does_not_end_the_comparison(setting):
    case = comparison.Case(setting, "far")
    rows = comparison.measure(case, Sampling(effort=0.02), pfa=1e-2, pd=0.5)
    loss = {row.detector: row.loss_db for row in rows}
    assert np.isfinite(loss["rte"])
    assert not np.isnan(list(loss.values())).any()


def test_a_longer_window_needs_a_weaker_target():
    radar = sizing.Radar(8, "toeplitz", GAUSSIAN, "near")
    short, long, bound = (sizing.measure(radar, n, QUICK, 0.9)[0].scr_db for n in (16, 256, None))
    assert short > long + 1
    assert long == pytest.approx(bound, abs=0.5)


@pytest.mark.parametrize("fluctuating", [False, True])
def test_the_known_covariance_curve_is_the_closed_form(fluctuating):
    radar = replace(sizing.Radar(8, "white", GAUSSIAN, "far"), fluctuating=fluctuating)
    need, curve = sizing.measure(radar, None, Sampling(effort=0.5), 0.9)
    odds = radar.pfa ** (-1 / 7) - 1
    output = 8 * 10 ** (np.array([point.scr_db for point in curve]) / 10)
    steady = stats.ncf.sf(7 * odds, 2, 14, 2 * output)
    exact = (1 + odds / (1 + output)) ** -7 if fluctuating else steady
    assert [point.pd for point in curve] == pytest.approx(exact, abs=0.01)
    assert exact[0] < 0.03
    assert exact[-1] > 0.98
    assert need.achieved_pfa == pytest.approx(radar.pfa)


@pytest.mark.parametrize("fluctuating", [False, True])
def test_halving_finds_the_level_that_the_exact_trials_give(fluctuating):
    radar = sizing.Radar(8, "toeplitz", GAUSSIAN, "far", pfa=1e-2, fluctuating=fluctuating)
    exact, _ = sizing.measure(radar, 32, QUICK, 0.5)
    counted, _ = sizing._counted(radar, Experiment(radar.setting(32), 300, 0), 0.5)
    assert counted.scr_db == pytest.approx(exact.scr_db, abs=2 * counted.margin_db)
    assert counted.margin_db < 0.4
    assert counted.achieved_pfa_low < exact.achieved_pfa < counted.achieved_pfa_high


def test_a_target_anywhere_in_its_bin_needs_a_little_more():
    radar = sizing.Radar(16, "spectrum", GAUSSIAN, "far")
    on_bin, anywhere = (
        sizing.measure(replace(radar, search=search), 32, Sampling(effort=0.05), 0.9)[0].scr_db
        for search in (False, True)
    )
    assert 0.2 < anywhere - on_bin < 1.5


def test_a_blind_detector_never_reaches_the_probability():
    radar = sizing.Radar(4, "white", GAUSSIAN, "far", rule="asymptotic", pfa=1e-12)
    need, curve = sizing.measure(radar, 64, QUICK, 0.9)
    assert (need.scr_db, need.achieved_pfa, curve) == (np.inf, 0, [])
