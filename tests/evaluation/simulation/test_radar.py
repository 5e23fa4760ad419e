import numpy as np
import pytest
from scipy.signal import get_window

from anmf.evaluation.simulation.radar import Radar, Target, diffuse, spiky


@pytest.mark.parametrize(("taper", "padding"), [("hann", 1), ("boxcar", 1), ("blackman", 2)])
def test_a_target_is_the_range_fft_of_its_beat_signal(taper, padding):
    radar = Radar(elements=3, taper=taper, padding=padding)
    frame = radar.frame([Target(20.3, 0.2, 200, 30)])
    sample, element, pulse = np.ogrid[: 64 // padding, :3, :16]
    beat = np.exp(2j * np.pi * (20.3 / 64 * sample - element / 4 + 0.2 * pulse))
    window = get_window(taper, 64 // padding)[:, None, None]
    expected = np.fft.fft(beat * window / window.sum(), 64, axis=0) * 1e10 / np.sqrt(3 * 16)
    phase = np.exp(1j * np.angle(np.vdot(expected, frame)))
    np.testing.assert_allclose(frame, phase * expected, atol=1e4)


def test_noise_has_power_one_and_clutter_its_level_and_doppler():
    radar = Radar(cells=8192, pulses=32)
    assert radar.frame().var() == pytest.approx(1, rel=0.02)
    frame = radar.frame(clutter=spiky(diffuse(20, doppler=-0.25)))
    assert frame.var() == pytest.approx(101, rel=0.1)
    assert np.angle(np.vdot(frame[:, :-1], frame[:, 1:])) == pytest.approx(-np.pi / 2, abs=0.01)
