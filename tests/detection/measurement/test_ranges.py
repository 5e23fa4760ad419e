import numpy as np
import pytest

from anmf.detection.measurement.ranges import range_responses
from anmf.evaluation.simulation.radar import Radar, Target


def responses(profiles, cells):
    return range_responses(np.array(profiles), np.array(cells), np.ones(len(cells)))[0]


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
    found = responses(profiles, np.abs(profiles).argmax(axis=1))
    error = np.sqrt(np.mean((cells - found["position"]) ** 2))
    assert error < 0.15 * padding
    assert honest([error / np.sqrt(np.mean(found["variance"]))])
    assert np.mean(20 * np.log10(found["amplitude"])) == pytest.approx(snr_db, abs=0.5)


def test_a_matched_filters_response_has_no_turn_of_phase():
    for cell in np.linspace(20, 21, 7):
        profile = 1e3 * np.sinc((np.arange(40) - cell) / 1.3) + 0j
        assert responses([profile], [round(cell)])["position"].item() == pytest.approx(
            cell, abs=0.01
        )
