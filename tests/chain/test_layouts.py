"""Arrays that are not an evenly spaced line."""

import numpy as np
import pytest
from pydantic import ValidationError

from anmf import Channel
from anmf.config.channel import ChannelConfig
from anmf.evaluation.simulation.radar import Radar, Target, ridge
from benchmarks.studies.layouts import LAYOUTS, errors_over_bounds, radar_for
from benchmarks.studies.plot_trials import false_alarm_ratios, fields_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def answer_to(radar, targets, clutter=None, **settings):
    channel = Channel(**fields_for(radar, preset="recommended", **settings))
    return channel.send_frame(radar.frame(targets, clutter))


def config_of(places, **geometry):
    geometry |= {"element_positions": places}
    return ChannelConfig(dimension=16, elements=len(places), geometry=geometry)


@pytest.mark.parametrize("name", LAYOUTS)
def test_both_angles_are_near_their_bounds_and_as_stated(name):
    over_bounds, over_stated = errors_over_bounds(radar_for(name), 30)
    assert np.isnan(over_bounds).tolist() == [False, name == "sparse line"]
    assert np.nanmax(over_bounds) < 1.5
    assert np.nanmax(np.abs(np.log(over_stated))) < np.log(1.5)


@pytest.mark.parametrize("name", ["L of 3", "three transmitters", "sparse line"])
def test_the_false_alarm_rate_holds(name):
    [(ratio, _)] = false_alarm_ratios(radar_for(name, 256), None, [5e-3], 4, "ar")
    assert 0.5 < ratio < 2


def test_a_line_given_by_its_places_is_the_line():
    radar, target = Radar(48, elements=6, spacing=0.4), Target(20.3, 0.2, 30, 25)
    placed = Radar(48, elements=6, positions=np.outer(np.arange(6), (0.4, 0)))
    (usual,), (plot,) = (answer_to(each, [target]).plots for each in (radar, placed))
    assert plot.angle_deg == pytest.approx(usual.angle_deg, abs=0.01)
    assert plot.elevation_deg is usual.elevation_deg is None


def test_a_vertical_line_measures_only_the_elevation():
    radar = Radar(48, elements=6, positions=np.outer(np.arange(6), (0, 0.5)))
    (plot,) = answer_to(radar, [Target(20, 0.2, 35, 40, -20)]).plots
    assert (plot.angle_deg, plot.elevation_deg) == (None, pytest.approx(-20, abs=1))


def test_targets_one_above_the_other_are_two_objects():
    targets = [Target(30, 0.2, 35, 10, elevation) for elevation in (-25, 25)]
    objects = answer_to(radar_for("plane of 4 × 4"), targets).objects
    assert sorted(each.elevation_deg for each in objects) == pytest.approx([-25, 25], abs=2)


def test_a_plane_over_a_ridge_finds_both_angles():
    (plot,) = answer_to(radar_for("L of 9"), [Target(20, 0.35, 35, -20, 15)], ridge(40)).plots
    assert (plot.angle_deg, plot.elevation_deg) == pytest.approx((-20, 15), abs=1.5)


def test_a_lasting_target_has_an_elevation():
    radar = radar_for("plane of 4 × 4")
    channel = Channel(**fields_for(radar, preset="recommended", integration_frames=16, pfa=1e-5))
    for number in range(32):
        answer = channel.send_frame(radar.frame([Target(20, 0.25, 12, -20, 25)]), time=number / 100)
    (plot,) = answer.lasting
    assert (plot.angle_deg, plot.elevation_deg) == pytest.approx((-20, 25), abs=5)


@pytest.mark.parametrize(
    ("steps", "said"),
    [((0.5, 0.5), []), ((1, 0.5), ["azimuth at ±30.0°"]), ((0.4, 2), ["elevation at ±14.5°"])],
)
def test_a_layout_says_where_its_angles_fold(steps, said):
    config = config_of([[y * steps[0], z * steps[1]] for y in range(3) for z in range(2)])
    folds = [
        text.split(" in ")[1].split(" from")[0] for text in config.warnings() if "folds" in text
    ]
    assert folds == said


@pytest.mark.parametrize(
    ("places", "geometry", "cause"),
    [
        ([[0, 0], [0.002, 0]], {}, "wavelengths, not metres"),
        ([[0, 0], [900, 0], [0, 900]], {}, "too large to search"),
        ([[0, 0], [0.5]], {}, "at least 2 items"),
        ([[0, 0], [0.5, 0]], {"element_gains": [[1, 0]] * 3}, "element_gains has 3 entries"),
        ([[0, 0], [0.5, 0]], {"element_gains": [[0, 0]] * 2}, "all zero"),
    ],
)
def test_a_bad_array_is_refused(places, geometry, cause):
    with pytest.raises(ValidationError, match=cause):
        config_of(places, **geometry)
