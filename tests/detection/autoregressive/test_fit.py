import numpy as np
import pytest
from scipy import integrate, stats

from anmf.detection import design, detect
from anmf.detection.autoregressive.cells import ALONG, apply_null_distribution
from anmf.detection.autoregressive.traits import AR
from anmf.detection.estimators import make_design
from anmf.detection.windows import NO_ROW, Windows
from anmf.errors import FitError
from tests.detection.autoregressive.scenes import draw, searched, tones
from tests.support.signals import noise, tone


def product_of_gammas_tail(ratio, s1, s2):
    """E exp(−ratio·G₁·G₂), by quadrature over ln G₂."""
    logs = np.linspace(-25, 3, 4000)
    density = stats.gamma(1 / s2, scale=s2).pdf(np.exp(logs)) * np.exp(logs)
    return integrate.trapezoid(density * (1 + ratio * np.exp(logs) * s1) ** (-1 / s1), logs)


@pytest.mark.parametrize(("scene", "order"), [("white", 0), ("toeplitz:correlation=0.7", 1)])
def test_the_order_is_that_of_the_clutter(scene, order):
    windows = draw(np.random.default_rng(2), scene, 64, 100, 32)
    orders = design(windows, tone(0, 64), estimator="ar").order
    assert orders.min() == order
    assert np.mean(orders > order) < 0.25  # each further order passes by chance e^−2.5 of the time


@pytest.mark.parametrize(
    ("s1", "s2"), [(1 / 15, 1 / 16), (1 / 127, 1 / 8), (1, 1 / 32), (0.01, 0.7)]
)
def test_the_null_distribution_is_that_of_two_gamma_variables(s1, s2):
    rates, ratios = np.array([0.3, 1e-3, 1e-6, 1e-10]), np.empty(4)
    apply_null_distribution(np.array([(0, 0, s1, s2)] * 4, ALONG), rates, True, ratios)
    exact = [product_of_gammas_tail(x, s1, s2) for x in ratios]
    np.testing.assert_allclose(exact, rates, rtol=0.03)


@pytest.mark.parametrize("rule", ["calibrated", "asymptotic"])
def test_p_values_thresholds_and_single_tests_agree(rule):
    rng = np.random.default_rng(3)
    windows, primary = draw(rng, "spectrum", 24, 3, 20), draw(rng, "spectrum", 24)
    fitted = design(windows, noise(rng, 4, 24), estimator="ar")
    thresholds = fitted.thresholds(1e-5, rule)
    p_values = fitted.p_values(thresholds, *np.indices(thresholds.shape), rule)
    np.testing.assert_allclose(p_values, 1e-5, rtol=1e-5)
    result = fitted.test(primary, cell=2, vector=1, pfa=1e-5, rule=rule)
    assert result.threshold == pytest.approx(thresholds[2, 1])
    assert result.statistic == pytest.approx(fitted.statistic(primary[None], [2])[0, 1])
    assert result.sigma == pytest.approx(fitted.sigma[2, 1])
    assert result.asymptotic_threshold == pytest.approx(fitted.thresholds(1e-5, "asymptotic")[2, 1])


@pytest.mark.parametrize(
    ("dtype", "scale"),
    [(np.complex128, 1e-290), (np.complex128, 1e290), (np.complex64, 1e-30), (np.complex64, 1e30)],
)
def test_scale_and_precision_change_nothing(dtype, scale):
    rng = np.random.default_rng(4)
    windows = draw(rng, "spectrum:cnr_db=60", 32, 4, 32)
    primaries = draw(rng, "spectrum:cnr_db=60", 32, 4) + 0.01 * tone(0.31, 32)
    plain = searched(windows, primaries, 1e-4)
    scaled = searched((scale * windows).astype(dtype), (scale * primaries).astype(dtype), 1e-4)
    assert scaled.peaks.vector.tolist() == plain.peaks.vector.tolist() == [10] * 4
    np.testing.assert_allclose(scaled.statistic, plain.statistic, atol=2e-3)
    np.testing.assert_allclose(scaled.threshold, plain.threshold, atol=2e-3)
    result = detect(
        scale * windows[0], scale * primaries[0], tone(0.31, 32), estimator="ar", scr_db=-40
    )
    assert result.detected
    assert result.detection_probability > 0.99


def test_a_design_depends_on_its_window_alone():
    rng = np.random.default_rng(5)
    rows, bank = draw(rng, "two-peaks", 16, 1500, texture="k:1"), np.eye(16, dtype=complex)[:3]
    rows[::7] = 0
    index = rng.integers(NO_ROW, len(rows), (120, 30)).astype(np.int32)
    shared = make_design(Windows(rows, index), bank, estimator="ar", rho=None)
    thresholds = shared.thresholds(1e-4)
    for cell in 0, 57, 119:
        window = shared.snapshots[cell]
        alone = design(window[window.any(axis=1)], bank, estimator="ar")
        assert alone.count[0] == shared.count[cell]
        np.testing.assert_array_equal(alone.thresholds(1e-4)[0], thresholds[cell])
        np.testing.assert_array_equal(shared.take([cell]).thresholds(1e-4)[0], thresholds[cell])
    assert shared.nbytes <= 120 * AR.design_bytes(window=30, dimension=16, vectors=3)


def test_repeated_rows_count_once():
    window = noise(np.random.default_rng(6), 12, 16)
    once, twice = (design(w, tone(0.1, 16), estimator="ar") for w in (window, window.repeat(2, 0)))
    assert twice.thresholds(1e-4) == once.thresholds(1e-4)


def test_a_window_of_one_direction_fails_alone():
    rng = np.random.default_rng(7)
    windows = noise(rng, 4, 10, 8)
    windows[1], windows[2, 1:], windows[3] = 0, 0, noise(rng, 10, 1) * noise(rng, 8)
    fitted = design(windows, tone(0, 8), estimator="ar")
    assert fitted.status.tolist() == [0, 1, 1, 1]
    primaries = noise(rng, 4, 8)
    for values in (
        fitted.thresholds(1e-3),
        fitted.statistic(primaries),
        fitted.rho,
        fitted.gain,
        searched(windows, primaries, 1e-3).threshold,
    ):
        assert np.isnan(values).all(axis=1).tolist() == [False, True, True, True]
    with pytest.raises(FitError, match="multiples of one vector"):
        fitted.test(primaries[3], cell=3)


def awkward_rows(rng, kind, count, dimension):
    rows = noise(rng, count, dimension)
    match kind:
        case "pure tones":
            return tones(rng, rng.choice([0, 0.2], count), dimension, 0)
        case "single pulses":
            return rows * (rng.integers(dimension, size=(count, 1)) == np.arange(dimension))
        case "one bit":
            return np.sign(rows.real) + 0j
        case "offset":
            return np.round(2 * rows) + 2**23 * (1 + 1j)
        case "any scales":
            return rows * 10.0 ** rng.uniform(-150, 150, (count, 1))
        case "blank pulses":
            return rows * (np.arange(dimension) >= dimension // 2)
    return rows


@pytest.mark.parametrize(
    "kind",
    ["noise", "pure tones", "single pulses", "one bit", "offset", "any scales", "blank pulses"],
)
def test_awkward_rows_give_sound_numbers(kind):
    rng = np.random.default_rng(8)
    for dimension in 2, 3, 4, 7, 12, 17, 64, 129:
        for count in 2, 3, 9, 33:
            rows = awkward_rows(rng, kind, 6 * (count + 3), dimension).reshape(6, -1, dimension)
            windows, primaries = rows[:, :count], rows[:, count:].copy()
            primaries[:, 1], primaries[:, 2] = 0, tone(0.3, dimension)
            fitted = design(windows, noise(rng, 2, dimension), estimator="ar")
            sound = fitted.status == 0
            scan = searched(windows, primaries, 1e-3, bins=int(rng.integers(1, 3 * dimension)))
            for values in (
                fitted.thresholds(1e-6)[sound],
                fitted.statistic(primaries)[sound],
                scan.statistic[sound.repeat(3)],
                scan.threshold[sound.repeat(3)],
            ):
                assert ((values >= 0) & (values <= 1)).all(), (dimension, count)
            crossings = np.nonzero(scan.statistic > scan.threshold)
            np.testing.assert_array_equal(crossings, (scan.peaks.row, scan.peaks.vector))
            assert (scan.peaks.p_value <= 1e-3).all()


def test_a_fixed_rho_of_one_is_the_matched_filter():
    window = draw(np.random.default_rng(9), "spectrum", 16, 20)
    fitted = design(window, tone(0.2, 16), estimator="ar", rho=1.0)
    np.testing.assert_allclose(fitted.covariance(), np.eye(16), atol=1e-12)
    assert fitted.rho[0, 0] == 1


@pytest.mark.parametrize(("texture", "scr_db"), [("gaussian", -39), ("k:1", -41)])
def test_the_predicted_detection_probability_is_met(texture, scr_db):
    rng = np.random.default_rng(10)
    windows = draw(rng, "spectrum", 16, 60, 32, texture=texture)
    primaries = draw(rng, "spectrum", 16, 60, 100, texture=texture)
    fitted = design(windows, tone(0.3, 16), estimator="ar")
    statistic = fitted.statistic(primaries + 10 ** (scr_db / 20) * tone(0.3, 16))[..., 0]
    found = np.mean(statistic > fitted.thresholds(1e-4))
    results = [fitted.test(primaries[0, 0], cell=cell, scr_db=scr_db) for cell in range(60)]
    assert 0.2 < found < 0.9
    assert np.mean([r.detection_probability for r in results]) == pytest.approx(found, abs=0.08)
