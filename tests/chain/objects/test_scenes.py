"""Simulated bodies and the real street, through the whole chain."""

import numpy as np
import pytest

from anmf.model.grid import wrapped
from benchmarks.studies.object_trials import (
    SCENES,
    Setup,
    normalised_errors,
    street_answer,
    trials,
)

# Model-labelled: cell, Doppler and angle, and how far from each a centre may lie.
WALKER, CYCLIST = ((16.1, 0.068, -23), (3, 0.03, 10)), ((14.8, 0.08, 32), (3, 0.03, 10))
CAR = (84.3, -0.394, 12), (14, 0.05, 180)


@pytest.mark.parametrize("name", ["walker", "truck", "two walkers, 1.5 m apart in range"])
def test_nine_bodies_in_ten_are_one_object_with_honest_deviations(name):
    played = list(trials(Setup(elements=1), SCENES[name], 30))
    right = [(bodies, answer) for bodies, answer in played if len(bodies) == len(answer.objects)]
    assert len(right) >= 27
    assert np.mean([len(answer.plots) / len(bodies) for bodies, answer in played]) > 2
    if len(right[0][0]) == 1:
        errors = [normalised_errors(*body, answer) for body, answer in right if answer.plots[1:]]
        rms = np.sqrt(np.mean(np.square(errors), axis=0))[:2]
        assert np.all((rms > 0.2) & (rms < 1.2)), rms


def near(answer, label):
    centre, limits = label
    found = np.array([(one.cell, one.doppler, one.angle_deg) for one in answer.objects], float)
    apart = found - centre
    apart[:, 1] = wrapped(apart[:, 1])
    return [answer.objects[at] for at in np.flatnonzero(~(np.abs(apart) > limits).any(axis=1))]


@pytest.mark.usefixtures("recordings")
@pytest.mark.parametrize("fields", [{}, {"geometry": None, "doppler_notch": 0.004}])
def test_the_walker_the_cyclist_and_the_car_of_the_street(fields):
    answer = street_answer(**fields)
    (walker,), (cyclist,), (car,) = (near(answer, label) for label in (WALKER, CYCLIST, CAR))
    assert min(walker.plot_count, cyclist.plot_count, car.plot_count) >= 5
    if not fields:
        assert car.angle_deg == pytest.approx(12, abs=2)
        assert 2.5 < car.range_extent_m < 5
    # One element cannot tell the walker from the cyclist.
    for element in range(8):
        answer = street_answer(element, **fields)
        assert [len(near(answer, label)) for label in (WALKER, CYCLIST, CAR)] == [1, 1, 1]
