import numpy as np
import pytest

from anmf.chain.spectra import doppler_power, in_moving_clutter
from anmf.config.channel import ChannelConfig
from tests.support.signals import noise, tone


def test_moving_clutter_is_what_most_rows_hold_beside_static_echoes(rng):
    rows = noise(rng, 64, 32) + 1000 * noise(rng, 64, 1) + 10 * noise(rng, 64, 1) * tone(0.25, 32)
    rows[:20] += 100 * tone(-0.25, 32)
    assert np.flatnonzero(in_moving_clutter(rows, ChannelConfig(dimension=32))).tolist() == [
        7,
        8,
        9,
    ]


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_the_power_is_that_of_a_tapered_fft_at_any_scale(rng, scale):
    rows = noise(rng, 5, 8)
    expected = np.abs(np.fft.fft(rows * np.hanning(17)[1::2] / np.abs(rows.view(float)).max())) ** 2
    np.testing.assert_allclose(doppler_power(scale * rows, ChannelConfig(dimension=8)), expected)
