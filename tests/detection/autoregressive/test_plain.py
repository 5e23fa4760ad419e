"""The kernels against the plain version, which is given nothing but the rows."""

import numpy as np
import pytest

from anmf.detection import design
from tests.detection.autoregressive import plain
from tests.detection.autoregressive.scenes import draw, searched, tones
from tests.support.signals import noise

WINDOWS, ROWS, PFA = 12, 32, 1e-4


def rows_of(rng, scene, size):
    """Windows, each followed by its primary, over noise of power 1."""
    shape = WINDOWS, ROWS + 1
    clutter = 30 * draw(rng, "spectrum:width=0.04,cnr_db=90", size, *shape)
    age = np.arange(ROWS + 1)[:, None]
    match scene:
        case "noise":
            clutter *= 0
        case "spiky":
            clutter *= np.sqrt(rng.gamma(0.5, 2, (*shape, 1)))
        case "drifting":
            clutter *= np.exp(2j * np.pi * 0.004 * age * np.arange(size)) * 1.05**-age
        case "edge":
            clutter *= (age % 2 == 0) & (age < ROWS)
        case "static echoes":
            clutter = 100 * noise(rng, *shape, 1) * (rng.random((*shape, 1)) < 0.3)
        case "targets in training":
            for row, level_db in (5, 50), (11, 15), (20, 3):
                clutter[:, row] += tones(rng, rng.uniform(0.25, 0.75, WINDOWS), size, level_db)
    return clutter + noise(rng, *shape, size)


SCENES = "noise", "steady", "spiky", "drifting", "edge", "static echoes", "targets in training"


@pytest.mark.parametrize("size", [2, 3, 5, 8, 13, 16, 33, 100, 128, 512])
def test_the_fit_is_forward_backward_least_squares(size):
    rng = np.random.default_rng(size)
    rows = draw(rng, "toeplitz:correlation=0.6", size, 40)
    vectors, primaries = noise(rng, 3, size), noise(rng, 4, size)
    fitted = design(rows, vectors, estimator="ar", stride=1)
    whitener, order, _ = plain.fit(rows)
    assert fitted.order[0] == order >= 1
    inverse = whitener.conj().T @ whitener
    covariance = np.linalg.inv(inverse)
    covariance /= covariance.diagonal().real.mean()
    np.testing.assert_allclose(fitted.covariance(), covariance, atol=1e-9)
    solved = fitted.solve(np.array([0]), np.array([0]), primaries[None])[0]
    ratios = solved / (primaries @ inverse.T)
    np.testing.assert_allclose(ratios, ratios[0, 0].real, rtol=1e-7)


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("size", [4, 8, 16, 50, 128])
def test_given_vectors_have_the_plain_order_statistic_and_threshold(scene, size):
    rng = np.random.default_rng([size, SCENES.index(scene)])
    rows, vectors = rows_of(rng, scene, size), plain.steering(rng.uniform(-0.3, 0.3, 6), size)
    fitted = design(rows[:, :-1], vectors, estimator="ar", stride=1)
    statistic, thresholds = fitted.statistic(rows[:, -1]), fitted.thresholds(PFA)
    for cell, own in enumerate(rows):
        window = plain.Window(own[:-1])
        assert fitted.order[cell] == window.order
        squares = window.squares(window.whitener @ own[-1], vectors @ window.whitener.T)
        np.testing.assert_allclose(statistic[cell] ** 2, squares, rtol=1e-5)
        wanted = plain.odds(window.thresholds(vectors, PFA) ** 2)
        np.testing.assert_allclose(plain.odds(thresholds[cell] ** 2), wanted, rtol=2e-3)


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("size", [8, 16, 64])
@pytest.mark.sweep(every=4)
def test_a_search_has_the_plain_detections(scene, size):
    rng = np.random.default_rng([size, SCENES.index(scene), 1])
    rows = rows_of(rng, scene, size)
    dopplers = rng.uniform(0.3, 0.45, WINDOWS)
    # Two tones in eight samples may have several fits that are about as good.
    for offset in (0,) if size == 8 else (0, 0.3):
        levels_db = rng.uniform(10, 35, (WINDOWS, 1)) - 10 * np.log10(size)
        rows[:, -1] += tones(rng, dopplers + offset, size, levels_db)
    assert agreeing_detections(rows) >= (2 if size == 8 else WINDOWS / 2)


def test_a_target_in_the_notch_of_its_own_sidelobes_is_found_by_both():
    rng = np.random.default_rng(0)
    echoes = tones(rng, rng.uniform(0.1, 0.9, (WINDOWS, 1)), 64, 25) * noise(rng, WINDOWS, 33, 1)
    echoes[:, -1] *= 100 / np.abs(echoes[:, -1:, 0]) * 10 ** (25 / 20)
    assert agreeing_detections(echoes + noise(rng, WINDOWS, 33, 64)) == WINDOWS


def agreeing_detections(rows):
    """How many there are. One that is close to its threshold may be missing on one side."""
    size, scan, agreeing = rows.shape[2], searched(rows[:, :-1], rows[:, -1], PFA), 0
    for cell, own in enumerate(rows):
        found = plain.search(plain.Window(own[:-1]), own[-1], PFA)
        peaks = scan.peaks.take(scan.peaks.row == cell)
        assert len(peaks.row) >= sum(tone.p_value < PFA**1.1 for tone in found)
        for doppler, vector, p_value in zip(
            peaks.doppler, peaks.vector, peaks.p_value, strict=True
        ):
            (tone,) = (each for each in found if abs(each.doppler - doppler) < 0.05 / size)
            assert scan.statistic[cell, vector] == pytest.approx(tone.statistic, abs=0.01)
            assert np.log(p_value) == pytest.approx(np.log(tone.p_value), rel=0.03)
            agreeing += 1
    return agreeing
