import numpy as np
import pytest

from anmf.detection import design, doppler_steering
from anmf.errors import InvalidInputError
from anmf.model.grid import wrapped
from benchmarks.studies.search_trials import ANGLES, SPACE_TIME, Trial
from tests.support.signals import noise


def doppler(trial, cycles):
    return np.zeros((trial.windows, trial.tests, 1)) + np.array([0, cycles])


@pytest.mark.parametrize(
    "trial",
    [
        Trial(8),
        Trial(16, clutter="spectrum"),
        Trial(16, clutter="static", estimator="rscm"),
        Trial(16, clutter="toeplitz", bank={"doppler_bins": 5}),
        Trial(16, clutter="jammers", bank={"doppler_bins": 64}),
        Trial(16, clutter="ridge", bank=SPACE_TIME),
        Trial(24, 16, bank=ANGLES),
    ],
    ids=repr,
)
@pytest.mark.sweep(every=2)
def test_the_search_keeps_the_false_alarm_rate(trial):
    trial.tests = 2000 // len(trial.vectors)
    assert 0.6 < trial.false_alarms(1e-3).mean() < 1.5


def test_the_rate_holds_beside_a_strong_target_in_every_primary():
    trial = Trial(tests=15)
    _, others = trial.score([(trial.positions(), 60)], 1e-2)
    assert 0.6 < others.mean() / (1e-2 * (16 - 2)) < 1.5  # two bins lie too near the target


@pytest.mark.parametrize("estimator", ["rte", "rscm"])
@pytest.mark.parametrize("rule", ["calibrated", "asymptotic"])
@pytest.mark.parametrize("pfa", [0.5, 1e-2])
def test_the_peaks_are_just_where_the_maps_cross(estimator, rule, pfa):
    trial = Trial(clutter="toeplitz", estimator=estimator, rule=rule, windows=20, tests=5)
    scan = trial.scan(trial.draw() + trial.echo(trial.positions(), 12), pfa)
    peaks = scan.peaks
    assert len(peaks.row) > 50
    np.testing.assert_array_equal(
        (scan.statistic > scan.threshold).nonzero(), (peaks.row, peaks.vector)
    )
    assert (peaks.p_value < pfa).all()
    assert np.abs(wrapped(peaks.doppler - peaks.vector / 16)).max() <= 0.5 / 16 + 1e-12


def test_a_p_value_is_the_rate_at_which_its_peak_begins_to_cross():
    trial = Trial(windows=30, tests=1)
    primaries = trial.draw() + trial.echo(trial.positions(), 2)
    loose, strict = (trial.scan(primaries, pfa).peaks for pfa in (1e-3, 1e-5))
    assert 3 < len(strict.row) < len(loose.row) - 3
    np.testing.assert_array_equal(loose.row[loose.p_value < 1e-5], strict.row)


def test_a_peak_has_the_textbook_statistic_near_its_maximum():
    trial = Trial(clutter="toeplitz", windows=20, tests=1)
    trial.design = design(trial.draw(32), trial.vectors, rho=0.3)  # one fit, which every bin uses
    primaries = trial.draw() + trial.echo(trial.positions(0, 0.5), 20)
    scan = trial.scan(primaries, 1e-6)
    assert len(scan.peaks.row) == 20
    for cell, vector, found in zip(
        scan.peaks.row, scan.peaks.vector, scan.peaks.doppler, strict=True
    ):
        inverse, y = np.linalg.inv(trial.design.covariance(cell, vector)), primaries[cell, 0]
        p = doppler_steering(found + np.linspace(-0.5, 0.5, 201) / 16, 16)
        norms = np.vecdot(p, p @ inverse.T).real * np.vdot(y, inverse @ y).real
        plain = np.abs(p.conj() @ inverse @ y) / np.sqrt(norms)
        assert scan.statistic[cell, vector] == pytest.approx(plain[100], abs=1e-6)
        assert plain[100] == pytest.approx(plain.max(), abs=1e-3)


@pytest.mark.parametrize(
    "trial",
    [
        Trial(8, clutter="spectrum"),
        Trial(9, estimator="rscm"),
        Trial(16, clutter="static", bank={"doppler_bins": 3}),
        Trial(16, bank={"doppler_bins": 64}),
        Trial(16, bank=SPACE_TIME),
        Trial(12, bank=SPACE_TIME | {"elements": 3, "order": "pulse_major"}),
        Trial(128, 32, clutter="static", windows=2),
    ],
    ids=repr,
)
def test_a_strong_target_anywhere_is_reported_once(trial):
    trial.windows, trial.tests = min(trial.windows, 30), 10
    levels = trial.rng.choice([40, 60, 90], (trial.windows, trial.tests))
    found, others = trial.score([(trial.positions(0.2, 0.8), levels)], 1e-6)
    assert found.mean() >= 0.99
    assert others.sum() == 0


@pytest.mark.parametrize("level_db", [10, 60])
@pytest.mark.parametrize("cycles", [3.5 / 16, -0.5 / 16, 0.5])
def test_a_target_on_an_edge_is_reported_once(level_db, cycles):
    trial = Trial(windows=30, tests=4)
    found, others = trial.score([(doppler(trial, cycles), level_db)], 1e-6)
    assert found.all()
    assert others.sum() == 0


@pytest.mark.parametrize("dimension", [8, 16])
@pytest.mark.parametrize("levels", [(40, 40), (40, 20), (80, 20)])
def test_two_targets_three_bins_apart_are_both_found(dimension, levels):
    trial = Trial(dimension, windows=30, tests=5)
    first = trial.positions()
    pair = first, first + np.array([0, 3 / dimension])
    found, others = trial.score(list(zip(pair, levels, strict=True)), 1e-6)
    assert found.all(axis=0).mean() >= 0.95
    assert others.sum() == 0


def test_three_equal_targets_and_a_weak_one_are_all_found():
    trial = Trial(windows=20, tests=3)
    first = trial.positions()
    targets = [(first + np.array([0, 0.22 * k]), db) for k, db in enumerate([50, 50, 50, 25])]
    found, others = trial.score(targets, 1e-6)
    assert found.all(axis=0).mean() >= 0.95
    assert others.sum() == 0


@pytest.mark.parametrize("clutter", ["white", "static"])
def test_a_static_echo_outside_the_bank_hides_no_mover(clutter):
    bank = {"doppler": {"first": 0.1, "last": 0.4, "count": 6}}
    trial = Trial(clutter=clutter, bank=bank, windows=30, tests=3)
    targets = [(trial.positions(0.1, 0.4), 15), (doppler(trial, 0), 80)]
    (mover, static), others = trial.score(targets, 1e-6)
    assert mover.all()
    assert not static.any()
    assert others.sum() == 0


@pytest.mark.parametrize("levels", [[60], [60, 60], [60, 45]])
def test_targets_that_leak_into_their_own_training_are_found(levels):
    trial = Trial(windows=50, tests=1)
    first = trial.positions()
    targets = [(first + np.array([0, 0.2 * k]), level) for k, level in enumerate(levels)]
    echoes = sum(trial.echo(*target) for target in targets)
    range_sidelobes = 0.03 * noise(trial.rng, 50, 32, 1)
    trial.design = design(trial.draw(32) + range_sidelobes * echoes, trial.vectors)
    found, others = trial.score(targets, 1e-6, echoes)
    assert found.all()
    assert others.sum() == 0


def test_no_sidelobe_crosses_where_a_short_window_leaves_clutter_in():
    trial = Trial(48, 16, clutter="spectrum:width=0.04", windows=6, tests=5)
    found, others = trial.score([(trial.positions(0.35, 0.65), 35)], 1e-6)
    assert found.all()
    assert others.sum() == 0


@pytest.mark.parametrize(
    "spoil",
    [
        lambda rows: rows - rows.mean(axis=-1, keepdims=True),
        lambda rows: rows * (np.arange(16) != 5),
    ],
    ids=["mean removed", "dead channel"],
)
def test_directions_that_no_snapshot_has_change_neither_rate_nor_targets(spoil):
    trial = Trial(clutter="spectrum:doppler=0.2", tests=100)
    trial.design = design(spoil(trial.draw(32)), trial.vectors)
    assert 0.6 < len(trial.scan(spoil(trial.draw()), 1e-3).peaks.row) / 160 < 1.5
    trial.tests = 1
    at = trial.positions(0.5, 0.9)
    peaks = trial.scan(spoil(trial.draw() + trial.echo(at, 50)), 1e-6).peaks
    np.testing.assert_allclose(peaks.doppler % 1, at[:, 0, 1], atol=1e-3)


def test_failed_cells_blank_rows_and_any_scale():
    trial = Trial(windows=5, tests=1)
    secondary = trial.draw(32)
    secondary[1] = secondary[1, 0]
    trial.design = design(secondary, trial.vectors)
    primaries = (
        trial.echo(doppler(trial, 0.2), 0) * np.array([1, 1, 0, 1e300, 1e-300])[:, None, None]
    )
    scan = trial.scan(primaries, 1e-6)
    assert scan.peaks.row.tolist() == [0, 3, 4]
    np.testing.assert_allclose(scan.peaks.doppler, 0.2, atol=1e-9)
    assert np.isnan(scan.statistic[1]).all()
    assert not scan.statistic[2].any()


def test_a_grid_of_another_bank_is_refused():
    trial = Trial(windows=1, tests=1)
    with pytest.raises(InvalidInputError, match=r"shape \(8, 8\); expected \(16, 16\)"):
        trial.design.scan(trial.draw(), grid=Trial(8).grid)


def odd_scene(rng):
    """Any small shape, grid and window, with tones of any strength and sometimes no noise."""
    elements, pulses = [(1, 2), (1, 3), (1, 5), (4, 1), (2, 2), (3, 4), (1, 13)][rng.integers(7)]
    dimension, bank = elements * pulses, {"elements": elements}
    for name, samples in [("spatial_frequency", elements), ("doppler", pulses)]:
        first, count = rng.uniform(-1, 1), int(rng.integers(2, 12))
        span = {"first": first, "last": first + rng.choice([-0.99, 1e-7, 0.3]), "count": count}
        forms = [{"bins": 1}, {"bins": count}, span, [first, first + 0.1]]
        if samples > 1:
            bank[name] = forms[rng.integers(3 + (name != "doppler" and pulses > 1))]
    trial = Trial(dimension, bank=bank, windows=3, tests=3, seed=rng.integers(2**32))
    at, live = trial.positions(), rng.random(dimension) > rng.choice([0, 0.3])
    secondary = trial.draw(rng.choice([2, 4, 30]))
    secondary += trial.echo(at[:, :1], rng.choice([-99, 40, 140])) * trial.draw(1)[..., :1]
    primaries = trial.draw() * rng.integers(2) + trial.echo(at, rng.choice([0, 60, 200]))
    primaries += trial.echo(trial.positions(), rng.choice([-400, 60]))
    precision = rng.choice([np.complex64, np.complex128])
    trial.rule = str(rng.choice(["calibrated", "asymptotic"]))
    options = {"estimator": str(rng.choice(["rte", "rscm"])), "rho": rng.choice([None, None, 1])}
    trial.design = design((secondary * live).astype(precision), trial.vectors, **options)
    return trial, (primaries * (live | rng.choice([False, True]))).astype(precision)


@pytest.mark.filterwarnings("error")
def test_odd_scenes_give_finite_maps_that_cross_at_the_peaks():
    rng, found = np.random.default_rng(0), 0
    for _ in range(150):
        (trial, primaries), pfa = odd_scene(rng), rng.choice([0.5, 1e-3, 1e-12])
        scan, sound = trial.scan(primaries, pfa), (trial.design.status == 0).repeat(3)
        assert np.isfinite(scan.statistic[sound] + scan.threshold[sound]).all()
        crossings = (scan.statistic > scan.threshold).nonzero()
        np.testing.assert_array_equal(crossings, (scan.peaks.row, scan.peaks.vector))
        assert ((scan.peaks.p_value >= 0) & (scan.peaks.p_value < pfa)).all()
        found += len(scan.peaks.row)
    assert found > 200
