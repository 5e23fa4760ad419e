import math

import numpy as np
import pytest

from anmf.chain.range_processing import inner_hann
from anmf.evaluation import fft_cfar
from anmf.evaluation.simulation.clutter import complex_normal


def plain_level(cells, kind):
    ordered = np.sort(cells, axis=0)
    return ordered.mean(axis=0) if kind == "ca" else ordered[math.ceil(0.75 * len(cells)) - 1]


@pytest.mark.parametrize("kind", ["ca", "os"])
def test_levels_are_those_of_a_plain_loop(kind):
    power = np.random.default_rng(0).exponential(size=(12, 20, 2, 3))
    by_range = fft_cfar.range_level(power, kind, neighbours=6, guard=1, stride=2)
    by_history = fft_cfar.history_level(power, kind, frames=5)
    assert np.isnan(by_history[0]).all()
    for frame, cell in np.ndindex(11, 20):
        near = [other for other in range(20) if abs(other - cell) in (2, 4, 6)]
        assert by_range[frame, cell] == pytest.approx(plain_level(power[frame, near], kind))
        earlier = power[max(frame - 4, 0) : frame + 1, cell]
        assert by_history[frame + 1, cell] == pytest.approx(plain_level(earlier, kind))


@pytest.mark.parametrize("pfa", [1e-2, 1e-6])
def test_factors_meet_the_textbook_formulas(pfa):
    averaging, ordered = (fft_cfar.threshold_factor(kind, pfa, 24) for kind in ("ca", "os"))
    assert (1 + averaging / 24) ** -24 == pytest.approx(pfa)
    assert math.prod((24 - i) / (24 - i + ordered) for i in range(18)) == pytest.approx(pfa)


@pytest.mark.parametrize("kind", ["ca", "os"])
@pytest.mark.parametrize("elements", [(), (4,)])
def test_noise_crosses_at_the_wanted_rate_and_a_tone_in_its_bin(kind, elements):
    frame = complex_normal(np.random.default_rng(1), (4000, *elements, 32))
    assert fft_cfar.detect(frame, pfa=1e-2, kind=kind).mean() == pytest.approx(1e-2, rel=0.12)
    frame[50] += 2 * np.exp(2j * np.pi * 5 / 32 * np.arange(32))
    assert fft_cfar.detect(frame[:100], pfa=1e-6, kind=kind)[50, 5]


def test_beams_add_elements_coherently_when_transmitters_take_turns():
    delays = np.repeat([0, 0.5], 4)
    times = np.arange(16) + delays[:, None]
    row = np.exp(2j * np.pi * (-0.375 * times + 0.25 * np.arange(8)[:, None]))
    power = fft_cfar.doppler_power(row, padding=2, beams=True, delays=delays.tolist())
    assert power[4, -12] == pytest.approx((8 * inner_hann(16).sum()) ** 2 / (32 * 16))
