import numpy as np
import pytest
from scipy.signal import get_window

from anmf.evaluation.simulation.clutter import complex_normal
from anmf.evaluation.simulation.range_response import RangeResponse


def range_fft(beat, taper, padding):
    """Fast time is the first axis."""
    return np.fft.fft(beat.T * get_window(taper, len(beat)), padding * len(beat)).T


def correlation(cells):
    return np.array([np.vdot(cells, np.roll(cells, -lag, 0)) for lag in range(6)]) / cells.size


@pytest.mark.parametrize(("taper", "padding"), [("hann", 1), ("blackman", 2), ("boxcar", 4)])
def test_cells_and_targets_are_those_of_a_real_range_fft(taper, padding):
    rng, response = np.random.default_rng(0), RangeResponse.of_fft(taper, padding)
    noise = range_fft(complex_normal(rng, (64, 2000)), taper, padding)
    spread = response.spread(complex_normal(rng, noise.shape))
    assert correlation(spread) == pytest.approx(correlation(noise / noise.std()), abs=0.03)

    echo = range_fft(np.exp(2j * np.pi * 20.3 / (64 * padding) * np.arange(64)), taper, padding)
    expected = echo[14:27] / get_window(taper, 64).sum()
    offsets = np.arange(14, 27) - 20.3
    assert response.of_target(offsets) == pytest.approx(expected, abs=0.01)
    measured = RangeResponse.measured(noise.reshape(1, len(noise), -1, 16)).of_target(offsets)
    turn = np.exp(1j * np.angle(np.vdot(measured, expected)))
    assert measured * turn == pytest.approx(expected, abs=0.15 if taper == "boxcar" else 0.05)


def test_independent_cells_have_no_response():
    assert RangeResponse.measured(complex_normal(np.random.default_rng(0), (1, 64, 1, 16))) is None
