import numpy as np
import pytest

from anmf.detection import angle_steering, design, doppler_steering, space_time_steering
from anmf.detection.targets import find_targets
from anmf.errors import FitError, InvalidInputError
from tests.support.signals import noise

BINS = doppler_steering(np.arange(16) / 16, 16)


def targets(bank, echo, **options):
    rng = np.random.default_rng(0)
    fitted = design(noise(rng, 32, 16), bank)
    return find_targets(fitted, noise(rng, 16) + 100 * echo, pfa=1e-6, **options)


def test_dopplers_between_bins():
    first, second = targets(BINS, doppler_steering([0.22, -0.345], 16).sum(axis=0))
    assert (first.cell, first.vector, second.vector, first.spatial_frequency) == (0, 4, 10, None)
    assert (first.doppler, second.doppler) == pytest.approx((0.22, -0.345), abs=1e-3)
    assert first.statistic > first.threshold
    assert first.p_value < 1e-6


@pytest.mark.parametrize(("angle", "vectors"), [(23, [8]), (-64, [0]), (80, [])])
def test_a_range_of_angles_ends_half_a_step_beyond_its_last(angle, vectors):
    bank = angle_steering(np.linspace(-60, 60, 13), 16)
    found = targets(bank, angle_steering(angle, 16), elements=16)
    assert [target.vector for target in found] == vectors
    for target in found:
        assert target.doppler is None
        assert target.spatial_frequency == pytest.approx(-np.sin(np.radians(angle)) / 2, abs=1e-3)


@pytest.mark.parametrize("order", ["element_major", "pulse_major"])
def test_a_space_time_grid(order):
    shape = {"elements": 2, "pulses": 8, "order": order}
    bank = space_time_steering(np.arange(3)[:, None] / 3, np.arange(8) / 8, **shape).reshape(-1, 16)
    (found,) = targets(bank, space_time_steering(0.4, 0.3, **shape), elements=2, order=order)
    assert found.vector == 8 + 2
    assert (found.spatial_frequency, found.doppler) == pytest.approx((0.4, 0.3), abs=5e-3)


@pytest.mark.parametrize(
    ("bank", "options", "message"),
    [
        (BINS[:1], {}, "no grid"),
        (BINS * np.hamming(16), {}, "no grid"),
        (BINS, {"elements": 4}, "no grid for 4 element"),
        (BINS, {"elements": 5}, "divisor of N = 16"),
        (BINS, {"order": "rows"}, "order is 'rows'"),
    ],
)
def test_what_is_no_grid_is_refused(bank, options, message):
    with pytest.raises(InvalidInputError, match=message):
        targets(bank, BINS[0], **options)


def test_a_failed_fit_raises():
    with pytest.raises(FitError):
        find_targets(design(np.ones((32, 16), complex), BINS), BINS[0])
