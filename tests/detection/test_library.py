import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from anmf.detection import angle_steering, design, detect, doppler_steering, space_time_steering
from anmf.detection.estimators import make_design
from anmf.detection.windows import NO_ROW, Windows
from anmf.errors import InvalidInputError
from tests.detection.scenes import ESTIMATORS, bank, draw

WINDOW, PRIMARY, STEERING = draw("white", 8, 16), draw("white", 8, seed=1), bank(8)[1]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_target_is_found_at_its_doppler_and_not_at_the_mirror(estimator):
    primary = PRIMARY + 30 * np.exp(2j * np.pi * 0.25 * np.arange(8))
    assert detect(WINDOW, primary, doppler_steering(0.25, 8), estimator=estimator).detected
    assert not detect(WINDOW, primary, doppler_steering(-0.25, 8), estimator=estimator).detected


def test_steering_conventions():
    np.testing.assert_allclose(angle_steering(30, 3), [1, -1j, -1], atol=1e-12)
    np.testing.assert_allclose(
        doppler_steering([0.25, 1e6 + 0.5], 2), [[1, 1j], [1, -1]], atol=1e-12
    )
    spatial, temporal = doppler_steering(0.1, 3), doppler_steering(0.3, 4)
    sizes = {"elements": 3, "pulses": 4}
    np.testing.assert_allclose(space_time_steering(0.1, 0.3, **sizes), np.kron(spatial, temporal))
    np.testing.assert_allclose(
        space_time_steering(0.1, [0, 0.3], **sizes, order="pulse_major")[1],
        np.kron(temporal, spatial),
    )


def test_any_memory_layout_and_precision_is_taken():
    plain = detect(WINDOW, PRIMARY, np.ones(8, complex)).statistic
    frozen = WINDOW.copy()
    frozen.flags.writeable = False
    for window in (np.asfortranarray(WINDOW), WINDOW.astype(">c16"), WINDOW.tolist(), frozen):
        assert detect(window, PRIMARY, [1] * 8).statistic == plain
    single = detect(WINDOW.astype(np.complex64), PRIMARY.astype(np.complex64), np.ones(8))
    assert single.statistic == pytest.approx(plain, rel=1e-5)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_some_cells_answer_as_they_did_in_the_whole(estimator):
    windows, primaries = draw("toeplitz", 8, 50, 16), draw("toeplitz", 8, 50, 3, seed=1)
    whole, cells = design(windows, bank(8), estimator=estimator), [41, 2, 2, 17]
    wanted, part = whole.statistic(primaries)[cells], whole.take(cells)
    np.testing.assert_array_equal(whole.statistic(primaries[cells], cells), wanted)
    np.testing.assert_array_equal(part.statistic(primaries[cells]), wanted)
    np.testing.assert_array_equal(part.thresholds(1e-3), whole.thresholds(1e-3)[cells])
    assert part.nbytes < whole.nbytes / 8


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_windows_that_share_rows_are_not_copied_and_answer_as_copies_would(estimator):
    rows, primaries = draw("toeplitz", 8, 30).astype(np.complex64), draw("toeplitz", 8, 12, seed=1)
    index = (np.arange(12)[:, None] + np.arange(16)).astype(np.int32)
    index[3, :5] = index[7] = NO_ROW
    windows = Windows(rows, index)
    shared = make_design(windows, bank(8) / 8**0.5, estimator=estimator, rho=None)
    copied = design(windows.gather(), bank(8), estimator=estimator, stride=1)
    assert shared.windows.rows is rows
    np.testing.assert_array_equal(shared.snapshots, copied.snapshots)
    np.testing.assert_allclose(shared.statistic(primaries), copied.statistic(primaries), rtol=1e-6)
    part = shared.take([7, 3, -1])
    assert list(part.count) == [0, 11, 16]
    assert part.test(primaries[3], cell=1, vector=2) == shared.test(primaries[3], cell=3, vector=2)


def test_a_design_keeps_the_callers_array():
    assert np.shares_memory(design(WINDOW, STEERING).snapshots, WINDOW)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_solve_applies_the_inverse_of_the_covariance(estimator):
    windows, values = draw("30", 7, 3, 14), draw("white", 7, 4, 9, seed=1)
    windows[1] = 0
    fitted = design(windows, bank(7), estimator=estimator)
    cells, vectors = np.array([2, 2, 0, 1]), np.array([5, 5, 1, 0])
    solved = fitted.solve(cells, vectors, values)
    for pair in range(3):
        ratio = solved[pair] @ fitted.covariance(cells[pair], vectors[pair]).T / values[pair]
        np.testing.assert_allclose(ratio, ratio.real.mean(), rtol=1e-8)
    assert np.isnan(solved[3]).all()


@pytest.mark.parametrize(("cell", "vector"), [(1, 0), (-2, 0), (0, 8), (0, -9)])
def test_an_index_out_of_range_never_reaches_a_kernel(cell, vector):
    fitted = design(WINDOW, bank(8))
    with pytest.raises(IndexError):
        fitted.test(PRIMARY, cell=cell, vector=vector)
    with pytest.raises(IndexError):
        fitted.p_values(0.5, cell, vector)
    with pytest.raises(IndexError):
        fitted.solve(np.array([cell]), np.array([vector]), PRIMARY[None, None])


def test_an_unknown_estimator_is_an_error_below_the_checks_too():
    with pytest.raises(InvalidInputError, match="estimator is 'tyler'"):
        make_design(Windows.of(WINDOW[None]), bank(8), estimator="tyler", rho=None)


def test_designs_from_several_threads_are_the_same():
    windows = draw("toeplitz", 8, 200, 16)
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(lambda _: design(windows, bank(8)).thresholds(1e-4), range(4))
    for other in others:
        np.testing.assert_array_equal(other, first)


def spoiled(value):
    window = WINDOW.copy()
    window[3, 5] = value
    return window


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"secondary": spoiled(np.nan)}, r"secondary\[3, 5\] is \(nan"),
        ({"secondary": spoiled(complex(0, np.inf))}, r"secondary\[3, 5\]"),
        ({"secondary": WINDOW.real}, "float64 values; expected complex"),
        ({"secondary": [[1j, 2j], [1j]]}, "unequal length"),
        ({"secondary": WINDOW[:0]}, r"shape \(0, 8\)"),
        ({"primary": PRIMARY[:7]}, r"primary has shape \(7,\); expected \(N,\) with N = 8"),
        ({"steering": 0 * STEERING}, "is zero"),
        ({"estimator": "tyler"}, "expected 'rte' or 'rscm' or 'ar'"),
        ({"threshold_rule": "exact"}, "threshold_rule is 'exact'"),
        ({"pfa": 0}, "pfa is 0"),
        ({"rho": float("nan")}, "rho is nan"),
        ({"scr_db": float("nan")}, "scr_db"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(InvalidInputError, match=words):
        detect(**{"secondary": WINDOW, "primary": PRIMARY, "steering": STEERING} | change)


def test_the_command_line_and_the_client_load_without_numba():
    code = "import sys, anmf.cli.main, anmf.client; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
