"""Single fits and designs through the library, on one thread."""

import warnings

import numpy as np
from pyriemann.geometry.covariance import covariance_mest
from statsmodels.robust.covariance import cov_tyler_regularized

from anmf.detection import angle_steering, design, space_time_steering
from anmf.detection.threads import set_threads
from anmf.evaluation.simulation.clutter import complex_normal, draw_clutter, ridge_covariance
from benchmarks.harness import clutter, duration, median_times
from tests.support import textbook

STEERING = angle_steering(63, 30)


def over(windows, work):
    return lambda: [work(window) for window in windows]


def cold_fit():
    windows, rho = clutter(30, 20, 60), 0.05
    scale = np.trace(design(windows[0], STEERING, rho=rho).covariance()).real / 30
    shrinkage = rho / (rho + scale * (1 - rho))

    def pyriemann(window):
        covariance_mest(window.T, "tyl", assume_centered=True, tol=1e-6, n_iter_max=500)

    def statsmodels(window):
        real = np.block([[window.real, window.imag], [-window.imag, window.real]])
        cov_tyler_regularized(real, shrinkage_factor=shrinkage, eps=1e-6, maxiter=500)

    def fit(stride):
        return lambda window: design(window, STEERING, rho=rho, stride=stride)

    works = [fit(1), fit(None), pyriemann, statsmodels]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        alone, spaced, *others = median_times(*(over(windows, work) for work in works), rounds=7)
    for name, other in zip(("pyRiemann", "statsmodels"), others, strict=True):
        yield (
            "Cold RTE fit, ρ = 0.05, N = 30, n = 60",
            f"{duration(alone / len(windows))}; "
            f"measuring the stride too, {duration(spaced / len(windows))}",
            f"{name}, {duration(other / len(windows))}",
            f"{other / alone:.0f}× faster; {other / spaced:.0f}×",
        )


def full_design(name, windows, steering, rounds):
    ours, plain = median_times(
        over(windows, lambda window: design(window, steering).thresholds(1e-4)),
        over(windows, lambda window: textbook.best_rho(window, steering, "rte")),
        rounds=rounds,
    )
    return (
        name,
        duration(ours / len(windows)),
        f"textbook, {duration(plain / len(windows))}",
        f"{plain / ours:.0f}× faster",
    )


def share_of_zgemm(dimension, count, cells):
    """Only the herk, potrf and trsm of each iteration count as useful work."""
    windows, steering = clutter(dimension, cells, count), angle_steering(63, dimension)
    iterations = design(windows, steering, rho=0.6).iterations.sum()
    square = complex_normal(np.random.default_rng(0), (768, 768))
    ours, peak = median_times(
        lambda: design(windows, steering, rho=0.6), lambda: square @ square, rounds=9
    )
    rate = iterations * 8 * dimension**2 * (count + dimension / 6) / ours
    limit = 8 * len(square) ** 3 / peak
    return (
        f"RTE kernel, N = {dimension}, n = {count}",
        f"{rate / 1e9:.1f} GFLOP/s",
        f"`zgemm` on one core, {limit / 1e9:.1f} GFLOP/s",
        f"{rate / limit:.0%}",
    )


def run():
    set_threads(1)
    yield from cold_fit()
    stream = clutter(30, 140)
    sliding = [stream[start : start + 60] for start in range(0, 80, 4)]
    yield full_design("RTE design after a batch of 4, N = 30, n = 60", sliding, STEERING, 7)
    ridge = ridge_covariance(elements=14, pulses=16, cnr_db=40)
    yield full_design(
        "RTE design, N = 224, n = 200",
        draw_clutter(np.random.default_rng(0), ridge, (1, 200)),
        space_time_steering(0.115, 0.25, elements=14, pulses=16),
        3,
    )
    for size in [(16, 32, 1024), (30, 60, 256), (224, 448, 2)]:
        yield share_of_zgemm(*size)
    set_threads(None)
