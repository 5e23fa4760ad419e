import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from anmf.detection import FitStatus, design, detect, doppler_steering
from anmf.errors import FitError
from tests.detection.scenes import ESTIMATORS, bank, draw
from tests.support import textbook

pytestmark = pytest.mark.parametrize("estimator", ESTIMATORS)

WINDOW = draw("toeplitz", 8, 16)
STEERING = doppler_steering(0.2, 8)
PRIMARY = draw("toeplitz", 8, seed=1) + 2 * STEERING


def numbers(result):
    return [result.statistic, result.threshold, result.rho, result.sigma, result.p_value]


@pytest.mark.parametrize("scale", [1e-310, 1e-150, 1e-9, 1e150, 1e306])
def test_scale_does_not_matter(estimator, scale):
    plain = detect(WINDOW, PRIMARY, STEERING, estimator=estimator)
    scaled = detect(scale * WINDOW, scale * PRIMARY, scale * STEERING, estimator=estimator)
    assert numbers(scaled) == pytest.approx(numbers(plain), rel=1e-6)


def test_blanked_pulses_are_left_out(estimator):
    padded = np.insert(WINDOW, [0, 5, 5, 16], 0, axis=0)
    plain = detect(WINDOW, PRIMARY, STEERING, estimator=estimator)
    assert detect(padded, PRIMARY, STEERING, estimator=estimator) == plain


def test_a_zero_primary_is_no_detection(estimator):
    result = detect(WINDOW, 0 * PRIMARY, STEERING, estimator=estimator)
    assert (result.statistic, result.detected, result.p_value) == (0, False, 1)


def test_a_dead_channel_decides_as_the_live_ones_alone_would(estimator):
    live = np.arange(8) != 3
    whole = detect(WINDOW * live, PRIMARY * live, STEERING, estimator=estimator)
    C = textbook.covariance(WINDOW * live, whole.rho, estimator)
    assert whole.statistic == pytest.approx(textbook.statistic(C, PRIMARY * live, STEERING), 1e-4)
    assert whole.sigma == pytest.approx(textbook.sigma(C, whole.rho, 16, STEERING), 1e-4)
    alone = detect(WINDOW[:, live], PRIMARY[live], STEERING[live], estimator=estimator)
    assert whole.detected
    assert whole.p_value == pytest.approx(alone.p_value, rel=1e-3)


def test_repeating_every_snapshot_changes_nothing(estimator):
    once = detect(WINDOW, PRIMARY, STEERING, estimator=estimator)
    twice = detect(np.vstack([WINDOW, 1j * WINDOW]), PRIMARY, STEERING, estimator=estimator)
    assert numbers(twice) == pytest.approx(numbers(once), rel=1e-4)


@pytest.mark.parametrize("fault", ["stuck", "twin channels", "mean removed", "80 dB"])
def test_rank_faults_give_the_textbook_statistic(estimator, fault):
    data = np.vstack([WINDOW, PRIMARY])
    if fault == "stuck":
        data[:6] = data[0]
    elif fault == "twin channels":
        data[:, 1] = data[:, 0]
    elif fault == "mean removed":
        data -= data.mean(axis=1, keepdims=True)
    else:
        data = draw("80", 8, 17)
        data[-1] += 1e-2 * STEERING
    fitted = design(data[:-1], STEERING, estimator=estimator)
    result, C = fitted.test(data[-1]), fitted.covariance()
    if estimator == "rte":
        wanted = textbook.tyler_step(data[:-1], C, result.rho)
    else:
        wanted = textbook.covariance(data[:-1], result.rho, "rscm")
    assert np.linalg.norm(wanted - C) < 1e-6 * np.linalg.norm(C)
    assert result.statistic == pytest.approx(textbook.statistic(C, data[-1], STEERING), rel=1e-4)
    assert 0 < result.threshold < 1
    assert result.detected or fault == "stuck"


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_rounding_error_in_an_empty_direction_is_no_target(estimator, dtype):
    data = draw("toeplitz", 8, 50, 16 + 200)
    data = (data - data.mean(axis=-1, keepdims=True)).astype(dtype)
    fitted = design(data[:, :16], np.ones(8), estimator=estimator)
    assert (fitted.statistic(data[:, 16:]) < fitted.thresholds(1e-2)[:, None]).all()
    assert fitted.test(data[0, -1] + 1).detected


def test_one_bad_cell_leaves_the_others_alone(estimator):
    windows = np.stack([WINDOW, np.outer(np.arange(16), STEERING), 0 * WINDOW, WINDOW])
    fitted = design(windows, bank(8), estimator=estimator)
    assert list(fitted.status) == [0, FitStatus.DEGENERATE, FitStatus.DEGENERATE, 0]
    for values in (fitted.statistic(np.tile(PRIMARY, (4, 1))), fitted.thresholds(1e-3)):
        assert np.isnan(values[1:3]).all()
        np.testing.assert_array_equal(values[0], values[3])
    with pytest.raises(FitError, match="15 non-zero snapshots are all multiples"):
        fitted.check()
    with pytest.raises(FitError, match="0 non-zero"):
        fitted.test(PRIMARY, cell=2)


@pytest.mark.parametrize("rho", [1e-12, 5e-324])
def test_a_fixed_rho_that_the_window_cannot_bear_is_refused(estimator, rho):
    for window in (WINDOW[:4], WINDOW[:8] / np.linalg.norm(WINDOW[:8], axis=1, keepdims=True)):
        with pytest.raises(FitError, match=f"span {len(window)} of 8") as refusal:
            detect(window, PRIMARY, STEERING, estimator=estimator, rho=rho)
        assert refusal.value.code == "rho_too_small"


@settings(max_examples=300)
@given(
    dimension=st.integers(2, 12),
    count=st.integers(2, 24),
    rank=st.integers(1, 12),
    noise=st.sampled_from([0, 1e-12, 1e-7, 1e-4, 1]),
    coarse=st.booleans(),
    rho=st.sampled_from([None, None, None, 1e-300, 1e-9, 0.3, 1.0]),
    pfa=st.sampled_from([1e-12, 1e-4, 0.5]),
)
def test_any_window_gives_finite_numbers_or_a_named_failure(
    estimator, dimension, count, rank, noise, coarse, rho, pfa
):
    data = draw("white", rank, count + 1) @ draw("white", dimension, rank, seed=1)
    data += noise * draw("white", dimension, count + 1, seed=2)
    data = data.round() if coarse else data
    fitted = design(data[1:], bank(dimension, 4), estimator=estimator, rho=rho)
    if fitted.status[0]:
        assert fitted.status[0] == FitStatus.DEGENERATE or rho is not None
        return
    for vector in range(4):
        result = fitted.test(data[0], vector=vector, pfa=pfa, scr_db=0)
        assert np.isfinite([*numbers(result), result.asymptotic_threshold]).all()
        assert 0 <= result.detection_probability <= 1
        assert 0 < result.threshold < 1
        assert 0 < result.rho <= 1
