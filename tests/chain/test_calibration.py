"""Arrays whose elements differ in gain and phase."""

import numpy as np
import pytest

from anmf.chain.calibration import measure_gains
from anmf.errors import InvalidInputError
from anmf.evaluation.simulation.radar import Radar, Target
from anmf.model.geometry import Geometry
from benchmarks.scoreboard import boards, data
from benchmarks.studies.plot_trials import accuracy, channel_for, fields_for, found_once


def board(radar):
    """Phases of ±10 to 20° that alternate, as on real boards."""
    phases = np.radians(radar.rng.uniform(10, 20, 8)) * (-1) ** np.arange(8)
    radar.gains = radar.rng.uniform(0.7, 1.3, 8) * np.exp(1j * phases)
    return radar


def calibrated(radar, gains):
    geometry = fields_for(radar)["geometry"] | {"element_gains": gains.tolist()}
    return channel_for(radar, estimator="ar", geometry=geometry)


@pytest.mark.parametrize("doppler", [0, -0.37])
def test_the_gains_are_measured_from_a_still_or_a_moving_reflector(doppler):
    radar = board(Radar(48, 16, 8, delays=(0, 0.5)))
    frames = np.stack([radar.frame([Target(20.4, doppler, 50, 25)]) for _ in range(3)])
    found = measure_gains(frames, Geometry(transmitters=2), 25)
    ratio = found.gains / radar.gains
    assert np.abs(ratio / ratio.mean() - 1).max() < 0.02
    assert (found.cell, found.as_stated) == (20, True)
    assert found.snr_db == pytest.approx(50 - 9 + 4.8 - 1.8 - 0.9, abs=1.5)


def test_noise_is_no_reflector():
    with pytest.raises(InvalidInputError, match="no echo from there"):
        measure_gains(Radar(48, 16, 8).frame()[np.newaxis], Geometry(), 0)


def test_an_uncalibrated_board_gives_no_ghosts_and_honest_angles():
    radar, rows = Radar(48, 16, 8, delays=(0, 0.5)), []
    channel = channel_for(radar, estimator="ar")
    for _ in range(30):
        radar.gains = np.exp(radar.rng.normal(size=(8, 2)) @ [0.15, 1j * np.radians(12)])
        rows.append(accuracy(radar, channel, [radar.random_target(50, angles=(-40, 40))]))
        target = board(radar).random_target(50, angles=(-40, 40))
        assert found_once(radar, channel(radar.frame([target])).plots, [target])
    assert sum(row.extra + row.missed for row in rows) == 0
    assert 0.6 < np.sqrt(np.mean([row.honesty[2] ** 2 for row in rows])) < 1.7


def test_with_its_calibration_a_target_20_db_weaker_is_found_again():
    radar = board(Radar(48, 16, 8))
    gains = measure_gains(radar.frame([Target(10, 0, 50, -15)])[np.newaxis], Geometry(), -15).gains
    channel, found = calibrated(radar, gains), 0
    for _ in range(20):
        strong = radar.random_target(48, angles=(-40, -10))
        targets = [strong, strong._replace(snr_db=28, angle_deg=strong.angle_deg + 50)]
        found += found_once(radar, channel(radar.frame(targets)).plots, targets)
    assert found >= 19


@pytest.mark.parametrize("name", boards.REFLECTORS)
def test_each_real_reflector_gives_one_plot(recordings, name):
    assert boards.reflector_angles(name) == pytest.approx(boards.REFLECTORS[name], abs=4)


@pytest.mark.parametrize(
    ("source", "name"), [("-10", "30"), ("30", "1030"), ("30", "-10"), ("30", "70"), ("70", "-10")]
)
def test_a_real_calibration_gives_no_ghosts_at_other_angles(recordings, source, name):
    frames, (angle,) = data.reflectors(source)[np.newaxis], boards.REFLECTORS[source]
    gains, cell, *_ = measure_gains(frames[:, 4:], Geometry(transmitters=2), angle)
    assert cell + 4 == 47  # and not the wall, which is stronger
    found = boards.reflector_angles(name, element_gains=gains)
    assert found == pytest.approx(boards.REFLECTORS[name], abs=4)


def test_the_real_car_has_no_plots_to_its_side(recordings):
    offsets = boards.car_offsets_deg()
    assert len(offsets) > 8
    assert np.abs(offsets).max() < 20
