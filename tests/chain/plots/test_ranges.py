import numpy as np
import pytest

from anmf.chain.plots.ranges import EchoResponse
from anmf.evaluation.simulation.radar import Radar, Target


def honest(ratios):
    return all(1 / 1.5 < ratio < 1.5 for ratio in ratios)


@pytest.mark.parametrize(
    ("taper", "padding"),
    [("hann", 1), ("boxcar", 1), ("hamming", 1), ("boxcar", 1.25), ("hann", 2), ("blackman", 4)],
)
@pytest.mark.parametrize("snr_db", [20, 30, 45])
def test_range_and_its_deviation_hold_for_any_response(taper, padding, snr_db):
    # Pulses stand in for trials: each is a range profile with its own noise and target.
    radar = Radar(cells=round(20 * padding), pulses=1, taper=taper, padding=padding)
    cells = radar.cells / 2 + radar.rng.random(200)
    profiles = [radar.frame([Target(cell, 0, snr_db)])[:, 0] for cell in cells]
    found = [EchoResponse(profile, int(np.abs(profile).argmax()), 1.0) for profile in profiles]
    error = np.sqrt(np.mean((cells - [each.position for each in found]) ** 2))
    assert error < 0.15 * padding
    assert honest([error / np.sqrt(np.mean([each.variance for each in found]))])
    assert np.mean([20 * np.log10(each.amplitude) for each in found]) == pytest.approx(
        snr_db, abs=0.5
    )


def test_a_matched_filters_response_has_no_turn_of_phase():
    for cell in np.linspace(20, 21, 7):
        profile = 1e3 * np.sinc((np.arange(40) - cell) / 1.3) + 0j
        assert EchoResponse(profile, round(cell), 1.0).position == pytest.approx(cell, abs=0.01)
