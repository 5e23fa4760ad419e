import os

import numpy as np
import pytest

from anmf.detection import design, doppler_steering
from anmf.detection.shrinkage.traits import MOST_LOADINGS, RTE
from anmf.detection.threads import cpu_quota, map_runs, thread_count
from anmf.model.banks import DopplerBank
from anmf.model.grid import bank_grid
from tests.detection.scenes import bank, draw
from tests.support.signals import noise


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000\n"}, 8),
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu.max": "5000 100000\n"}, 1),
        ({"cpu.max": "6400000 100000\n"}, 8),
        ({"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
    ],
)
def test_threads_follow_the_containers_quota(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == cores


@pytest.mark.parametrize(("items", "seconds"), [(0, 0), (1, 9), (7, 0), (7, 9), (1000, 0.1)])
def test_runs_cover_every_item_once_and_in_order(items, seconds):
    runs = map_runs(lambda run: range(items)[run], items, seconds)
    assert [item for run in runs for item in run] == list(range(items))


def test_a_batch_inside_one_that_fills_the_cores_is_not_split():
    def count_runs(_=None):
        return len(map_runs(lambda run: run, 10, 9))

    assert map_runs(count_runs, thread_count() + 1, 9) == [1] * (thread_count() + 1)
    assert count_runs() == 10


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("estimator", ["rte", "ar"])
def test_repeated_cells_in_any_runs_scan_as_each_would_alone(estimator, search):
    rng, cells = np.random.default_rng(0), np.array([5, 5, 5, 5, 5, 1, 2, 2, 5])
    vectors = doppler_steering(np.arange(16) / 16, 16)
    fitted = design(noise(rng, 8, 32, 16), vectors, estimator=estimator)
    primaries = noise(rng, len(cells), 16) + 4 * vectors[: len(cells)]
    options = {"grid": bank_grid(DopplerBank(doppler_bins=16), 16) if search else None}
    together = fitted.scan(primaries, cells, **options)
    assert together.peaks.row.tolist() == together.peaks.vector.tolist() == list(range(len(cells)))
    for row, cell in enumerate(cells):
        alone = fitted.scan(primaries[[row]], [cell], **options)
        np.testing.assert_allclose(together.statistic[[row]], alone.statistic, atol=1e-3)
        np.testing.assert_allclose(together.threshold[[row]], alone.threshold, atol=1e-3)


def test_a_failure_in_any_run_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        map_runs(lambda run: 1 / (run.start - 5), 10, 9)


@pytest.mark.parametrize(
    ("window", "dimension", "vectors"), [(32, 16, 16), (4, 64, 1024), (512, 4, 1), (256, 8, 300)]
)
def test_the_memory_budget_covers_a_design(window, dimension, vectors):
    fitted = design(draw("spectrum", dimension, window), bank(dimension, vectors))
    fits = fitted.fits
    each_fit = sum(part[0].nbytes for part in (fits.parameters, fits.ratios, fits.weights))
    more_fits = min(vectors, MOST_LOADINGS) - len(fits.parameters)
    assert more_fits >= 0
    most = fitted.nbytes + fitted.thresholds(1e-4).nbytes + more_fits * each_fit
    assert (
        most <= RTE.design_bytes(window=window, dimension=dimension, vectors=vectors) < 1.1 * most
    )
