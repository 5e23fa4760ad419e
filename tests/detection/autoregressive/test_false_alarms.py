import numpy as np
import pytest

from anmf.detection import design
from anmf.evaluation.measures.conditional import Mismatch
from anmf.evaluation.simulation.scenes import build_scene
from tests.detection.autoregressive.scenes import draw, rate_ratio, searched, share_found, tones
from tests.support.signals import noise

BANDS = {1e-3: (0.5, 2), 1e-4: (0.5, 2), 1e-6: (0.25, 3)}


@pytest.mark.parametrize(
    ("dimension", "scene", "texture", "target_db"),
    [
        (2, "toeplitz", "k:0.5", None),
        (8, "ar2", "t:3", None),
        (16, "spectrum:width=0.03,cnr_db=70", "k:0.1", None),
        (16, "power-law", "gaussian", 20),
        (24, "jammers:jnr_db=45", "gaussian", None),
    ],
)
def test_a_given_vector_holds_the_bands(dimension, scene, texture, target_db):
    rng, built = np.random.default_rng(0), build_scene(scene, dimension)
    windows = draw(rng, scene, dimension, 400, 32, texture=texture)
    if target_db is not None:
        windows[:, 11] += tones(rng, rng.random(400), dimension, target_db)
    vectors = [built.steering(direction) for direction in built.directions]
    fitted = design(windows, vectors, estimator="ar")
    estimates = np.array([fitted.covariance(cell) for cell in range(400)])
    for m, vector in enumerate(vectors):
        mismatch = Mismatch.between(estimates, built.covariance, vector)
        for pfa, (low, high) in BANDS.items():
            rates = mismatch.false_alarm_probability(fitted.thresholds(pfa)[:, m])
            assert low < rates.mean() / pfa < high, (m, pfa)


@pytest.mark.parametrize(
    ("dimension", "count", "bins", "scene", "texture"),
    [
        (4, 16, 4, "toeplitz", "gaussian"),
        (8, 16, 8, "white", "k:0.5"),
        (16, 64, 16, "white", "gaussian"),
        (16, 32, 64, "ar2", "k:4"),
        (24, 16, 10, "power-law", "t:3"),
        (128, 32, 128, "spectrum:cnr_db=60", "gaussian"),
    ],
)
def test_a_search_is_paid_for(dimension, count, bins, scene, texture):
    rng, cells = np.random.default_rng(1), 10000 // bins
    windows = draw(rng, scene, dimension, cells, count, texture=texture)
    primaries = draw(rng, scene, dimension, cells, 20, texture=texture)
    assert 0.6 < rate_ratio(windows, primaries, 1e-3, bins) < 1.6


def test_spiky_clutter_over_steady_noise_holds_the_band():
    rng = np.random.default_rng(2)
    rows = 10 * draw(rng, "spectrum:width=0.05,cnr_db=90", 16, 7000, 52, texture="k:1")
    rows += noise(rng, *rows.shape)
    assert 0.5 < rate_ratio(rows[:, :32], rows[:, 32:], 1e-3) < 2


@pytest.mark.parametrize("echo_db", [-15, 0, 80])
def test_a_static_echo_in_every_row_raises_no_alarms(echo_db):
    rng = np.random.default_rng(3)
    rows = (noise(rng, 160, 52, 64) + 10 ** (echo_db / 20)).astype(np.complex64)
    assert 0.5 < rate_ratio(rows[:, :32], rows[:, 32:], 1e-3) < 2


@pytest.mark.parametrize("dimension", [16, 64])
def test_static_echoes_in_some_rows_leave_other_dopplers_their_rate(dimension):
    rng, cells = np.random.default_rng(6), 15000 // dimension
    sizes = 10 ** rng.uniform(0, 2.5, (cells, 48, 1)) * (rng.random((cells, 48, 1)) < 0.2)
    rows = noise(rng, cells, 48, dimension) + sizes * noise(rng, cells, 48, 1)
    peaks = searched(rows[:, :32], rows[:, 32:], 1e-3).peaks
    assert 0.67 < np.sum(np.abs(peaks.doppler) > 0.2) / (0.6 * 15000 * 16 * 1e-3) < 1.5


def test_a_jump_in_power_that_was_not_foreseen_holds_the_band():
    rng = np.random.default_rng(4)
    assert 0.5 < rate_ratio(noise(rng, 600, 32, 16), 5 * noise(rng, 600, 20, 16), 1e-3) < 2


def test_clutter_that_drifts_is_followed():
    rng, cells = np.random.default_rng(5), 400
    rows = draw(rng, "spectrum:width=0.03,cnr_db=20", 16, cells, 74)
    centres = 0.003 * (np.minimum(np.arange(74), 64) - 64)
    rows *= np.exp(2j * np.pi * np.outer(centres, np.arange(16)))
    windows, shuffled = rows[:, :64], rows[:, rng.permutation(64)]
    assert rate_ratio(windows, rows[:, 64:], 1e-3) < 2
    where_it_was = rng.uniform(-0.2, -0.12, cells)
    primaries = rows[:, 64] + tones(rng, where_it_was, 16, -2)
    in_order, out_of_order = (
        share_found(searched(w, primaries, 1e-3).peaks, where_it_was, 16)
        for w in (windows, shuffled)
    )
    assert in_order > out_of_order + 0.3
