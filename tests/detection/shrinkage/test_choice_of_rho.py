import numpy as np
import pytest
from scipy.special import expit, logit

from anmf.detection import design, doppler_steering, gain_curve, window_eigenvalues
from anmf.evaluation.simulation.clutter import draw_clutter, jammer_covariance
from tests.detection.scenes import ESTIMATORS, bank, covariance, draw
from tests.support import textbook

SCENES = ["white", "toeplitz", "spectrum", "static", "30", "80"]


def dense_grid(window, estimator, points):
    least = textbook.least_rho(window, estimator)
    if estimator == "rscm":
        return expit(np.linspace(logit(least), 10, points))
    # Under strong interference the RTE's f̂ turns within a narrow range of ρ.
    return np.append(np.linspace(least, 0.9999, points), np.geomspace(least, 1, 20)[:-1])


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("scene", ["white", "toeplitz"])
def test_rho_is_within_one_percent_of_the_textbook_maximum(estimator, scene):
    window, vectors = draw(scene, 12, 24), bank(12)
    chosen = design(window, vectors, estimator=estimator, threshold_rule="asymptotic").rho[0]

    def gains(rho):
        C = textbook.covariance(window, rho, estimator, tolerance=1e-7)
        return np.array([textbook.gain(C, rho, 24, p) for p in vectors])

    best = np.max([gains(rho) for rho in dense_grid(window, estimator, 60)], axis=0)
    assert (np.array([gains(rho)[m] for m, rho in enumerate(chosen)]) >= 0.99 * best).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(("dimension", "count"), [(2, 4), (8, 5), (8, 16), (16, 32), (30, 20)])
@pytest.mark.sweep(every=7)
def test_no_fixed_rho_beats_the_designed_one(estimator, scene, dimension, count):
    windows, vectors = draw(scene, dimension, 3, count), bank(dimension)
    designed = design(windows, vectors, estimator=estimator, threshold_rule="asymptotic").gain
    for window, gains in zip(windows, designed, strict=True):
        grid = dense_grid(window, estimator, 80)
        # The rows are independent, and measuring that again would be most of the work.
        fits = [
            design(window, vectors, estimator=estimator, rho=rho, stride=1).gain[0] for rho in grid
        ]
        assert (gains >= 0.99 * np.nanmax(fits, axis=0)).all()


def test_the_rte_has_one_rho_for_both_rules():
    windows = draw("30", 8, 20, 16)
    papers = design(windows, bank(8), threshold_rule="asymptotic")
    np.testing.assert_array_equal(design(windows, bank(8)).rho, papers.rho)


def detected(fitted, C, output_db):
    """The share of steady targets found along each vector, at the same best possible ratio."""
    vectors, cells = fitted.steering, len(fitted.count)
    best = np.einsum("mi,ij,mj->m", vectors.conj(), np.linalg.inv(C), vectors).real
    clutter = draw_clutter(np.random.default_rng(1), C, (cells, 20))
    thresholds = fitted.thresholds(1e-4)
    targets = np.sqrt(10 ** (output_db / 10) / best)[:, None] * vectors
    passed = [
        fitted.statistic(clutter + target)[..., m] > thresholds[:, m, None]
        for m, target in enumerate(targets)
    ]
    return np.mean(passed, axis=(1, 2))


@pytest.mark.parametrize(("frequency", "level"), [(0.13, 10), (0.13, 20), (0, 20), (0, 40)])
def test_far_from_a_jammer_the_rscm_detects_as_well_as_the_rte(frequency, level):
    C = jammer_covariance(16, frequencies=[frequency], jnr_db=level)
    windows = draw_clutter(np.random.default_rng(0), C, (100, 32))
    far = doppler_steering([frequency + 0.25, frequency + 0.5], 16)
    ours, papers = (
        detected(design(windows, far, estimator="rscm", threshold_rule=rule), C, 15)
        for rule in ("calibrated", "asymptotic")
    )
    assert (ours > detected(design(windows, far), C, 15) - 0.02).all()
    assert (ours > 0.85).all()
    assert (papers < 0.6).all()


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(("dimension", "count"), [(2, 8), (4, 8), (8, 16), (16, 16)])
def test_leaving_the_papers_rho_costs_no_vector_its_detections(scene, dimension, count):
    windows, vectors = draw(scene, dimension, 100, count), bank(dimension)
    level = {2: 45, 4: 24}.get(dimension, 16)  # where about half are found
    ours, papers = (
        design(windows, vectors, estimator="rscm", threshold_rule=rule)
        for rule in ("calibrated", "asymptotic")
    )
    C = covariance(scene, dimension)
    assert (detected(ours, C, level) > detected(papers, C, level) - 0.02).all()
    if scene == "white":
        assert (ours.rho == papers.rho).mean() > 0.95


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_k_stays_above_its_floor_and_reaches_it(estimator):
    fitted = design(draw("toeplitz", 30, 10, 16), bank(30), estimator=estimator)
    k = [
        1 - textbook.spectrum(fitted.covariance(cell, m), fitted.rho[cell, m], p)[0].sum() / 16
        for cell in range(10)
        for m, p in enumerate(fitted.steering)
    ]
    assert 0.45 - 1e-6 < min(k) < 0.45 + 1e-4


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_jammers_too_many_for_the_floor_of_k_are_still_nulled(estimator):
    # Ten jammers need tr H = 10, and the floor allows 16 snapshots only 8.8.
    C = jammer_covariance(24, frequencies=np.linspace(-0.45, 0.4, 10), jnr_db=60)
    p = doppler_steering(0.07, 24)
    fitted = design(draw_clutter(np.random.default_rng(0), C, (20, 16)), p, estimator=estimator)
    filters = [np.linalg.solve(fitted.covariance(cell), p) for cell in range(20)]
    output = [abs(w.conj() @ p) ** 2 / (w.conj() @ C @ w).real for w in filters]
    assert np.median(output) > 0.2 * (p.conj() @ np.linalg.solve(C, p)).real


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("scene", SCENES)
def test_a_vector_is_designed_the_same_alone_or_in_any_batch(estimator, scene):
    windows, vectors = draw(scene, 16, 40, 32), bank(16, 16)
    together = design(windows, vectors, estimator=estimator)
    assert len(np.unique(together.rho[0])) > 1
    for m in (0, 3, 11):
        alone = design(windows[::-1, ::-1], vectors[m], estimator=estimator)
        np.testing.assert_allclose(alone.rho[::-1, 0], together.rho[:, m], rtol=1e-5)
        np.testing.assert_allclose(
            alone.thresholds(1e-4)[::-1, 0], together.thresholds(1e-4)[:, m], rtol=1e-5
        )


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_gain_curve_is_the_textbook_one_and_spans_the_choice(estimator):
    window, vectors = draw("toeplitz", 8, 12), bank(8, 2)
    rhos, gains = gain_curve(window, vectors, estimator=estimator, points=9)
    chosen = design(window, vectors, estimator=estimator).rho
    assert len(rhos) == 9
    assert rhos[0] <= chosen.min() * (1 + 1e-9)
    assert chosen.max() <= rhos[-1] * (1 + 1e-9)
    for rho, row in zip(rhos, gains, strict=True):
        C = textbook.covariance(window, rho, estimator)
        assert row == pytest.approx([textbook.gain(C, rho, 12, p) for p in vectors], rel=1e-4)


@pytest.mark.parametrize("count", [5, 20])
def test_window_eigenvalues(count):
    window = draw("toeplitz", 8, count)
    wanted = np.linalg.eigvalsh(textbook.sample_covariance(window))[::-1]
    np.testing.assert_allclose(
        window_eigenvalues(1e200 * window), wanted / wanted.mean(), atol=1e-12
    )
