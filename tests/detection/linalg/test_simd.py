import numba
import numpy as np
import pytest
from numba import int64

from anmf.detection.compiler import EntryPoint, reads, writes
from anmf.detection.linalg.simd import (
    LANES,
    WIDTH,
    add_inner,
    add_product,
    broadcast,
    load,
    store,
)


def combine(matrix, column, out):
    a, b = load(matrix, 0, column), broadcast(matrix, 1, 2)
    store(out, 0, 0, add_inner(a * 0.5, a, b) - add_product(b, a, 2j))


def compiled(dtype):
    return EntryPoint(combine, (reads(dtype, 3), int64, writes(dtype, 3)), allocates=False)


@pytest.mark.parametrize(("dtype", "width"), [("float32", WIDTH), ("float64", LANES)])
def test_registers_of_either_precision_compute_as_numpy_does(rng, dtype, width):
    matrix, out = rng.normal(size=(2, 2, 2 * width)).astype(dtype), np.empty((1, 2, width), dtype)
    compiled(dtype)(matrix, width, out)
    values = matrix[:, 0] + 1j * matrix[:, 1]
    a, b = values[0, width:], values[1, 2]
    expected = a / 2 + a.conj() * b - b - 2j * a
    np.testing.assert_allclose(out[0, 0] + 1j * out[0, 1], expected, atol=20 * np.finfo(dtype).eps)


def test_with_bounds_checks_no_unchecked_kernel_is_loaded_from_the_cache():
    matrix, out = np.zeros((2, 2, LANES)), np.empty((1, 2, LANES))
    compiled("float64").compile()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numba.config, "BOUNDSCHECK", 1)
        checked = compiled("float64")
        checked(matrix, 0, out)
        with pytest.raises(IndexError):
            checked(matrix, 1, out)
