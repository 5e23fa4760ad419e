import numpy as np
import pytest

from anmf.detection.shrinkage.search import peaks
from benchmarks.studies.search_trials import Trial, UnevenTrial


def test_spiky_clutter_over_steady_noise_keeps_near_the_rate():
    on, off = UnevenTrial(windows=300, tests=25).on_and_off_the_clutter(1e-3)
    assert 0.6 < off < 1.6  # 2.7 without the charge
    assert on < 4  # 13 without it


def test_targets_are_still_found_on_and_off_uneven_clutter():
    trial = UnevenTrial(windows=50, tests=2)
    found, _ = trial.score([(trial.positions(0.2, 0.8), 15)], 1e-6)
    assert found.mean() >= 0.97
    found, _ = trial.score([(trial.positions(-0.05, 0.05), 70)], 1e-6)
    assert found.mean() >= 0.97


def test_a_charged_p_value_is_the_rate_at_which_its_peak_begins_to_cross():
    trial = UnevenTrial(windows=60, tests=1)
    primaries = trial.draw() + trial.echo(trial.positions(0.3, 0.7), 5)
    rates = np.full((60, 16), 1e-3)
    rates[0, 0] = 1e-5  # the lowest rate decides which tones are projected out
    loose, strict = (trial.peaks(primaries, pfa) for pfa in (rates, 1e-5))
    assert 3 < len(strict.row) < len(loose.row) - 3
    np.testing.assert_array_equal(loose.row[loose.p_value < 1e-5], strict.row)


@pytest.mark.parametrize("dimension", [8, 16])
def test_clutter_of_one_shape_is_seldom_charged(dimension, monkeypatch):
    trial = Trial(dimension, clutter="spectrum", windows=200, tests=1)
    primaries = trial.draw(spiky=True) + trial.echo(trial.positions(0.3, 0.7), 40)
    charged = trial.scan(primaries, 1e-4).threshold
    monkeypatch.setattr(peaks, "unevenness_charge", lambda *_: 1.0)
    plain = trial.scan(primaries, 1e-4).threshold
    assert (charged >= plain).all()
    assert (charged > plain).any(axis=1).mean() < 0.1
