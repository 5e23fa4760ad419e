import numpy as np
import pytest

from anmf.chain.interference import (
    doppler_spectra,
    gains_by_noise,
    interference,
    quiet_covariance,
    surely_white,
    training_sample,
)
from anmf.evaluation.simulation.radar import Radar, jammer, spread_clutter
from tests.support.signals import noise


def excess_of(clutter):
    sample = training_sample(Radar(128, 32, 6).frame(clutter=clutter), np.arange(128))
    covariance, count = quiet_covariance(doppler_spectra(sample))
    return interference(covariance, 6, count)[0]


def test_a_jammer_counts_as_interference_and_narrow_clutter_does_not():
    assert (excess_of(spread_clutter(20, 30)) == 1).all()
    *others, strongest = excess_of(jammer(20, 30))
    assert others == [1] * 5
    assert 10 * np.log10(strongest / 6) == pytest.approx(30, abs=1.5)


def test_a_sample_has_no_blank_rows_and_cannot_overflow(rng):
    rows = 1e300 * noise(rng, 10, 4, 8)
    rows[3] = 0
    sample = training_sample(rows, np.arange(10))
    assert len(sample) == 9
    assert np.abs(sample.view(float)).max() == pytest.approx(1)


def test_only_clear_differences_of_noise_are_taken_for_gains():
    gains = gains_by_noise(np.array([1, 1.2, 1, 4, 0.001]), 1000)
    np.testing.assert_allclose(gains, [1, 1, 1, 2, 0])


def test_the_shortcut_never_hides_interference(rng):
    rows = noise(rng, 400, 4, 32) + np.geomspace(0.01, 10, 400)[:, None, None] * noise(
        rng, 400, 1, 32
    )
    covariance, count = rows @ rows.conj().mT, np.full(400, 32.0)
    white, found = surely_white(covariance, 4, count), interference(covariance, 4, count)[0] > 1
    assert min(white.sum(), found.sum()) > 50
    assert not found[white].any()
